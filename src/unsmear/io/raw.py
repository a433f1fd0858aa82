"""Read and write regions of an uncompressed array inside a file.

Plain reads and writes, where a memory map would count the whole file towards the process's memory
and would meet a full disk with a crash.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path

import numpy as np

from unsmear.core.errors import FileError

# Rows of up to this many bytes are read whole, in bands of the second size: a read of its own for a
# part of each takes longer.
SHORT_ROW, BAND = 2**15, 2**20


@dataclass(frozen=True)
class RawArray:
    """A C-ordered array at `offset` in a file. It holds no handle, so any process can use it."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        spans = self._spans(region)
        # Interleaved colours are read together, or each read would be one value long.
        short = len(spans) > 1 and self.shape[-1] <= 4
        wide = [*spans[:-1], range(self.shape[-1])] if short else spans
        block = np.empty([len(span) for span in wide], self.dtype)
        with self.path.open("rb") as file:
            self._fill(file, wide, block)
        return block[..., region[-1]] if short else block

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        block = np.ascontiguousarray(values, self.dtype)
        with self.path.open("rb+") as file:
            for position, run in self._runs(self._spans(region), block):
                file.seek(position)
                file.write(run)

    def _fill(self, file: BufferedReader, spans: list[range], block: np.ndarray) -> None:
        axis = self._last_cut(spans)
        row = math.prod(self.shape[axis:]) * self.dtype.itemsize
        if axis == 0 or row > SHORT_ROW or not block.size:
            for position, run in self._runs(spans, block):
                file.seek(position)
                if file.readinto(run) != len(run):
                    raise FileError(f"{self.path} is truncated.")
            return
        rows, part = spans[axis - 1], slice(spans[axis].start, spans[axis].stop)
        band = np.empty((min(len(rows), BAND // row), *self.shape[axis:]), self.dtype)
        for *index, first in itertools.product(
            *map(range, block.shape[: axis - 1]), range(0, len(rows), len(band))
        ):
            some = rows[first : first + len(band)]
            outer = [span[at : at + 1] for span, at in zip(spans, index, strict=False)]
            whole = [*outer, some, *map(range, self.shape[axis:])]
            file.seek(next(self._runs(whole, band[: len(some)]))[0])
            if file.readinto(band[: len(some)].reshape(-1).view(np.uint8).data) != len(some) * row:
                raise FileError(f"{self.path} is truncated.")
            block[tuple(index)][first : first + len(some)] = band[: len(some), part]

    def _last_cut(self, spans: list[range]) -> int:
        """The last axis of which only a part is wanted; or the first."""
        cut = (axis for axis, span in enumerate(spans) if len(span) != self.shape[axis])
        return max(cut, default=0)

    def _spans(self, region: tuple[slice, ...]) -> list[range]:
        return [range(n)[span] for n, span in zip(self.shape, region, strict=True)]

    def _runs(self, spans: list[range], block: np.ndarray) -> Iterator[tuple[int, memoryview]]:
        """Each stretch of `block` that is contiguous in the file, with its position there."""
        split = self._last_cut(spans)
        strides = [math.prod(self.shape[a + 1 :]) * self.dtype.itemsize for a in range(split + 1)]
        length = len(spans[split]) * strides[split]
        memory = block.reshape(-1).view(np.uint8).data
        for number, index in enumerate(itertools.product(*spans[:split], [spans[split].start])):
            position = self.offset + sum(i * s for i, s in zip(index, strides, strict=True))
            yield position, memory[number * length : (number + 1) * length]
