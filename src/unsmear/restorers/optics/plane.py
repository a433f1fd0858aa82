"""Choose the PSF of a single plane for what it should gain, over all the PSFs that may be the true one."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from unsmear.core.context import Context
from unsmear.core.fitted import fitted
from unsmear.judge.forecast import shares_removed
from unsmear.judge.plane import Blurs, Plane
from unsmear.judge.prediction import Prediction
from unsmear.psf.plane import plane_psf, transfer

# The cores that are tried, as multiples of the likeliest width, and the shares of light in their halos.
WIDTHS, HALOS = np.r_[0, np.linspace(0.3, 1.05, 31)], np.linspace(0.04, 0.48, 12)
# Wiener's filter stands in for the solver, which gives up where the PSF passes less than this power.
GIVES_UP = 0.007
# The share of the error that lies within the lens's band, and how many gains a loss counts for.
WITHIN_BAND, AVERSION = 0.95, 1.2
# Set on real images. A width that is surer than the usual spread is surer still, and may be up to this
# many times larger. One that is less sure is mostly the specimen's own softness, and is narrowed.
WIDER, USUAL_SPREAD = 1.1, 0.27
# Only small spots can have a wider PSF than their spectrum shows. Between these skews of the finest
# detail, so much of the excess is believed.
SPOTS = (1.5, 2.2), (0.0, 0.65)
# The simulation has far more unblurred planes than microscopes give, by about these log odds.
EVER_BLURRED = 1.5
TRIAL_SIDE = 160


@dataclass(frozen=True)
class Choice:
    """The core's FWHM, which is 0 if it is best to undo no blur, and the halo."""

    width: float
    halo: float


def as_real_planes_have_them(plane: Plane) -> Blurs:
    blurs = plane.blurs
    beyond = max(blurs.width / plane.width, 1) ** np.interp(plane.measures["skew 0"], *SPOTS)
    width = min(blurs.width, plane.width * float(beyond))
    width *= min(math.exp(USUAL_SPREAD - blurs.spread), WIDER)
    blurred = float(special.expit(special.logit(blurs.blurred) + EVER_BLURRED))
    return Blurs(width, blurs.spread**1.5 / USUAL_SPREAD**0.5, blurs.widefield, blurred)


def choice(plane: Plane, blurs: Blurs) -> Choice:
    (light, noise), (true, chances) = plane.powers, blurs.transfers(plane.frequency)
    widths, halos = (one.ravel() for one in np.meshgrid(blurs.width * WIDTHS, HALOS))
    passed = transfer(plane.frequency, widths[:, None], halos[:, None])
    filters = light / (light + 1) * passed * (1 + GIVES_UP) / (passed**2 + GIVES_UP)
    removed = shares_removed(filters, true, plane.count * light, plane.count * noise)
    gains = -np.log(1 - WITHIN_BAND * removed)
    best = np.argmax(np.minimum(gains, AVERSION * gains) @ chances)
    return Choice(float(widths[best]), float(halos[best]))


def weight_for(plane: Plane, width: float, sample: np.ndarray, context: Context) -> float:
    """The solver's: halfway between what the plane's measurements foretell and what one trial finds."""
    foretold = math.exp(fitted("weight")(plane.measures)["weight"])
    trial = Prediction(sample, context, pixels=TRIAL_SIDE**2)
    found = trial.best_weight(plane_psf(0.9 * width, 0, sample.shape), False, foretold).weight
    return math.sqrt(foretold * found)
