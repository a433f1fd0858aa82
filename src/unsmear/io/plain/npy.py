"""NumPy's NPY."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from unsmear.io import limits
from unsmear.io.image import Image, Output, guess_axes
from unsmear.io.raw import RawArray
from unsmear.io.views import Turned


def read(path: Path) -> list[Image]:
    return [_image(path)]


def _image(path: Path) -> Image:
    with path.open("rb") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            file
        )
        stored = RawArray(path, file.tell(), shape[::-1] if fortran else shape, dtype)
    if not dtype.hasobject:  # refused by the caller, unread
        limits.check_length(path, stored.offset + stored.nbytes)
    axes, notes = guess_axes(shape)
    return Image(
        Turned(stored, tuple(range(len(shape))[::-1])) if fortran else stored, axes, notes=notes
    )


@contextmanager
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    """The format has no room for metadata."""
    image, dtype = outputs[0].image, outputs[0].dtype
    with draft.open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": image.shape}
        )
        target = RawArray(draft, file.tell(), image.shape, dtype)
        file.truncate(target.offset + target.nbytes)
    yield [target]
