"""The real Fourier transform on a grid of any shape, by SciPy."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from unsmear.numerics.parallel import Region

Shape = tuple[int, ...]
# Gives the pixels of a region of the grid.
Read = Callable[[Region], np.ndarray]
# Takes a region of the grid and its pixels, which it may change but not keep.
Write = Callable[[Region, np.ndarray], object]

# On fewer pixels, waking SciPy's threads takes longer than the transform.
SHARED_PIXELS = 2**18


def fast_shape(shape: Sequence[int]) -> Shape:
    """The smallest shape, at least `shape`, that transforms quickly."""
    return tuple(fft.next_fast_len(int(n), real=True) for n in shape)


def frequencies(shape: Shape) -> list[np.ndarray]:
    """Cycles per pixel along each axis of a real FFT, ready to broadcast."""
    axes = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    return list(np.meshgrid(*axes, indexing="ij", sparse=True))


class Transform:
    """Spectra are complex arrays, in an order that `frequencies` gives."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._workers = 1 if math.prod(shape) < SHARED_PIXELS else None

    def frequencies(self) -> list[np.ndarray]:
        return frequencies(self.shape)

    def canvas(self) -> np.ndarray:
        """The array that `filter_into` needs no further memory for. Any other use on this thread may spoil it."""
        return np.empty(self.shape, np.float32)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return fft.rfftn(image, workers=self._workers)

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        return fft.irfftn(spectrum, self.shape, workers=self._workers)

    def filter(self, read: Read, transfer: np.ndarray, conjugate: bool, write: Write) -> None:
        """Multiply by `transfer`, or by its conjugate. The pixels may come and go in parts."""
        whole = tuple(slice(0, n) for n in self.shape)
        spectrum = self.forward(read(whole))
        spectrum *= transfer.conj() if conjugate else transfer
        write(whole, self.inverse(spectrum))

    def filter_into(
        self, image: np.ndarray, transfer: np.ndarray, conjugate: bool, out: np.ndarray
    ) -> None:
        """`filter` from one array to another, or to the same."""
        self.filter(image.__getitem__, transfer, conjugate, out.__setitem__)
