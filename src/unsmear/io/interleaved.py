"""Channels that were saved as one run of planes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.core.errors import InputError
from unsmear.io.image import Image


def split_channels(image: Image, count: int) -> Image:
    """`image`, whose planes take turns among `count` channels, with those on an axis of their own."""
    axis = image.axes.find("Y") - 1
    if axis < 0 or "C" in image.axes:
        raise InputError(
            f"Only a run of planes with no channels can be split, and these axes are {image.axes}."
        )
    if image.shape[axis] % count:
        raise InputError(f"{image.shape[axis]} planes do not divide among {count} channels.")
    axes = image.axes[: axis + 1] + "C" + image.axes[axis + 1 :]
    return replace(image, data=_Split(image.data, axis, count), axes=axes, channels=())


@dataclass(frozen=True)
class _Split:
    source: Any
    axis: int
    count: int

    @property
    def dtype(self) -> np.dtype:
        return self.source.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        shape, axis = self.source.shape, self.axis
        return (*shape[:axis], shape[axis] // self.count, self.count, *shape[axis + 1 :])

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        axis = self.axis
        start, stop, _ = region[axis].indices(self.shape[axis])
        planes = slice(start * self.count, stop * self.count)
        run = np.asarray(self.source[(*region[:axis], planes, *region[axis + 2 :])])
        run = run.reshape(*run.shape[:axis], -1, self.count, *run.shape[axis + 1 :])
        return run[(*[slice(None)] * (axis + 1), region[axis + 1])]
