"""Read the frames of an AVI file, through PyAV."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError, one_line
from unsmear.io import Image
from unsmear.io.libraries import library


@dataclass(frozen=True)
class Avi:
    """A video of `count` whole frames, of the `promised` that its header names.

    Decoding can begin at the frames `keys`, which have the time `stamps`.
    """

    path: Path
    count: int
    promised: int
    keys: Sequence[int]
    stamps: Sequence[int]

    @classmethod
    def open(cls, path: Path) -> "Avi":
        keys, stamps, count = [0], [0], 0
        with _video(path) as (container, stream):
            # Frames that are stored out of order can be counted only from the start.
            in_order = not stream.codec_context.has_b_frames
            for packet in container.demux(stream):
                if packet.size and not packet.is_corrupt:
                    if count and in_order and packet.is_keyframe and packet.dts is not None:
                        keys.append(count)
                        stamps.append(packet.dts)
                    count += 1
            cut = stream.frames > count and path.stat().st_size < _stated_size(path)
            promised = stream.frames if cut else count
        if not count:
            raise FileError(f"{path} holds no whole frame.")
        return cls(path, count, promised, keys, stamps)

    def first(self) -> Image:
        pixels = next(self.read([0]))
        if isinstance(pixels, FileError):
            raise pixels
        # Many programs store a grey camera's frames as three equal colours.
        if pixels.ndim == 3 and (pixels == pixels[..., :1]).all():
            pixels = pixels[..., 0]
        return Image(pixels, "YXS"[: pixels.ndim])

    def read(self, numbers: Sequence[int]) -> Iterator[np.ndarray | FileError]:
        """The frames with these rising `numbers`, or an error for each that cannot be decoded."""
        with _video(self.path) as (container, stream):
            frames, at = _decoded(container, stream), 0
            for number in numbers:
                key = bisect_right(self.keys, number) - 1
                if self.keys[key] > at:
                    container.seek(self.stamps[key], stream=stream)
                    frames, at = _decoded(container, stream, self.stamps[key]), self.keys[key]
                for _ in range(number + 1 - at):
                    frame = next(frames, None)
                at = number + 1
                yield FileError("It is damaged.") if frame is None else _pixels(frame)


def _stated_size(path: Path) -> int:
    with path.open("rb") as file:
        return int.from_bytes(file.read(8)[4:], "little") + 8


def _decoded(container: Any, stream: Any, since: int = 0) -> Iterator[Any]:
    """Each frame from the time stamp `since`, or None for a damaged one."""
    import av

    for packet in container.demux(stream):
        if packet.dts is not None and (not packet.size or (since and packet.dts < since)):
            continue
        try:
            yield from packet.decode()
        except av.FFmpegError:
            yield None


def _pixels(frame: Any) -> np.ndarray:
    form = frame.format
    deep = form.components[0].bits > 8
    if form.name.startswith("gray"):
        return np.asarray(frame.to_ndarray(format="gray16le" if deep else "gray"))
    return np.asarray(frame.to_ndarray(format="rgb48le" if deep else "rgb24"))


def _opened(av: Any, name: str) -> Any:
    try:
        return av.open(name, format="avi", metadata_errors="replace")
    except TypeError:  # the newest PyAV has no such argument
        return av.open(name, format="avi")


@contextmanager
def _video(path: Path) -> Iterator[tuple[Any, Any]]:
    advice = f'Reading {path} needs an extra. In unsmear\'s folder, run: pip install ".[video]"'
    av = library("av", path, advice)
    if not path.is_file():
        raise FileError(f"{path} does not exist.")
    try:
        # With the format named, FFmpeg follows no playlist that merely has this suffix.
        with _opened(av, str(path.absolute())) as container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise FileError(f"{path} holds no video that FFmpeg can decode.")
            yield container, container.streams.video[0]
    except av.FFmpegError as error:
        reason = error.strerror or one_line(error)
        raise FileError(f"{path} is truncated, damaged or not an AVI file: {reason}.") from error
