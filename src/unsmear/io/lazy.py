"""Pixels that stay in their file until they are asked for, and otherwise behave as an array."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# What an array offers that leaves it as it is.
_OF_ARRAYS = frozenset((
    "T", "all", "any", "argmax", "argmin", "astype", "clip", "copy", "cumsum", "flatten", "item", "max", "mean",
    "min", "nonzero", "prod", "ravel", "reshape", "round", "squeeze", "std", "sum", "swapaxes", "tobytes",
    "tolist", "transpose", "var",
))  # fmt: skip


class LazyArray(NDArrayOperatorsMixin):
    """A read-only array. An index reads only the box around what it picks; all else reads the whole.

    `source` need take only one plain slice for each axis. It is read within `guard`.
    """

    def __init__(self, source: Any, guard: Callable[[], AbstractContextManager[None]]) -> None:
        self._source, self._guard = source, guard
        self.shape: tuple[int, ...] = tuple(source.shape)
        self.dtype = np.dtype(source.dtype)
        self.ndim, self.size = len(self.shape), math.prod(self.shape)
        self.itemsize, self.nbytes = self.dtype.itemsize, self.size * self.dtype.itemsize

    def __repr__(self) -> str:
        return f"LazyArray(shape={self.shape}, dtype={self.dtype})"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[number] for number in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        box, within = _box_around(index, self.shape)
        lengths = [span.stop - span.start for span in box]
        if not all(lengths):
            return np.empty(lengths, self.dtype)[within]
        with self._guard():
            block = np.asarray(self._source[box])
        return block[within]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("The pixels are in a file, so an array of them is always a copy.")
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(one, LazyArray) for one in options.get("out", ())):
            raise ValueError("The pixels in a file are read-only; change a copy of them.")
        arrays = [np.asarray(one) if isinstance(one, LazyArray) else one for one in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_ARRAYS:
            raise AttributeError(f"Pixels in a file have no {name!r}; np.asarray reads them all.")
        if name == "T":
            return np.asarray(self).T
        # Asking whether there is such a method must not read the file.
        return lambda *values, **options: getattr(np.asarray(self), name)(*values, **options)


def _box_around(index: Any, shape: tuple[int, ...]) -> tuple[tuple[slice, ...], tuple[Any, ...]]:
    """The slices that hold all that `index` picks, and the index that picks it from those."""
    items = [
        one if one is None or one is ... or isinstance(one, slice) else np.asarray(one)
        for one in (index if isinstance(index, tuple) else (index,))
    ]
    unnamed = len(shape) - sum(map(_axes_taken, items))
    if unnamed < 0 or sum(one is ... for one in items) > 1:
        raise IndexError(f"too many indices for an array of {len(shape)} axes")
    box, within, axis = [slice(0, n) for n in shape], list[Any](), 0
    for one in items:
        relative = one
        if isinstance(one, slice):
            picked = range(shape[axis])[one]
            low, high = sorted((picked[0], picked[-1])) if picked else (0, -1)
            box[axis], relative = slice(low, high + 1), slice(None, None, picked.step)
        elif isinstance(one, np.ndarray) and not one.size and one.dtype.kind != "b":
            box[axis], relative = slice(0, 0), one.astype(int)
        elif isinstance(one, np.ndarray) and one.dtype.kind in "iu":
            if int(one.min()) < -shape[axis] or int(one.max()) >= shape[axis]:
                raise IndexError(
                    f"an index is out of bounds for axis {axis} with size {shape[axis]}"
                )
            places = one.astype(np.intp) % shape[axis]
            box[axis] = slice(int(places.min()), int(places.max()) + 1)
            relative = places - box[axis].start
        elif isinstance(one, np.ndarray) and one.dtype.kind != "b":
            raise IndexError("only whole numbers, slices, ..., None and masks are valid indices")
        within.append(relative)
        axis += unnamed if one is ... else _axes_taken(one)
    return tuple(box), tuple(within)


def _axes_taken(item: Any) -> int:
    if isinstance(item, np.ndarray) and item.dtype.kind == "b":
        return item.ndim
    return 0 if item is None or item is ... else 1
