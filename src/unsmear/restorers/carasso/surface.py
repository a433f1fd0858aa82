"""What `apex` proposes for the Moon or the Sun with no limb in view: a core and a halo.

The spectrum shows the core, but a halo looks much like a soft scene. The air always leaves one,
though, so every blur that is weighed here has one, and the spectrum only chooses among them.
"""

from collections.abc import Iterator

import numpy as np

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.convolution import centred_kernel, radial_frequency
from unsmear.numerics.windows import window
from unsmear.restorers.carasso.blind import LEAST_GAIN, LEAST_VARIANCE
from unsmear.restorers.carasso.detection import LEAST_RINGS, gains_of, log_likelihood, usable_band

# The blurs: the core's σ in pixels, the halo's share of the light, and its width over the core's.
CORES, HALOS, RATIOS = np.geomspace(0.3, 8, 80), np.linspace(0.15, 0.7, 9), np.geomspace(2, 5, 5)
# Kolmogorov's turbulence gives the halo's transfer function this power of the squared frequency.
TURBULENCE = 5 / 6
# A surface's log power falls with this slope at 0.03 cycles per pixel, and faster beyond. Images of
# the Moon and the Sun have 2.4 to 3, with a growth of 0.5 to 1.
SLOPE, CURVATURE = 2.5, 0.6
# So many of the likeliest blurs are weighed, and so many are tried against those.
WEIGHED, TRIED = 200, 40
# Any sharp view has a core of up to this σ.
SHARP = 0.6
MOST_PIXELS, LONGEST = 512**2, 64
# The judge's spectrum cannot see a halo, and so would prefer a bare core by about these log odds.
HEAD_START = 30.0

_HALO = "No limb is in view, so the halo's strength is a guess. A frame with some limb in it shows that."


def surface_proposals(sample: np.ndarray, context: Context) -> Iterator[Proposal]:
    plane = sample[busiest_part(sample, MOST_PIXELS)]
    band = usable_band(Spectrum(plane), context.noise, None)
    if len(band) < LEAST_RINGS or plane.var(dtype=np.float64) < LEAST_VARIANCE * context.noise**2:
        return
    blurs = np.reshape(np.meshgrid(CORES, HALOS, RATIOS), (3, -1))
    exponents = -np.log(_transfer(band.frequency, *blurs[:, :, None]) + 1e-13)
    x = np.log(band.frequency / 0.03)
    residual = np.log(band.signal) + SLOPE * x + CURVATURE * x**2 / 2 + 2 * exponents
    log_odds = log_likelihood(band, residual, 1.0)
    likely = np.argsort(-log_odds)[:WEIGHED]
    odds = np.exp(log_odds[likely] - log_odds.max())
    gains = [
        gains_of(band, exponents[likely], exponents[n])[0] @ odds / odds.sum()
        for n in likely[:TRIED]
    ]
    core, halo, ratio = blurs[:, likely[np.argmax(gains)]]
    if core < SHARP or max(gains) < LEAST_GAIN:
        return
    reach = min(round(5 * core * ratio), LONGEST)
    grid = (4 * reach,) * 2
    psf = centred_kernel(_transfer(radial_frequency(grid), core, halo, ratio), grid, (reach,) * 2)
    yield Proposal(
        np.maximum(psf, 0) * window(psf.shape, 0.25),
        "a core and a halo, from the spectrum",
        HEAD_START,
        error=0.5,
        diagnostics={"notes": [_HALO], "expected_gain": float(max(gains))},
    )


def _transfer(
    frequency: np.ndarray, core: np.ndarray, halo: np.ndarray, ratio: np.ndarray
) -> np.ndarray:
    square = (2 * np.pi * core * frequency) ** 2 / 2
    return (1 - halo) * np.exp(-square) + halo * np.exp(-((square * ratio**2) ** TURBULENCE))
