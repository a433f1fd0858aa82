"""Lazy arrays that rearrange or convert others. They hold no open file, so any worker can use them."""

import itertools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.io.image import Image

Region = tuple[slice, ...]


def spans_of(region: Region, shape: Sequence[int]) -> list[range]:
    return [range(n)[span] for n, span in zip(shape, region, strict=True)]


@dataclass(frozen=True)
class Turned:
    """`source` with its axes in this `order`. An axis that is left out has a length of 1."""

    source: Any
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        spans, axes = dict(zip(self.order, region, strict=True)), range(len(self.source.shape))
        part = np.asarray(self.source[tuple(spans.get(axis, slice(0, 1)) for axis in axes)])
        dropped = [axis for axis in axes if axis not in spans]
        return part.transpose([*dropped, *self.order])[(0,) * len(dropped)]


@dataclass(frozen=True)
class Flipped:
    """`source`, backwards along one `axis`."""

    source: Any
    axis: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        length, span = self.shape[self.axis], spans_of(region, self.shape)[self.axis]
        mirrored = list(region)
        mirrored[self.axis] = slice(length - span.stop, length - span.start)
        return np.flip(self.source[tuple(mirrored)], self.axis)


@dataclass(frozen=True)
class Regrouped:
    """`source` in another `shape`. The last `kept` axes stay; those before count the same planes anew.

    With `period`, the source's planes come in runs of that many, of which the first `used` count.
    """

    source: Any
    shape: tuple[int, ...]
    kept: int
    period: int = 1
    used: int = 1

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.source.dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        spans, looped = spans_of(region, self.shape), len(self.shape) - self.kept
        stored = tuple(self.source.shape)[: len(self.source.shape) - self.kept]
        if not stored or not looped:  # one plane
            block = self.source[(*[slice(None)] * len(stored), *region[looped:])]
            return np.reshape(block, [len(span) for span in spans])
        numbers = np.ravel_multi_index(np.ix_(*spans[:looped]), self.shape[:looped]).ravel()
        numbers = numbers // self.used * self.period + numbers % self.used
        # Neighbours are read together, since each read may have to open the file.
        breaks = np.flatnonzero((np.diff(numbers) != 1) | (numbers[1:] % stored[-1] == 0)) + 1
        planes = np.empty((len(numbers), *map(len, spans[looped:])), self.dtype)
        for start, stop in itertools.pairwise([0, *breaks.tolist(), len(numbers)]):
            *outer, first = map(int, np.unravel_index(numbers[start], stored))
            run = (*(slice(at, at + 1) for at in outer), slice(first, first + stop - start))
            planes[start:stop] = self.source[(*run, *region[looped:])][(0,) * len(outer)]
        return planes.reshape([len(span) for span in spans])


@dataclass(frozen=True)
class Converted:
    """`convert`, which must pickle, of the same region of each of the `sources`."""

    convert: Callable[..., np.ndarray]
    sources: tuple[Any, ...]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sources[0].shape)

    def __getitem__(self, region: Region) -> np.ndarray:
        blocks = (np.asarray(source[region]) for source in self.sources)
        return self.convert(*blocks).astype(self.dtype, copy=False)


@dataclass(frozen=True)
class Stacked:
    """`sources` of one shape, along a new first axis."""

    sources: Sequence[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.sources), *self.sources[0].shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.sources[0].dtype)

    def __getitem__(self, region: Region) -> np.ndarray:
        return np.stack([np.asarray(source[region[1:]]) for source in self.sources[region[0]]])


@dataclass(frozen=True)
class Arrangement:
    """Where an image's axes go in a file: each stored axis is a group of them, slowest first."""

    shape: tuple[int, ...]
    groups: tuple[tuple[int, ...], ...]

    def lengths(self, shape: Sequence[int] | None = None) -> tuple[int, ...]:
        shape = shape or self.shape
        return tuple(math.prod(shape[axis] for axis in group) for group in self.groups)

    def stored(self, region: Region, values: np.ndarray) -> tuple[Region, np.ndarray]:
        """A tile or the whole image, and its region, as the file has them."""
        spans, lengths, starts = spans_of(region, self.shape), self.lengths(values.shape), []
        for group in self.groups:
            starts.append(0)
            for axis in group:
                starts[-1] = starts[-1] * self.shape[axis] + spans[axis].start
        turned = values.transpose([axis for group in self.groups for axis in group])
        return tuple(slice(a, a + n) for a, n in zip(starts, lengths, strict=True)), turned.reshape(
            lengths
        )


@dataclass(frozen=True)
class Arranged:
    """Takes regions in the image's order, and writes them to `target` in the file's."""

    target: Any
    arrangement: Arrangement

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        region, values = self.arrangement.stored(region, np.asarray(values))
        self.target[region] = values


def turned(image: Image, axes: str) -> Image:
    """`image` with these of its `axes`, in this order."""
    if axes == image.axes:
        return image
    order = tuple(image.axes.index(letter) for letter in axes)
    uncertainty = None if image.uncertainty is None else Turned(image.uncertainty, order)
    levels = tuple(Turned(level, order) for level in image.levels)
    return replace(
        image, data=Turned(image.data, order), axes=axes, uncertainty=uncertainty, levels=levels
    )


def regrouped(image: Image, lengths: dict[str, int], kept: int) -> Image:
    """`image` with axes of these `lengths` in place of all but its last `kept`, if they fit."""
    looped = len(image.axes) - kept
    if math.prod(lengths.values()) != math.prod(image.shape[:looped]):
        return image

    def view(source: Any) -> Any:
        shape = (*lengths.values(), *source.shape[looped:])
        return source if shape == tuple(source.shape) else Regrouped(source, shape, kept)

    axes = "".join(lengths) + image.axes[looped:]
    return replace(image, data=view(image.data), axes=axes, levels=tuple(map(view, image.levels)))


def as_written(image: Image, axes: Any) -> Image:
    """`image` with the `axes` that unsmear recorded in its file, unless it has changed since."""
    lengths = dict(zip(image.axes, image.shape, strict=True))
    if not (isinstance(axes, str) and re.fullmatch("[A-Z]+", axes) and len(set(axes)) == len(axes)):
        return image
    if any(n > 1 and axis not in axes for axis, n in lengths.items()):
        return image
    missing = {axis: 1 for axis in axes if axis not in lengths}
    return turned(regrouped(image, missing, len(image.axes)), axes)


def in_usual_order(image: Image) -> Image:
    """With the spatial axes as Z, Y, X, in which a microscope's PSF is fitted."""
    usual = iter(axis for axis in "ZYX" if axis in image.axes)
    return turned(image, "".join(next(usual) if axis in "ZYX" else axis for axis in image.axes))


def squeezed(image: Image) -> Image:
    """Without the axes of length 1 that a format always has, nor their steps."""
    axes = "".join(a for a, n in zip(image.axes, image.shape, strict=True) if n > 1 or a in "YX")
    sizes = {axis: size for axis, size in image.pixel_size.items() if axis in axes}
    return replace(
        turned(image, axes), pixel_size=sizes, time_step=image.time_step if "T" in axes else None
    )
