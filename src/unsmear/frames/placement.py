"""Where a frame lies on the reference frame, and the moving of pixels between the two."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from unsmear.frames.bands import Band, zoom
from unsmear.numerics.interpolation import LINEAR, PHASES, SINC, Kernel


@dataclass(frozen=True)
class Placement:
    """`matrix` takes (row, column, 1) on a grid to the same place in a frame.

    A stack's planes lie `deeper` than the grid's.
    """

    matrix: np.ndarray = field(default_factory=lambda: np.eye(3))
    deeper: float = 0.0

    @classmethod
    def rigid(cls, shape: tuple[int, ...], turn: float, shift: np.ndarray) -> "Placement":
        """A `turn`, in radians, about the middle of a plane of this `shape`; then a `shift`."""
        middle, cos, sin = _middle(shape), math.cos(turn), math.sin(turn)
        matrix = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        matrix[:2, 2] = middle + shift - matrix[:2, :2] @ middle
        return cls(matrix)

    @property
    def turn(self) -> float:
        """In degrees."""
        return math.degrees(math.atan2(self.matrix[1, 0], self.matrix[0, 0]))

    @property
    def inverse(self) -> "Placement":
        return Placement(np.linalg.inv(self.matrix), -self.deeper)

    def shift(self, shape: tuple[int, ...]) -> list[float]:
        """Of the middle of a frame of this `shape`, along each of its axes."""
        middle = _middle(shape)
        return [self.deeper, *(self.moved(middle[:, None])[:, 0] - middle).tolist()][-len(shape) :]

    def moved(self, places: np.ndarray) -> np.ndarray:
        """Where `places` lie in the frame. They have rows in their first line, and columns next."""
        return np.asarray(self.matrix[:2, :2] @ places + self.matrix[:2, 2:])

    def of_band(self, band: Band, scale: int = 1) -> "Placement":
        """From the band on a grid that is `scale` times finer, to the band in the frame."""
        finer = zoom(1 / scale, (0.5 / scale - 0.5,) * 2)
        return replace(self, matrix=np.linalg.inv(band.matrix) @ self.matrix @ finer @ band.matrix)

    def places(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where each pixel of a plane of this `shape` lies in the frame."""
        rows, columns = np.arange(shape[-2])[:, None], np.arange(shape[-1])
        lines = [np.add(a * rows + c, b * columns, dtype="f4") for a, b, c in self.matrix[:2]]
        return np.array(lines)

    def fetch(
        self, values: np.ndarray, shape: tuple[int, ...], kernel: Kernel = SINC
    ) -> np.ndarray:
        """A frame's finite `values` on a grid of this `shape`."""
        if self.deeper:
            values = _along_z(values, self.deeper, kernel)
        if values.shape == shape and np.allclose(self.matrix, np.eye(3), atol=1e-9):
            return values
        places, planes = self.places(shape), values.reshape(-1, *values.shape[-2:])
        return np.array([kernel.sample(plane, places) for plane in planes]).reshape(shape)

    def spread(self, values: np.ndarray, own: tuple[int, ...]) -> np.ndarray:
        """The adjoint of `fetch`, onto a frame of its `own` shape."""
        places, planes = self.places(values.shape), values.reshape(-1, *values.shape[-2:])
        spread = np.array([SINC.spread(plane, places, own[-2:]) for plane in planes]).reshape(own)
        return _along_z(spread, -self.deeper, SINC) if self.deeper else spread

    def passed_power(self, shape: tuple[int, ...], frequencies: Sequence[np.ndarray]) -> np.ndarray:
        """The share of white noise's power that `fetch` leaves, at `frequencies` along each axis."""
        places = self.moved(np.round(np.linspace(0, np.array(shape[-2:]) - 1, 47).T))
        own = [np.array([self.deeper]), *places[:: 1 if abs(self.matrix[0, 0]) > 0.7 else -1]]
        shares = (
            SINC.passed_power(at, along.ravel()).reshape(along.shape)
            for at, along in zip(own[-len(shape) :], frequencies, strict=True)
        )
        return np.asarray(math.prod(shares))

    def covers(self, own: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
        """The pixels of a grid of this `shape` that lie within a frame of its `own` shape."""
        spans = zip(self.places(shape), own[-2:], strict=True)
        inside = np.logical_and(*(np.abs(at - (n - 1) / 2) <= n / 2 for at, n in spans))
        if len(shape) == 2:
            return np.asarray(inside)
        planes = np.abs(np.arange(shape[0]) + self.deeper - (own[0] - 1) / 2) <= own[0] / 2
        return np.asarray(planes[:, None, None] & inside)

    def share(self, mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """How much of each pixel of the grid comes from those in a frame's `mask`."""
        inside = self.covers(mask.shape, shape).astype(np.float32)
        return inside if mask.all() else inside * self.fetch(mask.astype("f4"), shape, LINEAR)


def _middle(shape: tuple[int, ...]) -> np.ndarray:
    return (np.array(shape[-2:]) - 1) / 2


def _along_z(stack: np.ndarray, shift: float, kernel: Kernel) -> np.ndarray:
    whole = math.floor(shift)
    taps = kernel.table[round((shift - whole) * PHASES)]
    between = ndimage.correlate1d(stack, taps, 0, mode="nearest", origin=-1)
    return np.asarray(between[(np.arange(len(stack)) + whole).clip(0, len(stack) - 1)])
