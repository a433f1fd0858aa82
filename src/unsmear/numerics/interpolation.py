"""The values of a plane between its pixels, and the adjoint of that."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from unsmear.numerics.compiled import compiled

# Places are rounded to this many to a pixel.
PHASES = 512


@dataclass(frozen=True)
class Kernel:
    """Interpolation from `taps` pixels along each axis. Beyond a border the last pixel repeats."""

    taps: int
    shape: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def table(self) -> np.ndarray:
        """The taps' weights, in a row for each fraction of a pixel."""
        offsets = np.arange(self.taps) - (self.taps // 2 - 1)
        weights = self.shape(np.abs(offsets - np.linspace(0, 1, PHASES + 1)[:, None]))
        return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)

    def sample(self, plane: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The values at `places`, whose first axis holds the row and the column."""
        values = np.empty(places.shape[1:], np.float32)
        _sample(_flat(plane).reshape(plane.shape), *self._arguments(places), values.ravel())
        return values

    def spread(self, values: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The adjoint of `sample`: each value is shared among the pixels around its place."""
        plane = np.zeros(shape, np.float32)
        _spread(plane, *self._arguments(places), _flat(values))
        return plane

    def passed_power(self, places: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """The share of white noise's power that is left along one axis, in the mean over `places`."""
        rows = self.table[np.round(places % 1 * PHASES).astype(int)]
        waves = np.exp(-2j * np.pi * np.outer(np.arange(self.taps), frequencies))
        return (np.abs(rows @ waves) ** 2).mean(axis=0).astype(np.float32)

    def _arguments(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, tuple]:
        # A tuple's length is part of its type, so the loops over the taps are unrolled.
        return _flat(places[0]), _flat(places[1]), self.table, (0,) * self.taps


def _triangle(distance: np.ndarray) -> np.ndarray:
    return 1 - distance


def _keys(distance: np.ndarray) -> np.ndarray:
    """Cubic convolution (Keys 1981)."""
    near, far = [1.5, -2.5, 0, 1], [-0.5, 2.5, -4, 2]
    return np.where(distance < 1, np.polyval(near, distance), np.polyval(far, distance))


def _windowed_sinc(distance: np.ndarray) -> np.ndarray:
    """Under a Hann window, which moves smooth light less than Lanczos's does."""
    return np.sinc(distance) * np.cos(np.pi * distance / 8) ** 2


LINEAR, CUBIC, SINC = Kernel(2, _triangle), Kernel(4, _keys), Kernel(8, _windowed_sinc)


def enlarged(
    nodes: np.ndarray, shape: tuple[int, ...], first: ArrayLike, step: float
) -> np.ndarray:
    """Planes of `nodes`, joined linearly on a grid whose pixels lie `step` apart from the `first`."""
    planes = _flat(nodes).reshape(-1, *nodes.shape[-2:])
    rows, columns = [
        np.clip(at + step * np.arange(n), 0, most - 1).astype(np.float32)
        for at, n, most in zip(np.broadcast_to(first, 2), shape[-2:], planes.shape[1:], strict=True)
    ]
    values = np.empty((len(planes), *shape[-2:]), np.float32)
    _enlarge(planes, rows, columns, values)
    return values.reshape(*nodes.shape[:-2], *shape[-2:])


def _flat(array: np.ndarray) -> np.ndarray:
    return np.require(array, np.float32, ["C", "W"]).ravel()


@compiled
def _enlarge(planes: np.ndarray, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    height, width = planes.shape[1:]
    wide = np.empty((height, columns.size), np.float32)
    for n in range(len(planes)):
        for j in range(columns.size):
            x = int(columns[j])
            right, share = min(x + 1, width - 1), np.float32(columns[j] - x)
            for y in range(height):
                wide[y, j] = planes[n, y, x] + share * (planes[n, y, right] - planes[n, y, x])
        for i in range(rows.size):
            y = int(rows[i])
            upper, lower, share = wide[y], wide[min(y + 1, height - 1)], np.float32(rows[i] - y)
            line = values[n, i]
            for j in range(columns.size):
                line[j] = upper[j] + share * (lower[j] - upper[j])


@compiled
def _sample(
    plane: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    table: np.ndarray,
    taps: tuple,
    values: np.ndarray,
) -> None:
    count, (height, width), flat = len(taps), plane.shape, plane.ravel()
    for i in range(values.size):
        y, x = int(np.floor(rows[i])), int(np.floor(columns[i]))
        down = np.uintp((rows[i] - y) * PHASES + 0.5)
        across = np.uintp((columns[i] - x) * PHASES + 0.5)
        y, x, total = y - (count // 2 - 1), x - (count // 2 - 1), np.float32(0)
        if 0 <= y <= height - count and 0 <= x <= width - count:
            for a in range(count):
                line = np.float32(0)
                for b in range(count):  # unsigned indices need no test for their sign
                    line += table[across, b] * flat[np.uintp((y + a) * width + x + b)]
                total += table[down, a] * line
        else:
            for a in range(count):
                row = plane[min(max(y + a, 0), height - 1)]
                for b in range(count):
                    total += table[down, a] * table[across, b] * row[min(max(x + b, 0), width - 1)]
        values[i] = total


@compiled
def _spread(
    plane: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    table: np.ndarray,
    taps: tuple,
    values: np.ndarray,
) -> None:
    count, (height, width) = len(taps), plane.shape
    for i in range(values.size):
        y, x = int(np.floor(rows[i])), int(np.floor(columns[i]))
        down, across = int((rows[i] - y) * PHASES + 0.5), int((columns[i] - x) * PHASES + 0.5)
        for a in range(count):
            row = plane[min(max(y + a - (count // 2 - 1), 0), height - 1)]
            share = values[i] * table[down, a]
            for b in range(count):
                row[min(max(x + b - (count // 2 - 1), 0), width - 1)] += share * table[across, b]
