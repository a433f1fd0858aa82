"""The scatter that the noise leaves in a restored image.

The image is restored again with a little more noise, several times, to see how that comes through.
"""

from collections.abc import Callable

import numpy as np

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.measure.colour import shares_of, tinted
from unsmear.numerics import filters

# The extra noise, over the image's own. It is small, so that a solver responds as to the rest.
# A smaller one would overrate a source that it happens to tip into being a star.
PROBE = 0.2


def noise_model(image: np.ndarray, context: Context) -> Detector:
    seen = context.detector
    # An even texture in a photograph passes for noise that neighbours share.
    if seen is None or (seen.colour and context.kind in ("photograph", "other") and image.ndim < 3):
        return Detector(0.0, 0.0, max(context.noise, 1e-5 * context.scale) ** 2)
    return seen


def noise_deviation(image: np.ndarray, context: Context) -> np.ndarray:
    """The standard deviation of each pixel's noise; or of the white noise that it was filtered from."""
    return np.sqrt(noise_model(image, context).variance(filters.box_mean(image, 3)))


def noise_power(image: np.ndarray, context: Context) -> np.ndarray:
    """The noise at each frequency of the image's real transform."""
    shares = shares_of(image.shape[-2:], noise_model(image, context).colour or (1.0,))
    return np.maximum(np.mean(noise_deviation(image, context) ** 2) * shares, 1e-100)


def scatter(
    restore: Callable[[np.ndarray], np.ndarray],
    image: np.ndarray,
    context: Context,
    trials: int = 8,
) -> np.ndarray:
    """The standard deviation of each pixel of `restore`, which takes what to add to `image`."""
    deviation = _of_mosaic(image, context) if context.sites else noise_deviation(image, context)
    if context.extra_variance is not None:
        deviation = np.sqrt(np.maximum(deviation**2 + context.extra_variance, 0))
    seen = noise_model(image, context)
    colour = () if context.sites else seen.colour
    # More noise also shifts the result, alike in every trial. So they are compared with their own mean.
    mean, variance = np.zeros((2, *image.shape), np.float32)
    for trial in range(trials + 1):
        noise = _signs(image.shape, context.origin, trial)
        more = PROBE * deviation * (tinted(noise, colour) if colour else noise)
        step = restore(more.astype(np.float32)) - mean
        mean += step / (trial + 1)
        variance += (step * np.float32((trial / (trial + 1) / trials) ** 0.5 / PROBE)) ** 2
    # Neighbours have nearly the same error, so they make up for the small number of trials.
    # They count only as far as they are as bright, since the error follows the light.
    scale = seen.variance(mean).astype(np.float32) - np.float32(
        0.97 * seen.dark_variance * (seen.gain > 0)
    )
    return np.sqrt(
        scale * filters.gaussian(variance / scale, 0 if context.sites else 2 / trials**0.5)
    )


def _of_mosaic(image: np.ndarray, context: Context) -> np.ndarray:
    deviation, (top, left) = np.empty_like(image), context.origin or (0, 0)
    for site, (down, across) in zip(context.sites, np.ndindex(2, 2), strict=True):
        at = np.s_[(down - top) % 2 :: 2, (across - left) % 2 :: 2]
        deviation[at] = noise_deviation(image[at], site)
    return deviation


def _signs(shape: tuple[int, ...], origin: tuple[int, ...], trial: int) -> np.ndarray:
    """1 or -1 at random, by a hash of the place, so that a pixel gets the same in every tile."""
    key = np.full((1,) * len(shape), (trial + 1) << 32, np.uint64)
    for places, start in zip(
        np.indices(shape, np.uint64, True), origin or (0,) * len(shape), strict=True
    ):
        key = key + places + np.uint64(start)
        for _ in range(2):
            key = (key ^ key >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15)
    return np.where(key >> np.uint64(63), np.float32(1), np.float32(-1))
