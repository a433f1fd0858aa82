"""The PSF of a single plane.

Its spectrum shows a blur, but takes some of the specimen's own softness for one, and too wide a PSF
costs far more than too narrow a one. A thick specimen adds a halo. So a few trials are measured, and
fitted models say what each width would gain, whether the plane is a widefield one, and where the true
width lies.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage, special

from unsmear.core.context import Context
from unsmear.core.fitted import fitted
from unsmear.judge.prediction import Prediction
from unsmear.judge.ranking import Judge
from unsmear.measure.kind import looks
from unsmear.psf.lens_fit import Expected, Lens, fit_widths
from unsmear.psf.microscope import Microscope

# The multiples of the width that the spectrum shows whose gains are known. Each unit beyond 1 must add
# this share to the gain, since in a dim image a wider PSF can gain a little just by smoothing more.
WIDTHS, WIDTH_COST = (0.6, 0.75, 0.9, 1.05, 1.25, 1.5), 0.4
_AIRY = Microscope(1.0, 1.0, 1.33, 1.33, vectorial=False)
# The core has no rings, so that the halo can stand for them and for light from out of focus alike.
COMPACT = replace(_AIRY, modality="confocal")
# The share of the light in the halo under a scanning and a widefield microscope, and how much the core
# narrows for each unit of it. These are from real images, which have more halo than simulated ones.
HALOS, NARROWING = (0.04, 0.37), 0.3
# Nine values in ten lie within this many standard deviations.
NINE_IN_TEN = 1.645


def plane_psf(width: float, halo: float | None, shape: tuple[int, ...]) -> np.ndarray:
    """Airy's spot with this FWHM, in pixels, and `halo`; or for None, a scanning microscope's spot."""
    microscope = COMPACT if halo is None else _AIRY
    return with_halo(Lens.of_width(microscope, width).psf(shape), width, halo or 0.0)


def with_halo(psf: np.ndarray, width: float, share: float) -> np.ndarray:
    """Light from out of focus, as a share of it in a copy that is spread over a little more than `width`."""
    if not share:
        return psf
    psf = np.pad(psf, max(min(math.ceil(4.5 * width), 48) - len(psf) // 2, 0))
    mixed = (1 - share) * psf + share * ndimage.gaussian_filter(psf, 1.2 * width, mode="constant")
    return mixed / mixed.sum()


@dataclass(frozen=True)
class Trials:
    """The `width` that the spectrum shows, the log odds for it over no blur, and all that was measured."""

    width: float
    evidence: float
    measures: dict[str, float]

    @property
    def weight(self) -> float:
        """The solver's. It is found with a cautious PSF, since one that is too wide asks for too little."""
        return math.exp(self.measures["weight"])

    @classmethod
    def on(cls, sample: np.ndarray, judge: Judge, context: Context) -> "Trials":
        def cost(psf: np.ndarray) -> float:
            context.step()
            return judge.falloff.cost(psf)

        lens, _ = fit_widths(Lens.of_width(_AIRY, 3.0), Expected(0.5, 1.0), sample.shape, cost)
        width, least = lens.width, cost(lens.psf(sample.shape))
        evidence = cost(np.ones((1, 1))) - least
        found = {"width": math.log(width), "evidence": math.asinh(evidence)}
        for times, halo in [
            *itertools.product((0.7, 0.85, 1.2), (None, 0.0)),
            (1, None),
            (1, 0.3),
            (1.5, 0),
        ]:
            found[f"spectrum {times} {halo}"] = math.asinh(
                cost(plane_psf(times * width, halo, sample.shape)) - least
            )
        context.step(0.4)
        prediction, usual = Prediction(sample, context), plane_psf(0.9 * width, 0, sample.shape)
        weight, count = prediction.best_weight(usual, False).weight, max(prediction.count, 1)
        least = prediction.cost(usual, weight, False) + 1
        found |= {"weight": math.log(weight), "prediction": math.log(2 * least / count)}
        for times, halo in ((0.6, 0), (1.25, 0), (0.9, 0.3)):
            more = prediction.cost(plane_psf(times * width, halo, sample.shape), weight, False) + 1
            found[f"prediction {times} {halo}"] = math.asinh(100 * math.log(more / least))
        seen = looks(sample, context.scale, context.detector)
        found |= {name: seen[name] for name in seen if name.startswith(_LOOKS)}
        return cls(width, evidence, found)


_LOOKS = ("skew", "growth", "size ", "edges", "long", "level 0.5", "contrast", "noise growth")


@dataclass(frozen=True)
class Choice:
    """The core's FWHM and the halo to undo, the dB that they should gain, and the true FWHM's range."""

    width: float
    halo: float
    widefield: bool
    gain: float
    low: float
    high: float


def choice(trials: Trials, widefield: bool | None, known: tuple[float, float] | None) -> Choice:
    """`known` is a FWHM from elsewhere, and the spread of its log."""
    *gains, mean = fitted("plane")(trials.measures).values()
    widths = np.linspace(WIDTHS[0], WIDTHS[-1], 46)
    curve = interpolate.CubicSpline(WIDTHS, gains)(widths)
    gain = float(curve.max() + mean)
    times = float(widths[np.argmax(curve - WIDTH_COST * max(gain, 1) * np.maximum(widths - 1, 0))])
    odds = fitted("widefield")(trials.measures)["widefield"]
    likely = special.expit(odds) if widefield is None else widefield
    # Where little is to be gained, a halo may as well lose it.
    halo = float(np.interp(likely * gain if gain < 1 else likely, (0, 1), HALOS))
    centre = math.log(trials.width) + fitted("width")(trials.measures)["width"]
    spread = math.exp(fitted("width_spread")(trials.measures)["spread"])
    width = times * trials.width * (1 - NARROWING * halo)
    # A file's optics can be quite wrong, so they count only if the image bears them out.
    if known and abs(apart := math.log(known[0]) - centre) < 3 * math.hypot(spread, known[1]):
        share = spread**2 / (spread**2 + known[1] ** 2)
        centre, spread = centre + share * apart, spread * (1 - share) ** 0.5
        width *= (known[0] / width) ** share
    low, high = (math.exp(centre + side * NINE_IN_TEN * spread) for side in (-1, 1))
    return Choice(width, halo, bool(likely > 0.5), gain, low, high)
