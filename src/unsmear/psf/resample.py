"""Put a PSF on another pixel grid."""

from collections.abc import Sequence

import numpy as np

from unsmear.numerics.convolution import Shape


def resampled(psf: np.ndarray, factors: Sequence[float], shape: Shape | None = None) -> np.ndarray:
    """`psf` magnified about its centre by a factor for each axis, and summing to 1.

    A larger PSF is interpolated linearly. A smaller one gathers the light that falls on each of
    its pixels.
    """
    for axis, factor in enumerate(factors):
        old = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        length = shape[axis] if shape else 2 * int(np.ceil(factor * (len(old) // 2))) + 1
        distance = np.abs(np.arange(length)[:, None] - length // 2 - factor * old)
        if factor >= 1:
            weights = np.maximum(1 - distance / factor, 0)
        else:
            weights = np.clip((1 + factor) / 2 - distance, 0, factor)
        psf = np.moveaxis(np.tensordot(weights, psf, (1, axis)), 0, axis)
    return psf / psf.sum()
