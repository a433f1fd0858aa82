"""Read and write regions of an uncompressed array inside a file.

Plain reads and writes, where a memory map would count the whole file towards the process's memory
and would meet a full disk with a crash.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from unsmear.core.errors import FileError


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
            for position, run in self._runs(wide, block):
                file.seek(position)
                if file.readinto(run) != len(run):
                    raise FileError(f"{self.path} is truncated.")
        return block[..., region[-1]] if short else block

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        block = np.ascontiguousarray(values, self.dtype)
        with self.path.open("rb+") as file:
            for position, run in self._runs(self._spans(region), block):
                file.seek(position)
                file.write(run)

    def _spans(self, region: tuple[slice, ...]) -> list[range]:
        return [range(n)[span] for n, span in zip(self.shape, region, strict=True)]

    def _runs(self, spans: list[range], block: np.ndarray) -> Iterator[tuple[int, memoryview]]:
        """Each stretch of `block` that is contiguous in the file, with its position there."""
        split = len(spans) - 1
        while split > 0 and len(spans[split]) == self.shape[split]:
            split -= 1
        strides = [math.prod(self.shape[a + 1 :]) * self.dtype.itemsize for a in range(split + 1)]
        length = len(spans[split]) * strides[split]
        memory = block.reshape(-1).view(np.uint8).data
        for number, index in enumerate(itertools.product(*spans[:split], [spans[split].start])):
            position = self.offset + sum(i * s for i, s in zip(index, strides, strict=True))
            yield position, memory[number * length : (number + 1) * length]
