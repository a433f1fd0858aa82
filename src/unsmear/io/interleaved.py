"""Channels that were saved as one run of planes."""

from dataclasses import replace

from unsmear.core.errors import InputError
from unsmear.io.image import Image
from unsmear.io.views import regrouped


def split_channels(image: Image, count: int) -> Image:
    """`image`, whose planes take turns among `count` channels, with those on an axis of their own."""
    axis = image.axes.find("Y") - 1
    if axis < 0 or "C" in image.axes:
        raise InputError(
            f"Only a run of planes with no channels can be split, and these axes are {image.axes}."
        )
    if image.shape[axis] % count:
        raise InputError(f"{image.shape[axis]} planes do not divide among {count} channels.")
    lengths = dict(zip(image.axes[:axis], image.shape, strict=False))
    lengths |= {image.axes[axis]: image.shape[axis] // count, "C": count}
    return replace(regrouped(image, lengths, len(image.axes) - axis - 1), channels=())
