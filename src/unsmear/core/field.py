"""A blur that varies across the field, or with depth."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from unsmear.core.errors import InputError

MOST_PSFS = 1024
# Scattered places are followed on a grid of this many along each axis.
SCATTERED_NODES = 17


class PsfField:
    """PSFs at places in the image. Between them the blur is interpolated; beyond them it is level.

    Parameters
    ----------
    psfs
        Arrays with the same number of axes, each centred at ``shape // 2``.
    positions
        For each, the index of the pixel whose blur it is: (y, x), or (z, y, x). For a stack, one
        number is a plane, and two are a place in every plane. They need not form a grid.
    frame
        The shape of the image that they belong to. A fit fills it in.
    """

    def __init__(
        self, psfs: Iterable[Any], positions: Any, frame: Sequence[int] | None = None
    ) -> None:
        try:
            arrays = [np.nan_to_num(np.asarray(p, np.float64), posinf=0, neginf=0) for p in psfs]
            places = np.array(positions, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                "A PsfField takes arrays of numbers, and a position for each."
            ) from error
        if not 0 < len(arrays) <= MOST_PSFS or {a.ndim for a in arrays} not in ({1}, {2}, {3}):
            raise InputError(
                f"A PsfField takes from 1 to {MOST_PSFS} PSFs, all with the same 1, 2 or 3 axes."
            )
        if not all(array.sum() > 0 for array in arrays):
            raise InputError("One of the field's PSFs has no light in it.")
        self.psfs = centred_stack([array / array.sum() for array in arrays])
        self.positions = _checked_positions(places, len(arrays), self.ndim)
        self.frame = None if frame is None else tuple(int(n) for n in frame)

    def __repr__(self) -> str:
        return f"PsfField of {len(self.psfs)} PSFs of shape {self.psfs.shape[1:]}"

    @property
    def ndim(self) -> int:
        return self.psfs.ndim - 1

    @cached_property
    def nodes(self) -> list[np.ndarray]:
        """For each axis, the places between which the blur changes evenly; one if it never does."""
        along = [np.unique(column) for column in self.positions.T]
        if self._is_grid:
            return along
        return [np.unique(np.linspace(a[0], a[-1], SCATTERED_NODES)) for a in along]

    @property
    def middle(self) -> np.ndarray:
        """The PSF at the middle of the frame, or else of the positions."""
        ends = [(a[0], a[-1]) for a in self.nodes] if self.frame is None else None
        return self.at(np.mean(ends or [(0, n - 1) for n in self.frame or ()], axis=1))

    def at(self, position: Any) -> np.ndarray:
        """The PSF at a position, which is written as those of the field are."""
        point = _checked_positions(np.array([position], np.float64), 1, self.ndim)
        return np.tensordot(self.weights(point)[0], self.psfs, 1)

    def weights(self, points: np.ndarray) -> np.ndarray:
        """The share of each PSF (columns) at each of the `points` (rows). A row sums to 1."""
        points = np.clip(points, self.positions.min(axis=0), self.positions.max(axis=0))
        if not self._is_grid:
            shares = np.maximum(self._scattered(points), 0)
            return shares / shares.sum(axis=1, keepdims=True)
        shares = np.ones((len(points), len(self.psfs)))
        for nodes, asked, given in zip(self.nodes, points.T, self.positions.T, strict=True):
            shares *= interpolation(asked, nodes)[:, np.searchsorted(nodes, given)]
        return shares

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "PsfField":
        """The field with `change` made to each PSF."""
        return PsfField(map(change, self.psfs), self.positions, self.frame)

    def within(self, frame: Sequence[int]) -> "PsfField":
        """The field as that of an image of this shape, or an error if it cannot be."""
        for axis, nodes in enumerate(self.nodes):
            if len(nodes) == 1:
                continue
            if self.frame and self.frame[axis] != frame[axis]:
                was, now = (" × ".join(map(str, shape)) for shape in (self.frame, frame))
                raise InputError(
                    f"This blur varies across a frame of {was} pixels, and the image has {now}. "
                    "Fit a model on an image of that size."
                )
            if nodes[0] >= frame[axis] or nodes[-1] < 0:
                raise InputError("The PSFs' positions lie outside the image; give them in pixels.")
        return PsfField(self.psfs, self.positions, frame)

    @cached_property
    def _is_grid(self) -> bool:
        return math.prod(len(np.unique(column)) for column in self.positions.T) == len(self.psfs)

    @cached_property
    def _scattered(self) -> Any:
        from scipy.interpolate import RBFInterpolator

        return RBFInterpolator(self.positions, np.eye(len(self.psfs)), kernel="linear")


Psf = np.ndarray | PsfField


def middle_of(psf: Psf) -> np.ndarray:
    return psf.middle if isinstance(psf, PsfField) else psf


def envelope_of(psf: Psf) -> np.ndarray:
    """A PSF that reaches as far as any of a field's does."""
    if not isinstance(psf, PsfField):
        return psf
    offsets = (
        np.indices(psf.psfs.shape[1:]).reshape(psf.ndim, -1).T - np.array(psf.psfs.shape[1:]) // 2
    )
    return psf.psfs[np.argmax(psf.psfs.reshape(len(psf.psfs), -1) @ (offsets**2).sum(axis=1))]


def interpolation(places: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The matrix that interpolates linearly from values at `nodes` to `places`."""
    return np.stack([np.interp(places, nodes, row) for row in np.eye(len(nodes))], axis=1)


def centred_stack(psfs: Sequence[np.ndarray]) -> np.ndarray:
    """`psfs` along a new first axis, padded to one shape about their centres."""
    shape = np.max([psf.shape for psf in psfs], axis=0)
    stack = np.zeros((len(psfs), *shape))
    for plane, psf in zip(stack, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        plane[tuple(map(slice, starts, starts + psf.shape))] = psf
    return stack


def _checked_positions(places: np.ndarray, count: int, ndim: int) -> np.ndarray:
    places = places[:, None] if places.ndim == 1 else places
    allowed = (1, 2, 3) if ndim == 3 else (ndim,)
    if places.ndim != 2 or len(places) != count or places.shape[1] not in allowed:
        raise InputError(
            f"Give one position for each of the {count} PSFs, with a number for each of {ndim} axes."
        )
    if not np.isfinite(places).all() or len(np.unique(places, axis=0)) < count:
        raise InputError("The PSFs' positions must be finite, and no two the same.")
    missing = ndim - places.shape[1]
    return np.pad(places, [(0, 0), (0, missing) if places.shape[1] == 1 else (missing, 0)])
