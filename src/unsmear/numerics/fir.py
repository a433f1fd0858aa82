"""Short adaptive filters: an image as a matrix that multiplies their taps."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from unsmear.numerics.convolution import Shape

# Rows beyond this add time and memory, and nothing to the fit of a few dozen taps.
MOST_ROWS = 2**17


def thinned(where: np.ndarray, most: int = MOST_ROWS) -> tuple[np.ndarray, ...]:
    """Indices of the pixels in the mask `where`; a fixed random choice if there are too many."""
    flat = np.flatnonzero(where)
    if flat.size > most:
        flat = np.sort(np.random.default_rng(0).choice(flat, most, replace=False))
    return np.unravel_index(flat, where.shape)


def patch_matrix(image: np.ndarray, size: int | Shape, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """The matrix whose product with a flattened filter is their convolution at the pixels `at`."""
    shape = (size,) * image.ndim if isinstance(size, int) else size
    windows = sliding_window_view(np.pad(image, [(n // 2,) * 2 for n in shape], "symmetric"), shape)
    return windows[at].reshape(len(at[0]), math.prod(shape))[:, ::-1].astype(np.float64)


def spike(shape: Shape) -> np.ndarray:
    """The filter that changes nothing."""
    taps = np.zeros(shape)
    taps[tuple(n // 2 for n in shape)] = 1
    return taps
