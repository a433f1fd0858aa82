"""The one convolution operator."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from unsmear.numerics.fourier.plain import Shape, Transform, frequencies

# This many transfer functions are kept for their next use, if their grid is no larger than this.
KEPT, KEPT_PIXELS = 4, 2**20


def radii(kernel: np.ndarray) -> Shape:
    """How far a kernel reaches from its centre along each axis."""
    return tuple(n // 2 for n in kernel.shape)


def transfer_function(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """The real FFT of `kernel` on a periodic grid, with its centre (shape // 2) at the origin."""
    return Transform(shape).forward(wrapped(kernel, shape))


def wrapped(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """`kernel` on a periodic grid, with its centre at the origin."""
    grid = np.zeros(shape, kernel.dtype)
    index = np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, shape, strict=True)))
    if all(k <= n for k, n in zip(kernel.shape, shape, strict=True)):
        grid[index] = kernel
    else:
        np.add.at(grid, index, kernel)
    return grid


def unwrapped(grid: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    """The inverse of `wrapped`, cut to `reach` pixels on each side of the centre."""
    spans = (np.arange(-r, r + 1) % n for r, n in zip(reach, grid.shape, strict=True))
    return grid[np.ix_(*spans)]


def centred_kernel(transfer: np.ndarray, shape: Shape, reach: Sequence[int]) -> np.ndarray:
    """The inverse of `transfer_function`, cut to `reach`."""
    return unwrapped(Transform(shape).inverse(transfer), reach)


def radial_frequency(shape: Shape) -> np.ndarray:
    """Distance from zero frequency, in cycles per pixel, on the grid of a real FFT."""
    return np.sqrt(np.asarray(sum(f**2 for f in frequencies(shape))))


class Convolution:
    """Periodic convolution on the grid of a transform, and its adjoint.

    Callers deal with borders by placing the image in a larger grid: see `numerics.borders`.
    """

    def __init__(self, transfer: np.ndarray, transform: Transform) -> None:
        self.transfer = transfer
        self.transform = transform

    @classmethod
    def of(
        cls, kernel: np.ndarray, transform: Transform, dtype: type = np.float32
    ) -> "Convolution":
        kernel = np.asarray(kernel, dtype)
        if math.prod(transform.shape) > KEPT_PIXELS:
            return cls(transform.forward(wrapped(kernel, transform.shape)), transform)
        taps = kernel.tobytes(), kernel.shape, dtype
        kind: Any = type(transform)
        return cls(_kept_transfer(*taps, kind, transform.shape), transform)

    def __call__(self, image: np.ndarray, adjoint: bool = False) -> np.ndarray:
        result = np.empty(image.shape, np.result_type(image, np.float32))
        self.transform.filter_into(image, self.transfer, adjoint, result)
        return result

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return self(image, adjoint=True)

    def in_place(self, image: np.ndarray, adjoint: bool) -> None:
        self.transform.filter_into(image, self.transfer, adjoint, image)


@lru_cache(KEPT)
def _kept_transfer(taps: bytes, size: Shape, dtype: type, kind: type, shape: Shape) -> np.ndarray:
    """The frames of a series and the tiles of an image share this, so nothing may write to it."""
    return kind(shape).forward(wrapped(np.frombuffer(taps, dtype).reshape(size), shape))


def side_lobe(kernel: np.ndarray) -> float:
    """How far the transfer function's modulus climbs again after a dip, along any main direction.

    0 for a bell; 0.13 for a disk; 0.22 for a streak. Undoing a blur with side lobes rings, and the
    ringing carries a pixel's influence far.
    """
    position = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    rises = [0.0]
    for direction in itertools.product((0, 1, -1), repeat=kernel.ndim):
        if direction > (0,) * kernel.ndim:
            along = np.array(direction) @ position
            profile = np.bincount(along - along.min(), kernel.ravel())
            modulus = np.abs(fft.rfft(profile, 8 * profile.size))
            # Beyond 0.4 cycles per pixel lie only the pixel grid's own repeats.
            modulus = modulus[: int(0.8 * modulus.size / np.linalg.norm(direction))]
            rises.append(float((modulus - np.minimum.accumulate(modulus)).max()))
    return max(rises)
