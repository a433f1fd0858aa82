"""Open the images of a file, and turn its library's failures into one-line errors."""

import logging
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from traceback import walk_tb
from typing import Any

import numpy as np

from unsmear.core.errors import FileError, UnsmearError, one_line
from unsmear.io.formats import ANY_OTHER, is_folder, is_pattern, listed, recognise, split_part
from unsmear.io.image import Image
from unsmear.io.lazy import LazyArray
from unsmear.io.limits import MOST_DEPTH, OverLimit
from unsmear.io.views import Stacked

# What parsers and codecs raise when the bytes are wrong.
_OF_DAMAGE = (ValueError, EOFError, OSError, SyntaxError, ArithmeticError, struct.error, zlib.error)
_PARSERS = (
    "imagecodecs",
    "numcodecs",
    "astropy",
    "tifffile",
    "czifile",
    "liffile",
    "nd2",
    "rawpy",
    "_csv",
)


def open_images(name: str | PathLike[str]) -> list[Image]:
    """All of a file's images: its scenes, series, positions, wells or science extensions.

    Where the format allows, pixels are read only when `data` is sliced. A folder or pattern of
    numbered planes is one stack.
    """
    path, part = split_part(name)
    if is_folder(path) or is_pattern(path):
        return [_guarded(_stack(path), path, "stack")]
    if not path.exists():
        raise FileError(f"{path} does not exist.")
    kind = (recognise(path) or (ANY_OTHER,))[0]
    extension = [part] if part and kind.name == "FITS" else []
    with _reading(path, kind.name):
        images = import_module(f"unsmear.io.{kind.reader}").read(path.absolute(), *extension)
    if part and not extension:
        images = [_chosen(path, images, part)]
    return [_guarded(image, path, kind.name) for image in images]


def open_image(name: str | PathLike[str], image: str | int | None = None) -> Image:
    """One image of a file: the first, or that `image`, by its name or its number from 0."""
    images = open_images(name)
    if image is not None:
        return _chosen(Path(name), images, str(image))
    note = f"The file holds {len(images)} images; the first was read."
    return replace(images[0], notes=(*images[0].notes, note)) if len(images) > 1 else images[0]


def files_of(name: Path) -> list[Path]:
    """Every file that an input's pixels come from. One that cannot be read counts as itself alone."""
    path = split_part(name)[0]
    if is_folder(path) or is_pattern(path):
        return listed(path)
    kind = (recognise(path) or (None,))[0]
    if kind and (
        kind.name == "ICS" or (kind.reader == "tiff.reader" and ".ome" in path.name.lower())
    ):
        try:
            with _reading(path, kind.name):
                return sorted({path, *import_module(f"unsmear.io.{kind.reader}").files_of(path)})
        except FileError:
            pass
    return [path]


def _chosen(path: Path, images: list[Image], wanted: str) -> Image:
    if wanted.isdecimal() and int(wanted) < len(images):
        return images[int(wanted)]
    for image in images:
        if wanted.casefold() in (image.name.casefold(), image.name.partition(",")[0].casefold()):
            return image
    names = ", ".join(
        f"{number} ({image.name or 'unnamed'})" for number, image in enumerate(images[:12])
    )
    raise FileError(f"{path} has no image {wanted!r}; it has {names}{', …' * (len(images) > 12)}.")


def _stack(path: Path) -> Image:
    files = listed(path)
    pieces = [re.split(r"(\d+)", one.name) for one in files]
    numbers = [tuple(map(int, name[1::2])) for name in pieces]
    if len(files) < 2 or any(name[::2] != pieces[0][::2] for name in pieces):
        raise FileError(
            f"{path} holds no run of numbered planes. Choose one with a pattern, such as 'z*.tif'."
        )
    changing = [sorted(column) for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    if len(changing) != 1 or len(set(np.diff(changing[0]))) > 1:
        raise FileError(
            f"The files of {path} must differ in one number, which rises evenly. Is a plane missing?"
        )
    planes = [open_image(one) for _, one in sorted(zip(numbers, files, strict=True))]
    first = planes[0]
    if any((one.shape, one.data.dtype) != (first.shape, first.data.dtype) for one in planes):
        raise FileError(f"The planes of {path} differ in size or type.")
    axis = next((letter for letter in "ZT" if letter not in first.axes), "A")
    note = f"{len(planes)} files were stacked along {axis}. Change that with --axes."
    data = Stacked([one.data for one in planes])
    return Image(
        data,
        axis + first.axes,
        first.pixel_size,
        first.unit,
        None,
        first.channels,
        first.optics,
        notes=(note,),
        mosaic=first.mosaic,
    )


def _guarded(image: Image, path: Path, kind: str) -> Image:
    """With lazy pixels whose damage, found only when they are read, gets a clear error too."""
    if image.data.dtype.kind not in "buif":
        raise FileError(f"{path} holds {image.data.dtype} values; unsmear restores real numbers.")

    def lazy(pixels: Any) -> Any:
        if pixels is None or isinstance(pixels, np.ndarray):
            return pixels
        return LazyArray(pixels, partial(_reading, path, kind))

    return replace(
        image,
        data=lazy(image.data),
        uncertainty=lazy(image.uncertainty),
        levels=tuple(map(lazy, image.levels)),
    )


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (UnsmearError, MemoryError):
        raise
    except OverLimit as error:
        raise FileError(f"{path} is refused, since {error}.") from error
    except RecursionError:
        raise FileError(
            f"{path} is refused, since it is nested more than {MOST_DEPTH} deep."
        ) from None
    except (PermissionError, IsADirectoryError) as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:
        if _means_damage(error):
            raise FileError(
                f"{path} is truncated, damaged or not a {kind} file: {one_line(error)}."
            ) from error
        raise FileError(
            f"The reader of {kind} failed on {path}, which may well be sound ({type(error).__name__}: "
            f"{one_line(error)}). Upgrade unsmear and its libraries, or report this."
        ) from error


def _means_damage(error: Exception) -> bool:
    """A missing key or a failed check means that only within a parser, and not in our use of one."""
    *_, (frame, _) = walk_tb(error.__traceback__)
    module, ours = type(error).__module__, frame.f_globals.get("__name__", "").startswith("unsmear")
    of_its_own = module.startswith(_PARSERS) or "decompress" in str(error).lower()
    return (
        isinstance(error, _OF_DAMAGE)
        or of_its_own
        or (isinstance(error, LookupError | AssertionError) and not ours)
    )


# These log the damage that the errors above already name.
for _library in ("tifffile", "liffile", "czifile"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
