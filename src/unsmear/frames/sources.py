"""Where frames come from: files, folders, videos and arrays. A source holds one frame or many."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError, InputError, ParameterError
from unsmear.frames.avi import Avi
from unsmear.io import Image, open_image
from unsmear.io.formats import is_folder, is_pattern, listed
from unsmear.io.vendors import ser
from unsmear.pipeline.api import as_source
from unsmear.pipeline.axes import Layout

VIDEOS = (".avi", ".ser")
Opener = Callable[[Path], Image]


@dataclass(frozen=True)
class Source:
    """`count` frames of one `shape`, with these `axes`. A file is opened anew for each use."""

    name: str
    content: Path | Avi | Image
    count: int
    shape: tuple[int, ...]
    axes: str
    opener: Opener
    stated_axes: str | None = None
    uncertainty: Any = None

    @classmethod
    def of(cls, item: Any, name: str, axes: str | None, opener: Opener, alone: bool) -> "Source":
        """If it is `alone`, it must hold several frames, so a first axis of planes counts them."""
        if isinstance(item, Path) and item.suffix.lower() == ".avi":
            video = Avi.open(item.absolute())
            first = video.first()
            return cls(name, video, video.count, first.shape, first.axes, opener)
        image = opener(item) if isinstance(item, Path) else _as_image(item, axes, alone)
        letters = Layout.of(image.shape, axes or image.axes).axes
        if alone and not axes and "T" not in letters:
            letters = letters.replace("Z", "T")
        lengths = dict(zip(letters, image.shape, strict=True))
        count = lengths.pop("T", 1)
        if min(lengths.get("Y", 1), lengths.get("X", 1)) == 1:
            raise InputError(f"{name} has no rows and columns; frames are planes or stacks.")
        content = item.absolute() if isinstance(item, Path) else image
        return cls(name, content, count, tuple(lengths.values()), "".join(lengths), opener, letters)

    @property
    def is_video(self) -> bool:
        path = self.content.path if isinstance(self.content, Avi) else self.content
        return isinstance(path, Path) and path.suffix.lower() in VIDEOS

    def checked(self, uncertainty: Any) -> Any:
        """An `uncertainty` that the user gives, with the frames along its first axis."""
        given = as_source(uncertainty)
        if tuple(given.shape) == self.shape:
            return np.broadcast_to(given, (self.count, *self.shape))
        if isinstance(self.content, Image) and tuple(given.shape) == self.content.shape:
            return np.moveaxis(given, str(self.stated_axes).index("T"), 0)
        raise InputError(
            f"The uncertainty has the shape {tuple(given.shape)}, and a frame has {self.shape}."
        )

    def name_of(self, number: int) -> str:
        if self.count == 1:
            return self.name
        return f"{self.name}, frame {number}" if self.name else f"Frame {number}"

    def read(self, numbers: Sequence[int]) -> Iterator[Image | FileError]:
        """The frames with these rising `numbers`, or an error for each that cannot be read."""
        for number, image in zip(numbers, self._read(numbers), strict=True):
            if self.uncertainty is None or isinstance(image, FileError):
                yield image
            else:
                yield replace(image, uncertainty=np.asarray(self.uncertainty[number]))

    def _read(self, numbers: Sequence[int]) -> Iterator[Image | FileError]:
        if isinstance(self.content, Avi):
            for pixels in self.content.read(numbers):
                yield pixels if isinstance(pixels, FileError) else self._of_video(pixels)
            return
        image = self.opener(self.content) if isinstance(self.content, Path) else self.content
        for number in numbers:
            try:
                yield replace(
                    image,
                    data=self._frame(image.data, number),
                    axes=self.axes,
                    uncertainty=self._frame(image.uncertainty, number),
                )
            except FileError as error:
                yield error

    def _of_video(self, pixels: np.ndarray) -> Image | FileError:
        if pixels.shape[:2] != self.shape[:2]:
            return FileError("Its size differs from that of the first frame.")
        return Image(pixels[..., 0] if pixels.ndim > len(self.shape) else pixels, self.axes)

    def _frame(self, data: Any, number: int) -> np.ndarray | None:
        if data is None:
            return None
        assert self.stated_axes is not None
        at = tuple(slice(number, number + 1) if a == "T" else slice(None) for a in self.stated_axes)
        return np.asarray(data[at]).reshape(self.shape)


def items_of(frames: Any) -> list[Any]:
    """The files, arrays and images that `frames` stands for."""
    single = isinstance(frames, str | PathLike | Image) or hasattr(frames, "shape")
    if not (single or isinstance(frames, Iterable)):
        raise ParameterError("frames must be an array, a file, or a list of those.")
    items: list[Any] = []
    for item in [frames] if single else frames:
        if not isinstance(item, str | PathLike):
            items.append(item)
        elif is_folder(path := Path(item)) or is_pattern(path):
            found = listed(path) or _avis_in(path)
            if not found:
                raise FileError(f"There are no images in {path}.")
            items += found
        else:
            items.append(path)
    return items


def _avis_in(path: Path) -> list[Path]:
    found = path.iterdir() if path.is_dir() else path.parent.glob(path.name)
    return sorted(one for one in found if one.suffix.lower() == ".avi")


def sources_of(
    items: Sequence[Any], axes: str | None, opener: Opener = open_image
) -> tuple[list[Source], list[tuple[str, str]]]:
    """The sources that can be opened, and the name and the fault of each of the rest."""
    sources, faults, alone = [], [], len(items) == 1
    names = [item.name for item in items if isinstance(item, Path)]
    distinct = len(set(names)) == len(names)
    for number, item in enumerate(items):
        name = "" if alone else f"Frame {number}"
        if isinstance(item, Path):
            name = item.name if distinct else str(item)
        try:
            source = Source.of(item, name or "The array", axes, opener, alone)
        except (FileError, InputError) as error:
            if rest := _rest_of_ser(item, name, error):
                sources.append(rest)
                faults.append((f"The end of {name}", str(error)))
                continue
            if alone or (isinstance(item, Path) and not item.exists() and "[" not in item.name):
                raise
            faults.append((name, str(error)))
            continue
        sources.append(replace(source, name=name))
        if isinstance(video := source.content, Avi) and video.promised > video.count:
            lost = f"The file is cut short, after {video.count} of its {video.promised} frames."
            faults.append((f"The end of {name}", lost))
    return sources, faults


def _rest_of_ser(item: Any, name: str, error: Exception) -> Source | None:
    """A recording that was broken off still has its whole frames."""
    if not (isinstance(item, Path) and item.suffix.lower() == ".ser" and "truncated" in str(error)):
        return None
    try:
        return Source.of(item, name, None, _cut_ser, True)
    except (FileError, InputError, ValueError):
        return None


def _cut_ser(path: Path) -> Image:
    return ser.read(path, cut=True)[0]


def _as_image(item: Any, axes: str | None, alone: bool) -> Image:
    if isinstance(item, Image):
        return item
    data = as_source(item)
    shape = tuple(data.shape)
    if axes is None and alone and len(shape) > 2:
        axes = "T" + Layout.of(shape[1:]).axes
    return Image(data, Layout.of(shape, axes).axes)
