"""An image with what its file says about it, whatever the format."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unsmear.io.limits import MOST_AXES, OverLimit


@dataclass(frozen=True)
class ChannelInfo:
    """A channel's name, and its emission and excitation wavelengths in nanometres.

    `colour` is how it is shown, as RRGGBB. `optics` holds what differs from the image's `optics`,
    and `transmitted` is true of bright-field, phase and DIC channels.
    """

    name: str | None = None
    emission: float | None = None
    excitation: float | None = None
    colour: str | None = field(default=None, compare=False)
    optics: dict[str, Any] = field(default_factory=dict, compare=False)
    transmitted: bool = False


@dataclass(frozen=True)
class _Outline:
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Image:
    """Pixels and metadata.

    Attributes
    ----------
    data
        An array. That of an opened file may be read-only, and read a region only when it is indexed.
    axes
        One OME-TIFF letter for each axis.
    pixel_size, unit
        The spacing along each spatial axis that has one, in `MICROMETRE` or `ARCSECOND`; with no
        unit, in whatever the file meant.
    time_step
        Seconds between frames.
    optics
        "numerical_aperture", "immersion_index", "sample_index", "confocal", "modality" and "pinhole"
        (in Airy units), as far as the file gives them.
    headers
        The file's own metadata, by kind, for a writer to carry over.
    notes
        What the reader assumed.
    camera
        "gain" in electrons for each count, "read_noise" in electrons and "saturation" in counts, as
        far as the file gives them.
    mosaic
        For a raw colour mosaic, the colours of its first two rows, such as "RGGB".
    uncertainty
        Like `data`: each pixel's standard deviation, which is NaN for a bad one and negative if it is not
        known; or None.
    name
        Which of its file's images this is, if there are several.
    position
        Where on the stage it lies, along each spatial axis for which that is known, in µm.
    levels
        Like `data`: the coarser levels of the file's pyramid.
    skew
        For a stage scan, the degrees between the light sheet and the stage's travel. The Z size is then
        the stage's step.
    """

    data: Any
    axes: str
    pixel_size: dict[str, float] = field(default_factory=dict)
    unit: str = ""
    time_step: float | None = None
    channels: tuple[ChannelInfo, ...] = ()
    optics: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    camera: dict[str, float] = field(default_factory=dict)
    mosaic: str | None = None
    uncertainty: Any = None
    name: str = ""
    position: dict[str, float] = field(default_factory=dict)
    levels: tuple[Any, ...] = ()
    skew: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    def optics_of(self, channel: int) -> dict[str, Any]:
        """All that is known of one channel's microscope, named as the parameters of `optics` are."""
        own = self.channels[channel] if channel < len(self.channels) else ChannelInfo()
        facts = (
            self.optics | {"wavelength": own.emission, "excitation": own.excitation} | own.optics
        )
        return {name: value for name, value in facts.items() if value is not None}

    def read(self) -> np.ndarray:
        """All of the pixels."""
        return np.asarray(self.data[(slice(None),) * len(self.shape)])

    def without_pixels(self) -> "Image":
        """The shape and metadata alone, which are cheap to send to a worker."""
        return replace(
            self, data=_Outline(self.shape, self.data.dtype), uncertainty=None, levels=()
        )

    def with_axes(self, axes: str | None) -> "Image":
        """The image with the user's `axes`, if any, in place of the file's."""
        if axes is None:
            return self
        notes = tuple(note for note in self.notes if "--axes" not in note)
        return replace(self, axes=axes.upper(), notes=notes)

    def header_text(self) -> str:
        """The original header as text, for a format that has no place for its fields."""
        if "fits" in self.headers:
            return str(self.headers["fits"].text)
        fields = {**self.headers.get("text", {}), **self.headers.get("imagej", {})}
        return "\n".join(
            f"{k} = {v}" for k, v in fields.items() if isinstance(v, str | int | float)
        )


@dataclass(frozen=True)
class Output:
    """An image to write: its shape and metadata, the type to store, and the JSON of how it was made.

    `blank` is the stored value that stands for NaN, in a format of whole numbers that has one.
    """

    image: Image
    dtype: np.dtype
    record: str
    blank: int | None = None


def lettered(names: Iterable[str]) -> str:
    """One letter for each axis. An unknown or repeated one gets a letter that is looped over."""
    names, letters = list(names), ""
    if len(names) > MOST_AXES:
        raise OverLimit(f"it has more than {MOST_AXES} axes")
    for name in names:
        known = len(name) == 1 and name.isascii() and name.isupper() and name not in letters + "QI"
        letters += (
            name if known else next(c for c in "ELABDFGHJKMNOPUVW" if c not in [*letters, *names])
        )
    return letters


def guess_axes(shape: tuple[int, ...], known: str = "") -> tuple[str, tuple[str, ...]]:
    """Axes for a file that names none or some (the others being Q), and a note on the guess."""
    if len(shape) > MOST_AXES:
        raise OverLimit(f"it has more than {MOST_AXES} axes")
    if not known:
        colour = len(shape) > 2 and shape[-1] in (3, 4)
        known = ("YX" + "S" * colour).rjust(len(shape), "Q")[-len(shape) :]
    free = [letter for letter in "ZCTABDEFGHJKLMNO" if letter not in known]
    letters = list(known)
    for position in reversed(range(len(letters))):
        if letters[position] in "QI" and free:
            letters[position] = free.pop(0)
    axes = "".join(letters)
    if axes == known:
        return axes, ()
    return axes, (f"The file does not name its axes; {axes} was assumed. Change it with --axes.",)
