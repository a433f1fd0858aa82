"""What is known of a layer: from our reader, from the file that another opened, or from the layer itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import UnsmearError
from unsmear.core.units import ARCSECOND, MICROMETRE, micrometres
from unsmear.io import ChannelInfo, Image, open_images
from unsmear.io.formats import recognise
from unsmear.io.optics import microscope

# The key in a layer's metadata.
ORIGIN = "unsmear_origin"
MOST_CHANNELS = 8
_WORDS = {"time": "T", "channel": "C", "channels": "C", "plane": "Z", "row": "Y", "column": "X"}


@dataclass(frozen=True)
class Origin:
    """`image` is the file's, with no pixels. The layer is its `channel` along the axis `split`, if any.

    It is that `number` among the file's images, which have these `names`.
    """

    image: Image
    channel: int | None = None
    path: str | None = None
    number: int = 0
    names: tuple[str, ...] = ()
    split: str = ""

    def of_channel(self, split: str, channel: int) -> "Origin":
        return replace(self, split=split, channel=channel) if split else self

    @property
    def axes(self) -> str:
        return self.image.axes.replace(self.split, "")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(
            n
            for axis, n in zip(self.image.axes, self.image.shape, strict=True)
            if axis != self.split
        )

    @property
    def guessed(self) -> bool:
        return any("--axes" in note for note in self.image.notes)

    @property
    def channels(self) -> list[ChannelInfo]:
        """Those that the layer holds, each with all that is known of its optics."""
        image = self.image
        count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
        listed = image.channels if len(image.channels) == count else [ChannelInfo()] * count
        numbers = [self.channel or 0] if self.split == "C" else range(count)
        return [replace(listed[n], optics=image.optics | listed[n].optics) for n in numbers]

    @property
    def info(self) -> ChannelInfo:
        return self.channels[0]

    def is_with(self, other: "Origin") -> bool:
        """Whether the two are channels of one image."""
        return bool(self.split) and self.image is other.image


def described(shape: tuple[int, ...], style: dict[str, Any], path: str | None) -> Origin:
    """The origin of a layer with this `style`, as napari gives it, that may have come from `path`."""
    own = style.get("metadata", {}).get(ORIGIN)
    if isinstance(own, Origin) and own.shape == shape:
        return own
    return (path and _from_file(shape, path)) or Origin(_from_style(shape, style), path=path)


def _from_file(shape: tuple[int, ...], path: str) -> Origin | None:
    found = recognise(Path(path))
    if found is None or found[0].name in ("PNG", "JPEG", "CSV"):  # read whole, and they say little
        return None
    try:
        images = open_images(path)
    except UnsmearError:
        return None
    for number, image in enumerate(images):
        kept = [
            (axis, n)
            for axis, n in zip(image.axes, image.shape, strict=True)
            if n > 1 or image.shape == shape
        ]
        if tuple(n for _, n in kept) == shape:
            outline = replace(
                image, data=np.broadcast_to(0, shape), axes="".join(a for a, _ in kept)
            )
            return Origin(outline.without_pixels(), path=path, number=number)
    return None


def _from_style(shape: tuple[int, ...], style: dict[str, Any]) -> Image:
    rgb = bool(style.get("rgb"))
    count = len(shape) - rgb
    words = [str(label).strip().lower() for label in style.get("axis_labels", ())]
    axes = "".join(_WORDS.get(word, word.upper() if len(word) == 1 else "?") for word in words)
    named = set(axes) <= set("TCZYX") and len(set(axes)) == count
    axes = axes if named else _guessed(shape[:count])
    scale, units = style.get("scale", [1.0] * count), style.get("units") or ["pixel"] * count
    # A scale of 1 with no unit is what napari gives a layer of unknown pixel size.
    factors = [micrometres(unit) or (set(np.abs(scale[-2:]).tolist()) != {1.0}) for unit in units]
    sizes = {
        a: abs(float(s)) * f
        for a, s, f in zip(axes, scale, factors, strict=True)
        if a in "ZYX" and f
    }
    notes = () if named or count < 3 else ("The axes are a guess (--axes).",)
    outline = np.broadcast_to(np.float32(0), shape)
    return Image(
        outline, axes + "S" * rgb, sizes, MICROMETRE if sizes else "", notes=notes
    ).without_pixels()


def _guessed(shape: tuple[int, ...]) -> str:
    """The shortest leading axis is the channels if it is short, and the last of the others is Z."""
    lead, letters = list(shape[:-2]), ["Z", "T", "A", "B", "D", "E", "F", "G"]
    channel = (
        int(np.argmin(lead))
        if lead and min(lead) <= (4 if len(lead) == 1 else MOST_CHANNELS)
        else -1
    )
    named = ["C" if axis == channel else letters.pop(0) for axis in reversed(range(len(lead)))]
    return "".join(reversed(named)) + "YX"


def is_of_sky(image: Image) -> bool:
    """A first guess, for showing an image before it has been surveyed."""
    return image.unit == ARCSECOND or ("fits" in image.headers and image.unit != MICROMETRE)


def doubt_about(axes: str, shape: tuple[int, ...]) -> str:
    """A sentence, if these axes are implausible."""
    lengths = dict(zip(axes.upper(), shape, strict=False))
    if lengths.get("C", 1) > MOST_CHANNELS and len(shape) > 2:
        return f"The axes {axes} would mean {lengths['C']} channels. Check them."
    if lengths.get("Z") == 2 and "C" not in lengths and math.prod(shape[:-2]) > 2:
        return f"The axes {axes} would mean stacks of two planes, which are more often channels."
    return ""


def combined(arrays: Sequence[Any], origins: Sequence[Origin], axes: str) -> Image:
    """One image of layers that have these `axes`. Several become its channels, on a new first axis."""
    data, channels = arrays[0], [one for origin in origins for one in origin.channels]
    if len(arrays) > 1:
        if "C" in axes:
            raise UnsmearError(
                "Layers that have a C axis of their own are restored or saved one by one."
            )
        data, axes = np.stack(arrays), "C" + axes
    first = origins[0].image
    count = data.shape[axes.index("C")] if "C" in axes and len(axes) == data.ndim else 1
    described_too = any(one != ChannelInfo() or one.optics or one.colour for one in channels)
    listed = channels if len(channels) == count and described_too else []
    return replace(first, data=data, axes=axes, notes=(), **microscope(listed))
