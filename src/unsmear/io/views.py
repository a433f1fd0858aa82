"""Lazy arrays that rearrange or convert others. They hold no open file, so any worker can use them."""

import math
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
class Converted:
    """`convert`, which must pickle, of the same region of each of the `sources`."""

    convert: Callable[..., np.ndarray]
    sources: tuple[Any, ...]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sources[0].shape)

    def __getitem__(self, region: Region) -> np.ndarray:
        parts = (np.asarray(source[region]) for source in self.sources)
        return self.convert(*parts).astype(self.dtype, copy=False)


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
