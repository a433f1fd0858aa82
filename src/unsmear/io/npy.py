"""NumPy's NPY."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from unsmear.io import limits
from unsmear.io.image import Image, guess_axes
from unsmear.io.raw import RawArray


class _Transposed:
    """An array in Fortran's order."""

    def __init__(self, stored: RawArray) -> None:
        self.stored, self.shape, self.dtype = stored, stored.shape[::-1], stored.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        return self.stored[region[::-1]].T


def read(path: Path) -> Image:
    with path.open("rb") as file:
        first = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            file
        )
        stored = RawArray(path, file.tell(), shape[::-1] if fortran else shape, dtype)
    if not dtype.hasobject:  # refused by the caller, unread
        limits.check_length(path, stored.offset + stored.nbytes)
    axes, notes = guess_axes(shape)
    return Image(_Transposed(stored) if fortran else stored, axes, notes=notes)


@contextmanager
def create(draft: Path, name: str, image: Image, dtype: np.dtype, record: str) -> Iterator[Any]:
    """The format has no room for metadata."""
    with draft.open("wb") as file:
        npy.write_array_header_1_0(
            file, {"descr": dtype.str, "fortran_order": False, "shape": image.shape}
        )
        target = RawArray(draft, file.tell(), image.shape, dtype)
        file.truncate(target.offset + target.nbytes)
    yield target
