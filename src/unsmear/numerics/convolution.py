"""The one convolution operator."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft

Shape = tuple[int, ...]


def fast_shape(shape: Sequence[int]) -> Shape:
    """The smallest shape, at least `shape`, that transforms quickly."""
    return tuple(fft.next_fast_len(int(n), real=True) for n in shape)


def radii(kernel: np.ndarray) -> Shape:
    """How far a kernel reaches from its centre along each axis."""
    return tuple(n // 2 for n in kernel.shape)


def transfer_function(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """The real FFT of `kernel` on a periodic grid, with its centre (shape // 2) at the origin."""
    grid = np.zeros(shape, kernel.dtype)
    index = np.ix_(*((np.arange(k) - k // 2) % n for k, n in zip(kernel.shape, shape, strict=True)))
    if all(k <= n for k, n in zip(kernel.shape, shape, strict=True)):
        grid[index] = kernel
    else:
        np.add.at(grid, index, kernel)
    return fft.rfftn(grid)


def centred_kernel(transfer: np.ndarray, shape: Shape, reach: Sequence[int]) -> np.ndarray:
    """The inverse of `transfer_function`, cut to `reach` pixels on each side of the centre."""
    index = np.ix_(*(np.arange(-r, r + 1) % n for r, n in zip(reach, shape, strict=True)))
    return fft.irfftn(transfer, shape)[index]


def frequencies(shape: Shape) -> list[np.ndarray]:
    """Cycles per pixel along each axis of a real FFT, ready to broadcast."""
    axes = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


def radial_frequency(shape: Shape) -> np.ndarray:
    """Distance from zero frequency, in cycles per pixel, on the grid of a real FFT."""
    return np.sqrt(np.asarray(sum(f**2 for f in frequencies(shape))))


class Convolution:
    """Periodic convolution on a grid of one shape, and its adjoint.

    Callers deal with borders by placing the image in a larger grid: see `numerics.borders`.
    """

    def __init__(self, transfer: np.ndarray, shape: Shape) -> None:
        self.transfer = transfer
        self.shape = shape
        self._conjugate: np.ndarray | None = None

    @classmethod
    def of(cls, kernel: np.ndarray, shape: Shape, dtype: type = np.float32) -> "Convolution":
        return cls(transfer_function(np.asarray(kernel, dtype), shape), shape)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._multiply(image, self.transfer)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        if self._conjugate is None:
            self._conjugate = self.transfer.conj()
        return self._multiply(image, self._conjugate)

    def _multiply(self, image: np.ndarray, transfer: np.ndarray) -> np.ndarray:
        spectrum = fft.rfftn(image)
        spectrum *= transfer
        return fft.irfftn(spectrum, self.shape, overwrite_x=True)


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
