"""Choose a format by a file's name, and turn its library's failures into one-line errors."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError, UnsmearError, one_line
from unsmear.io.image import Image

ALL_TYPES = ("float32", "float64", "uint8", "uint16", "int16", "int32")


@dataclass(frozen=True)
class Format:
    """The modules of `unsmear.io` that read and write one format. They load on first use."""

    name: str
    suffixes: tuple[str, ...]
    reader: str
    writer: str | None = None
    types: tuple[str, ...] = ALL_TYPES


_FITS = (*(f".{a}{b}" for a in ("fits", "fit", "fts") for b in ("", ".gz", ".bz2", ".fz")), ".fz")
FORMATS = (
    Format(
        "TIFF", (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf", ".tf8", ".lsm"), "tiff", "tiff"
    ),
    Format("FITS", _FITS, "fits", "fits_writer"),
    Format("PNG", (".png",), "picture", "picture", ("uint8", "uint16")),
    Format("JPEG", (".jpg", ".jpeg"), "picture"),
    Format("Zarr", (".ome.zarr", ".zarr"), "ome_zarr", "ome_zarr"),
    Format("NPY", (".npy",), "npy", "npy"),
    Format("CSV", (".csv", ".tsv", ".txt", ".dat"), "spectra", "spectra"),
    Format("CZI, ND2 or LIF", (".czi", ".nd2", ".lif"), "microscopes"),
)


def recognise(path: Path) -> tuple[Format, str] | None:
    """The format that a name stands for, and the name without its suffix."""
    for candidate in FORMATS:
        for suffix in candidate.suffixes:
            if path.name.lower().endswith(suffix):
                return candidate, path.name[: -len(suffix)]
    if is_zarr(path):
        return next(candidate for candidate in FORMATS if candidate.name == "Zarr"), path.name
    return None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def output_suffix(source: Path) -> str:
    """The suffix that keeps a file's format, or the nearest that can be written."""
    kind, stem = recognise(source) or (None, source.name)
    suffix = source.name[len(stem) :].lower()
    if kind is None or kind.writer is None or suffix == ".lsm":
        return ".png" if kind and kind.name == "JPEG" else ".ome.tif"
    return ".fits" if suffix.endswith(".fz") else suffix or ".zarr"


def split_part(name: str | PathLike[str]) -> tuple[Path, str | None]:
    """``file.fits[SCI]`` as the file, and the extension within it."""
    path = Path(name)
    found = re.fullmatch(r"(.+)\[([^\[\]]+)\]", path.name)
    return (path.with_name(found[1]), found[2]) if found and not path.exists() else (path, None)


def open_image(name: str | PathLike[str]) -> Image:
    """Open an image. Where the format allows, pixels are read only when `data` is sliced."""
    path, part = split_part(name)
    if not path.exists():
        raise FileError(f"{path} does not exist.")
    found = recognise(path)
    if found is None:
        known = ", ".join(candidate.name for candidate in FORMATS)
        raise FileError(f"{path} has no suffix that unsmear reads. It reads {known}.")
    kind = found[0]
    if part and kind.name != "FITS":
        raise FileError(f"{name}: only a FITS file takes an extension in brackets.")
    with _reading(path, kind.name):
        module = import_module(f"unsmear.io.{kind.reader}")
        image: Image = module.read(path.absolute(), *[part] * bool(part))
    if image.data.dtype.kind not in "buif":
        raise FileError(f"{path} holds {image.data.dtype} values; unsmear restores real numbers.")
    if isinstance(image.data, np.ndarray):
        return image
    return replace(image, data=_Guarded(image.data, path, kind.name))


def writer_for(path: Path, image: Image | None = None) -> Format:
    """The format in which `path` would be written; an error if it cannot be, or not for `image`."""
    found = recognise(path)
    if found is None or found[0].writer is None or path.name.lower().endswith((".fz", ".lsm")):
        known = ", ".join(f.suffixes[0].replace(".ome", "") for f in FORMATS if f.writer)
        raise FileError(f"Cannot write {path}: end its name with one of {known}.")
    if image is not None:
        module = import_module(f"unsmear.io.{found[0].writer}")
        if hasattr(module, "check"):
            module.check(str(path), image)
    return found[0]


@contextmanager
def create_image(path: Path, image: Image, dtype: np.dtype, record: str) -> Iterator[Any]:
    """Yield an array-like to fill by slices. `path` appears only if the block ends without error.

    The file gets the shape and metadata of `image`, and `record`, the JSON of how it was made.
    """
    module = import_module(f"unsmear.io.{writer_for(path, image).writer}")
    if not hasattr(module, "create"):
        raise FileError(f"Cannot write {path}: only a restored image is written as Zarr.")
    with (
        atomic_path(path) as draft,
        module.create(draft.absolute(), path.name, image, dtype, record) as target,
    ):
        yield target


@dataclass(frozen=True)
class _Guarded:
    """Lazy pixels whose damage, found only when they are read, gets a clear error too."""

    pixels: Any
    path: Path
    kind: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.pixels.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.pixels.dtype)

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        with _reading(self.path, self.kind):
            return np.asarray(self.pixels[region])


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (UnsmearError, MemoryError):
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise FileError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # each codec has its own kinds
        raise FileError(
            f"{path} is truncated, damaged or not a {kind} file: {one_line(error)}."
        ) from error


# tifffile logs the damage that the errors above already name.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
