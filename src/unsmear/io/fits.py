"""Read FITS: the first image, or a named extension, of a plain or compressed file."""

import bz2
import gzip
import math
import warnings
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy import wcs
from astropy.io import fits

from unsmear.core.errors import FileError
from unsmear.core.units import ARCSECOND, MICROMETRE
from unsmear.io import limits
from unsmear.io.image import Image, micrometres
from unsmear.io.raw import RawArray

BLOCK = 2880
AXES_CARD = "UNSMAXES"
STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class Origin:
    """The header of an image, and the bytes `start` to `stop` that it takes in its file."""

    header: Any
    path: Path
    start: int
    stop: int

    @property
    def text(self) -> str:
        with warnings.catch_warnings(action="ignore"):
            return "\n".join(str(card).rstrip() for card in self.header.cards)


def open_stream(path: Path) -> IO[bytes]:
    """The file's bytes, unpacked if it is gzip or bzip2, whatever its name says."""
    with path.open("rb") as file:
        magic = file.read(2)
    opener: Any = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(magic, open)
    return opener(path, "rb")


@dataclass(frozen=True)
class _Scaled:
    """Stored values with BSCALE, BZERO and BLANK applied."""

    stored: Any
    scale: float
    zero: float
    blank: int | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.stored.shape)

    @property
    def dtype(self) -> np.dtype:
        unsigned = (self.stored.dtype.itemsize, self.scale, self.zero) == (2, 1, 32768)
        return np.dtype(np.uint16 if unsigned and self.blank is None else np.float32)

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        stored = self.stored[region]
        values = stored * np.float64(self.scale) + self.zero
        if self.blank is not None:
            values[stored == self.blank] = np.nan
        return values.astype(self.dtype)


@dataclass(frozen=True)
class _Tiles:
    """A tile-compressed image, of which only the tiles that a region touches are unpacked."""

    path: Path
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        with fits.open(self.path, memmap=False, do_not_scale_image_data=True) as file:
            return np.asarray(file[self.number].section[region])


def read(path: Path, extension: str | None = None) -> Image:
    unpacked = _unpack(path)
    # Real headers break the standard in many harmless ways, and astropy warns of each.
    with (
        warnings.catch_warnings(action="ignore"),
        path.open("rb") if unpacked is None else BytesIO(unpacked) as stream,
        fits.open(stream, memmap=False, do_not_scale_image_data=True) as file,
    ):
        number = _choose(path, file, extension)
        hdu, place = file[number], file.fileinfo(number)
        header, shape = hdu.header.copy(), tuple(hdu.shape)
        dtype = np.dtype(STORED_TYPES[header["BITPIX"]])
        length = math.prod(shape) * dtype.itemsize
        present = path.stat().st_size if unpacked is None else len(unpacked)
        last = file.fileinfo(len(file) - 1)
        limits.check_length(path, last["datLoc"] + max(last["datSpan"] - BLOCK + 1, 0), present)
        data: Any
        if isinstance(hdu, fits.CompImageHDU):
            limits.check_size(path, length, math.prod(map(int, hdu.tile_shape)) * dtype.itemsize)
            data = _Tiles(path, number, shape, dtype)
        else:
            limits.check_length(path, place["datLoc"] + length, present)
            if unpacked is None:
                data = RawArray(path, place["datLoc"], shape, dtype)
            else:
                data = np.ndarray(shape, dtype, unpacked, place["datLoc"])
        blank = header.get("BLANK") if dtype.kind != "f" else None
        scaling = (header.get("BSCALE", 1), header.get("BZERO", 0), blank)
        if scaling != (1, 0, None):
            data = _Scaled(data, *scaling)
        origin = Origin(header, path, place["hdrLoc"], place["datLoc"] + place["datSpan"])
        axes, notes = _axes(header, shape)
        return Image(data, axes, headers={"fits": origin}, notes=notes, **_pixel_size(header, axes))


def _unpack(path: Path) -> bytes | None:
    """The content of a gzip or bzip2 file; None for a plain one."""
    with open_stream(path) as stream:
        if not isinstance(stream, gzip.GzipFile | bz2.BZ2File):
            return None
        most = min(limits.most_unpacked(path), limits.MOST_AT_ONCE)
        parts: list[bytes] = []
        # Header by header, so that an absurd claim is refused before anything is unpacked for it.
        while (start := stream.read(BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
            text = start
            while not _has_end(text[-BLOCK:]):
                text += (block := stream.read(BLOCK))
                if not block or len(text) > limits.MIB * 4:
                    raise FileError(f"{path} has a FITS header with no end.")
            with warnings.catch_warnings(action="ignore"):
                length = fits.Header.fromstring(text).data_size_padded
            total = stream.tell() + length
            if total > most:
                limits.check_size(path, total, total)
            parts += [text, stream.read(length)]
        return b"".join(parts) or start


def _has_end(block: bytes) -> bool:
    return any(block[at : at + 8] == b"END     " for at in range(0, BLOCK, 80))


def _choose(path: Path, file: Any, extension: str | None) -> int:
    images = {n: hdu.name for n, hdu in enumerate(file) if hdu.is_image and hdu.shape}
    for number, name in images.items():
        if extension is None or extension.upper() in (str(number), name):
            return number
    if not images:
        raise FileError(f"{path} holds no image, or is truncated.")
    listed = ", ".join(f"{number} ({name})" for number, name in images.items())
    raise FileError(f"{path} has no image extension {extension!r}; it has {listed}.")


def _axes(header: Any, shape: tuple[int, ...]) -> tuple[str, tuple[str, ...]]:
    named = str(header.get(AXES_CARD, ""))
    if len(named) == len(shape):
        return named, ()
    axes = "GFEDBACTYX"[-len(shape) :]
    if math.prod(shape[:-2]) == 1:
        return axes, ()
    return axes, (
        f"The cube's planes are restored one by one ({axes}). For a Z stack, use --axes ZYX.",
    )


def _pixel_size(header: Any, axes: str) -> dict[str, Any]:
    sizes = {}
    for number, axis in enumerate(reversed(axes), 1):
        factor = micrometres(header.get(f"CUNIT{number}"))
        if axis in "ZYX" and factor and f"CDELT{number}" in header:
            sizes[axis] = abs(header[f"CDELT{number}"]) * factor
    if sizes:
        return {"pixel_size": sizes, "unit": MICROMETRE}
    if not any(key in header for key in ("CDELT1", "CD1_1", "CD1_2", "PC1_1", "PLTSCALE")):
        return {}
    try:
        sky = wcs.WCS(header).celestial
        across, down = 3600 * wcs.utils.proj_plane_pixel_scales(sky)
    except Exception:  # a missing or malformed WCS is carried over all the same
        return {}
    return {"pixel_size": {"X": float(across), "Y": float(down)}, "unit": ARCSECOND}
