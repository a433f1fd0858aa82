"""Windows that fade an array out towards its rim."""

import numpy as np

from unsmear.numerics.fourier.plain import Shape


def taper(length: int, share: float) -> np.ndarray:
    """A Tukey window: 1 in the middle, fading as a cosine over `share` of its length."""
    inward = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1)) / (length + 1)
    return np.sin(np.pi / 2 * np.minimum(inward * 2 / share, 1)) ** 2


def window(shape: Shape, share: float) -> np.ndarray:
    """`taper` along every axis."""
    result = np.ones(())
    for length in shape:
        result = np.multiply.outer(result, taper(length, share))
    return result / result.max()
