"""Whether an image is in class W, for which the detection is valid (section 5).

In class W the log spectrum falls, grossly, along every ray, and at a like rate along all of them.
A class G blur keeps both properties, so the blurred image can be checked in place of the sharp one.
The paper judges this by eye; the limits here let ordinary photographs pass.
"""

import numpy as np
from scipy import optimize

from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.fourier.plain import frequencies

RAYS = 8
# Both in natural logarithms of power.
LARGEST_RISE = 1.5
LARGEST_DIFFERENCE_IN_FALL = 4.0
LEAST_SAMPLES = 6


def class_w_problems(spectrum: Spectrum, limit: float = 0.5) -> list[str]:
    """Sentences on how the spectrum, up to the frequency `limit`, departs from class W."""
    rises, falls = [], []
    for sector in _sectors(spectrum):
        rings = spectrum.rings(sector & (spectrum.frequency <= limit))
        power = np.log(rings.power[rings.count >= LEAST_SAMPLES])
        if power.size >= 4:
            gross = optimize.isotonic_regression(power, increasing=False).x
            rises.append((power - gross).max())
            falls.append(gross[0] - gross[-1])
    problems = []
    if rises and max(rises) > LARGEST_RISE:
        problems.append(
            "The spectrum has strong peaks, as a regular pattern does, so the image is outside "
            "Carasso's class W and the PSF may be wrong."
        )
    if falls and np.ptp(falls) > LARGEST_DIFFERENCE_IN_FALL:
        problems.append(
            "The spectrum falls much faster in some directions, as with motion blur or stripes, "
            "so a round (class G) PSF may be wrong."
        )
    return problems


def _sectors(spectrum: Spectrum) -> list[np.ndarray]:
    """Masks of the frequencies about each ray, by direction within the last two axes."""
    if len(spectrum.shape) == 1:
        return [np.ones(spectrum.power.shape, bool)]
    *_, down, across = frequencies(spectrum.shape)
    ray = np.round(np.arctan2(down, across) / np.pi * RAYS) % RAYS
    return [np.broadcast_to(ray == number, spectrum.power.shape) for number in range(RAYS)]
