"""The real Fourier transform in single precision, on the processor's widest vectors."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from unsmear.numerics.fourier.plain import Plan, Read, Shape, Transform, Write, fast_shape
from unsmear.numerics.parallel import PART_PIXELS, Region, cut, each, lengths

# Complex numbers in a vector, as in `lanes`, which is not imported before it is needed.
WIDTH = 8
# Each axis is a whole number of strips: real ones along the last, and complex ones before it.
QUANTA = {1: (1,), 2: (1, 2 * WIDTH), 3: (1, WIDTH, 2 * WIDTH)}
# A plane up to this size is one task, and stays in the cache from first to last.
WHOLE_PIXELS = 2**19
# SciPy serves for fewer pixels: Python's own time, or that of loading numba, would outweigh the gain.
LEAST_REPEATED, LEAST_ONCE = 2**12, 2**20


def vector_shape(shape: Sequence[int]) -> Shape:
    """The smallest shape, at least `shape`, that a `VectorTransform` takes."""
    quanta = QUANTA[len(shape)]
    counts = fast_shape([-(-n // q) for n, q in zip(shape, quanta, strict=True)])
    return tuple(n * q for n, q in zip(counts, quanta, strict=True))


def quick_transform(least: Sequence[int], repeated: bool) -> Transform:
    """The quickest transform on a grid of at least this shape, for one use or for many."""
    if len(least) > 1 and math.prod(least) >= (LEAST_REPEATED if repeated else LEAST_ONCE):
        return VectorTransform(vector_shape(least))
    return Transform(fast_shape(least))


@lru_cache(64)
def _plan(length: int) -> Plan:
    radices: list[int] = []
    for radix in (8, 4, 2, 5, 3):
        while length % (math.prod(radices) * radix) == 0:
            radices.append(radix)
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return np.array(radices, np.intp), roots, WIDTH * np.arange(length).reshape(radices).T.ravel()


def _aligned(shape: Shape, dtype: type = np.complex64) -> np.ndarray:
    """An empty array whose vectors do not straddle cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.__array_interface__["data"][0] % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class VectorTransform(Transform):
    """For two or three axes. The work is shared among threads without changing a bit of it."""

    def __init__(self, shape: Shape) -> None:
        if len(shape) < 2 or shape != vector_shape(shape):
            raise ValueError(f"{shape} is no shape for a vector transform.")
        from unsmear.numerics.fourier import passes

        self.shape, self._passes = shape, passes
        self._plans = [_plan(n) for n in shape]
        self._half = shape[0] // 2 + 1
        self._stride = math.prod(shape[1:])
        # Rows of the half-transformed array, and those that one task takes.
        if len(shape) == 3:
            self._rows, step = self._half * shape[1], shape[1]
            steps: Shape = (shape[0], max(PART_PIXELS // (shape[0] * shape[2]), 1), shape[2])
        else:
            self._rows = step = -(-self._half // WIDTH) * WIDTH
            steps = shape
            if math.prod(shape) > WHOLE_PIXELS:
                step, steps = 4 * WIDTH, (shape[0], 16 * WIDTH)
        self._bands = [span for (span,) in cut([self._rows], [step])]
        self._parts = cut(shape, steps)
        self._layout = (self._rows // WIDTH, shape[-1], WIDTH)
        self._per_thread = threading.local()

    def frequencies(self) -> list[np.ndarray]:
        rows = np.arange(self._rows).reshape(-1, 1, WIDTH)
        along = [rows / self.shape[0]]
        if len(self.shape) == 3:
            planes, rows = np.divmod(rows, self.shape[1])
            along = [planes / self.shape[0], fft.fftfreq(self.shape[1])[rows]]
        # The rows that only fill the last strip hold zeros.
        return [np.minimum(along[0], 0.5), *along[1:], fft.fftfreq(self.shape[-1])[:, None]]

    def forward(self, image: np.ndarray) -> np.ndarray:
        work = _aligned((self._rows, self.shape[-1]))
        self._from_real(image.__getitem__, work)
        spectrum = work.reshape(self._layout)
        self._other_axes(work, spectrum, self._passes.FORWARD)
        return spectrum

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        work = self._scratch()
        self._other_axes(work, spectrum, self._passes.INVERSE)
        if len(self._parts) == 1:
            return self._real_part(work, self._parts[0])
        image = np.empty(self.shape, np.float32)
        each(lambda at: image.__setitem__(at, self._real_part(work, at)), self._parts)
        return image

    def filter(self, read: Read, transfer: np.ndarray, conjugate: bool, write: Write) -> None:
        work = self._scratch()
        self._from_real(read, work)
        mode = self._passes.CORRELATE if conjugate else self._passes.CONVOLVE
        self._other_axes(work, transfer, mode)
        each(lambda at: write(at, self._real_part(work, at)), self._parts)

    def _scratch(self) -> np.ndarray:
        """Kept from call to call, since fresh memory costs a fifth as much as the transform."""
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = _aligned((self._rows, self.shape[-1]))
        return self._per_thread.work

    def _from_real(self, read: Read, work: np.ndarray) -> None:
        work.ravel()[self._half * self._stride :] = 0

        def one(at: Region) -> None:
            part = np.require(read(at), np.float32, ["C", "W"])
            if part.shape != lengths(at):
                raise ValueError(f"The array does not fill the grid {self.shape}.")
            self._passes.from_real(part.reshape(len(part), -1), work, *self._first_axis(at))

        each(one, self._parts)

    def _real_part(self, work: np.ndarray, at: Region) -> np.ndarray:
        part = _aligned(lengths(at), np.float32)
        scale = 1 / math.prod(self.shape)
        self._passes.to_real(part.reshape(len(part), -1), work, *self._first_axis(at), scale)
        return part

    def _first_axis(self, at: Region) -> tuple[int, int, Plan, np.ndarray]:
        start = at[1].start * math.prod(self.shape[2:])
        return start, self._stride, self._plans[0], _aligned((self.shape[0] * WIDTH,))

    def _other_axes(self, work: np.ndarray, spectrum: np.ndarray, mode: int) -> None:
        passes, deep = self._passes, len(self.shape) == 3
        if spectrum.shape != self._layout:
            raise ValueError(f"This is no spectrum of the grid {self.shape}.")
        rows = np.require(spectrum, np.complex64, ["C", "W"]).reshape(work.shape)

        def one(band: slice) -> None:
            strip = _aligned((2 * max(self.shape[1:]) * WIDTH,))
            if deep and mode != passes.INVERSE:
                passes.down(work[band], 1, self._plans[1], strip)
            passes.across(work[band], rows[band], mode, self._plans[-1], strip)
            if deep and mode != passes.FORWARD:
                passes.down(work[band], -1, self._plans[1], strip)

        each(one, self._bands)
