"""Narrow the stars of an undersampled field that is too crowded for each to be fitted.

Such a frame is all stars, far above its noise. So the little blur by which they are to shrink is
undone for all at once, by Richardson and Lucy's steps on the light above the floor between them.
That keeps the flux, and can dig no ring.
"""

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.measure.points import FWHM_PER_SIGMA

STEPS = 12
# Where stars make the pixels scatter by this many times the noise, and by this share of the range,
# even the brightest are too confused to be fitted one by one.
CONFUSED, OF_RANGE = 3.0, 0.004
# The floor is the darkest level within a box of this length.
BOX = 7
REACH = 2 * STEPS + 2 * BOX
# Three taps hold no more variance than this and still pass every frequency.
MOST_VARIANCE = 0.4
# A star's wings make its variance this many times that of a Gaussian of its width.
WINGS = 1.5


def fills(sample: np.ndarray, context: Context) -> bool:
    """Whether stars make most pixels scatter far more than the darkest ones do."""
    assert context.detector is not None
    scatter = np.median(np.abs(np.diff(sample))) / 0.954  # of normal noise, that gives its σ
    return bool(
        scatter > max(CONFUSED * context.detector.dark_variance**0.5, OF_RANGE * context.scale)
    )


def narrowed_crowd(image: np.ndarray, width: float, wanted: float) -> np.ndarray:
    """`image`, with stars of this `width` brought to the `wanted` one."""
    variance = float(np.clip(WINGS * (width**2 - wanted**2) / FWHM_PER_SIGMA**2, 0, MOST_VARIANCE))
    taps = [variance / 2, 1 - variance, variance / 2]

    def blurred(light: np.ndarray) -> np.ndarray:
        return ndimage.convolve1d(ndimage.convolve1d(light, taps, 0), taps, 1)

    floor = ndimage.uniform_filter(ndimage.minimum_filter(image, BOX), BOX)
    light = seen = np.maximum(image - floor, 0)
    for _ in range(STEPS):
        light = light * blurred(seen / np.maximum(blurred(light), np.finfo(np.float32).tiny))
    return image + (light - seen)
