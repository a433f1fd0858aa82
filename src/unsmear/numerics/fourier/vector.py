"""The real Fourier transform in single precision, on the processor's widest vectors."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import fft

from unsmear.numerics.fourier.plain import Read, Shape, Transform, Write, fast_shape
from unsmear.numerics.parallel import Region, Span, each, even_spans, lengths, task_count

# The lines of a strip, as in `passes`, which is not imported before it is needed.
WIDTH = 8
# Each axis is a whole number of strips: real ones along the last, and complex ones before it.
QUANTA = {1: (1,), 2: (1, 2 * WIDTH), 3: (1, WIDTH, 2 * WIDTH)}
# A grid up to this size stays in the cache from first to last, and is read and written in one piece.
WHOLE_PIXELS = 2**19
# SciPy serves for fewer pixels: Python's own time, or that of compiling, would outweigh the gain.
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


def aligned(size: int) -> np.ndarray:
    """So many floats, not yet set, whose vectors do not straddle cache lines."""
    memory = np.empty(size + 2 * WIDTH, np.float32)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return memory[start : start + size]


class VectorTransform(Transform):
    """For two or three axes. The work is shared among threads without changing a bit of it."""

    def __init__(self, shape: Shape) -> None:
        if len(shape) < 2 or shape != vector_shape(shape):
            raise ValueError(f"{shape} is no shape for a vector transform.")
        from unsmear.numerics.fourier import butterflies, passes

        self.shape, self._passes = shape, passes
        self._plans = [butterflies.plan(n, False) for n in shape]
        self._inverse_plans = [butterflies.plan(n, True) for n in shape]
        self._half, self._layer = shape[0] // 2 + 1, math.prod(shape[1:])
        size, deep = math.prod(shape), len(shape) == 3
        tasks = task_count(size)
        # The spectrum has bands of eight rows. In a stack, a task takes those of whole planes.
        self._bands = self._half * shape[1] // WIDTH if deep else -(-self._half // WIDTH)
        self._band_spans = even_spans(self._bands, shape[1] // WIDTH if deep else 1, tasks)
        self._column_spans = even_spans(self._layer, 2 * WIDTH, tasks)
        self._slabs = [
            (slice(*span), *(slice(0, n) for n in shape[1:]))
            for span in even_spans(shape[0], 1, tasks * (size > WHOLE_PIXELS))
        ]
        self._layout = (self._bands, shape[-1], WIDTH)
        self._per_thread = threading.local()

    def frequencies(self) -> list[np.ndarray]:
        rows = np.arange(self._bands * WIDTH).reshape(-1, 1, WIDTH)
        along = [rows / self.shape[0]]
        if len(self.shape) == 3:
            planes, rows = np.divmod(rows, self.shape[1])
            along = [planes / self.shape[0], fft.fftfreq(self.shape[1])[rows]]
        # The rows that only fill the last strip hold zeros.
        return [np.minimum(along[0], 0.5), *along[1:], fft.fftfreq(self.shape[-1])[:, None]]

    def canvas(self) -> np.ndarray:
        return self._work()[: math.prod(self.shape)].reshape(self.shape)

    def forward(self, image: np.ndarray) -> np.ndarray:
        spectrum = aligned(2 * math.prod(self._layout)).view(np.complex64).reshape(self._layout)
        self._run(image if self._suits(image) else self._filled(image.__getitem__), spectrum, None)
        return spectrum

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        image = aligned(math.prod(self.shape)).reshape(self.shape)
        self._run(None, spectrum, image)
        return image

    def filter(self, read: Read, transfer: np.ndarray, conjugate: bool, write: Write) -> None:
        canvas = self._filled(read)
        self._run(canvas, transfer, canvas, conjugate)
        each(lambda at: write(at, canvas[at]), self._slabs)

    def filter_into(
        self, image: np.ndarray, transfer: np.ndarray, conjugate: bool, out: np.ndarray
    ) -> None:
        if self._suits(image) and self._suits(out) and out.flags.writeable:
            self._run(image, transfer, out, conjugate)
        else:
            super().filter_into(image, transfer, conjugate, out)

    def _suits(self, image: np.ndarray) -> bool:
        """Whether the kernels can take it as it is."""
        return image.shape == self.shape and image.dtype == np.float32 and image.flags.c_contiguous

    def _work(self) -> np.ndarray:
        """Kept from call to call, since fresh memory costs a fifth as much as the transform."""
        if not hasattr(self._per_thread, "work"):
            self._per_thread.work = aligned(2 * math.prod(self._layout))
        return self._per_thread.work

    def _strips(self) -> np.ndarray:
        if not hasattr(self._per_thread, "strips"):
            self._per_thread.strips = aligned(4 * WIDTH * max(self.shape))
        return self._per_thread.strips

    @cached_property
    def _addresses(self) -> np.ndarray:
        """The `plans` of `passes.filter_plane`."""
        passes, across = self._passes, self._passes.across.address(forward=True, inverse=True)
        kernels = passes.from_real.address(), across, passes.to_real.address()
        plans = (one.ctypes.data for p in (*self._plans, *self._inverse_plans[::-1]) for one in p)
        return np.array([*kernels, *self.shape, self._bands, *plans], np.int64)

    def _filled(self, read: Read) -> np.ndarray:
        canvas = self.canvas()

        def one(at: Region) -> None:
            if (part := read(at)).shape != lengths(at):
                raise ValueError(f"The array does not fill the grid {self.shape}.")
            canvas[at] = part

        each(one, self._slabs)
        return canvas

    def _run(
        self,
        source: np.ndarray | None,
        spectrum: np.ndarray,
        target: np.ndarray | None,
        conjugate: bool = False,
    ) -> None:
        """From `source` into `spectrum`, or from that to `target`, or both with it as a filter."""
        forward, inverse = source is not None, target is not None
        if spectrum.shape != self._layout:
            raise ValueError(f"This is no spectrum of the grid {self.shape}.")
        spectrum = np.ascontiguousarray(spectrum, np.complex64)
        passes, work, layer, shape = self._passes, self._work(), self._layer, self.shape
        plans, inverse_plans, deep = self._plans, self._inverse_plans, len(shape) == 3
        if forward:
            work[2 * self._half * layer :] = 0
        if forward and inverse and not deep and min(len(self._band_spans), fft.get_workers()) == 1:
            own = work, self._strips(), self._addresses, 1 / math.prod(shape)
            passes.filter_plane(source, target, spectrum, -1 if conjugate else 1, *own)
            return

        def from_real(span: Span) -> None:
            passes.from_real(source, work, layer, *span, shape[0], self._strips(), *plans[0])

        def other_axes(span: Span) -> None:
            strips, planes = self._strips(), [2 * WIDTH * band // shape[1] for band in span]
            if deep and forward:
                passes.down(work, *shape[1:], *planes, strips, *plans[1])
            rows = work, layer, shape[-1], *span, spectrum, strips, *plans[-1], *inverse_plans[-1]
            passes.across(*rows, -1 if conjugate else 1, forward=forward, inverse=inverse)
            if deep and inverse:
                passes.down(work, *shape[1:], *planes, strips, *inverse_plans[1])

        def to_real(span: Span) -> None:
            scale, strips = 1 / math.prod(shape), self._strips()
            passes.to_real(target, work, layer, *span, shape[0], strips, *inverse_plans[0], scale)

        if forward:
            each(from_real, self._column_spans)
        each(other_axes, self._band_spans)
        if inverse:
            each(to_real, self._column_spans)
