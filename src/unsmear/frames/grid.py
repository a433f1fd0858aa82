"""Fourier transforms of a band, with room around it for a filter to reach into."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

# A filter reaches about this many pixels.
MARGIN = 24


@dataclass(frozen=True)
class Grid:
    """The transforms of a band of this `shape`, with room around it."""

    shape: tuple[int, ...]

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(fft.next_fast_len(n + 2 * min(MARGIN, n // 2), True) for n in self.shape)

    @cached_property
    def frequencies(self) -> tuple[np.ndarray, ...]:
        lines = [*map(fft.fftfreq, self.lengths[:-1]), fft.rfftfreq(self.lengths[-1])]
        return np.ix_(*(line.astype(np.float32) for line in lines))

    @cached_property
    def _room(self) -> list[tuple[int, int]]:
        spare = np.subtract(self.lengths, self.shape).tolist()
        return [(n // 2, n - n // 2) for n in spare]

    def forward(self, values: np.ndarray, mirrored: bool = True) -> np.ndarray:
        padded = np.pad(values, self._room, "symmetric") if mirrored else np.pad(values, self._room)
        return np.asarray(fft.rfftn(padded))

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        inside = (slice(at, at + n) for (at, _), n in zip(self._room, self.shape, strict=True))
        return np.array(fft.irfftn(spectrum, self.lengths)[tuple(inside)], np.float32)
