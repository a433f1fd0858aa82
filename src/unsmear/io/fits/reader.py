"""Read FITS: the science images of a plain or compressed file, each with its errors and flags."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from unsmear.core.errors import FileError
from unsmear.io import limits
from unsmear.io.fits import header as fits_header
from unsmear.io.fits.units import Unit, is_packed, open_stream, units_of, value_of
from unsmear.io.image import Image
from unsmear.io.libraries import without_warnings
from unsmear.io.optics import with_plain
from unsmear.io.raw import RawArray
from unsmear.io.uncertainty import uncertainty_from

STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# Extensions that describe a science image, by the kind of uncertainty that they are, if any.
_BESIDE = {
    "error": "ERR|ERRORS?|SIGMA|RMS|UNC|UNCERT",
    "variance": "VAR|VARIANCE|STAT",
    "weight": "WHT|WEIGHTS?|IVAR|INVVAR",
    "mask": "DQ|MASK|BPM|FLAGS?|QUAL|QUALITY",
    "other": "VAR_.*|CON|CTX|SAMP|TIME|AREA|EXP.*|COV.*|PSF|BKG|BACKGROUND|WCSDVARR|D2IMARR|WAVE.*",
}
# A plane that marks more of the measured pixels than this as bad means something else by its values.
MOST_BAD = 0.2


@dataclass(frozen=True)
class Origin:
    """The header of an image, the number of its unit in its file, and that file's primary header.

    There is no `path` if the file is not FITS, and only carries its keywords.
    """

    header: Any
    path: Path | None
    number: int
    primary: Any = None

    @property
    def text(self) -> str:
        cards = [*(self.primary.cards if self.primary else ()), *self.header.cards]
        with without_warnings():
            return "\n".join(str(card).rstrip() for card in cards)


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


def read(path: Path, extension: str | None = None) -> list[Image]:
    """The science images; or that `extension`, by its number, its name, or its name and version."""
    units = units_of(path)
    images = [unit for unit in units if unit.shape]
    if not images:
        raise FileError(f"{path} holds no image, or is truncated.")
    science = [unit for unit in images if unit.name == "SCI"]
    science = science or [
        unit
        for unit in images
        if not _kind(unit)
        and (len(unit.shape) == len(images[0].shape) or fits_header.AXES_CARD in unit.header)
    ]
    chosen = [_named(path, images, extension)] if extension else science or images[:1]
    with open_stream(path) as stream:
        content = stream.read(units[-1].stop) if is_packed(stream) else None
    with without_warnings():
        return [_image(path, unit, units, science, content) for unit in chosen]


def _kind(unit: Unit) -> str | None:
    kind = next((kind for kind, names in _BESIDE.items() if re.fullmatch(names, unit.name)), None)
    astropy = {"VarianceUncertainty": "variance", "InverseVariance": "weight"}
    # Rubin's masks flag every source that was detected.
    return (
        "other"
        if "MP_DETECTED" in unit.header
        else astropy.get(value_of(unit.header, "UTYPE"), kind)
    )


def _label(unit: Unit) -> str:
    return (
        f"{unit.name},{unit.version}" if "EXTVER" in unit.header else unit.name or str(unit.number)
    )


def _named(path: Path, images: list[Unit], extension: str) -> Unit:
    wanted = re.sub(r"\s*,\s*", ",", extension.strip().upper())
    for unit in images:
        if wanted in (str(unit.number), unit.name, f"{unit.name},{unit.version}"):
            return unit
    listed = ", ".join(f"{unit.number} ({_label(unit)})" for unit in images)
    raise FileError(f"{path} has no image extension {extension!r}; it has {listed}.")


def _pixels(path: Path, unit: Unit, content: bytes | None) -> tuple[Any, Any]:
    """The values, and the header that describes them."""
    header = unit.header
    data: Any
    if unit.is_tiled:
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as file:
            header, tile = file[unit.number].header.copy(), file[unit.number].tile_shape
    if header["BITPIX"] not in STORED_TYPES:
        raise ValueError(f"BITPIX is {header['BITPIX']}")
    dtype = np.dtype(STORED_TYPES[header["BITPIX"]])
    if unit.is_tiled:
        sizes = (math.prod(map(int, shape)) * dtype.itemsize for shape in (unit.shape, tile))
        limits.check_size(path, *sizes)
        data = _Tiles(path, unit.number, unit.shape, dtype)
    elif content is None:
        data = RawArray(path, unit.data, unit.shape, dtype)
    else:
        data = np.ndarray(unit.shape, dtype, content, unit.data)
    blank = value_of(header, "BLANK") if dtype.kind != "f" else None
    scaling = (float(value_of(header, "BSCALE", 1)), float(value_of(header, "BZERO", 0)), blank)
    return data if scaling == (1, 0, None) else _Scaled(data, *scaling), header


def _image(
    path: Path, unit: Unit, units: list[Unit], science: list[Unit], content: bytes | None
) -> Image:
    data, header = _pixels(path, unit, content)
    primary = units[0].header if unit.number else None
    axes, notes = fits_header.axes_of(header, unit.shape)
    notes += ("Header cards that break the FITS standard were mended.",) * unit.mended
    image = Image(
        data,
        axes,
        headers={"fits": Origin(header, path, unit.number, primary)},
        notes=notes,
        camera=fits_header.camera(primary or {}) | fits_header.camera(header),
        mosaic=fits_header.mosaic(header, unit.shape[-2]) if axes.endswith("YX") else None,
        name=_label(unit),
        **fits_header.calibration(header, axes),
    )
    image = replace(image, optics=fits_header.seeing(header, image.unit))
    image = with_plain(image, fits_header.kept_optics(header))
    if unit.number not in [one.number for one in science]:
        return image
    # Each follows its own science image, or else has its version.
    following = min([one.number for one in science if one.number > unit.number], default=len(units))
    versions = len({one.version for one in science}) == len(science) > 1
    beside = [
        one
        for one in units
        if one.shape == unit.shape
        and _kind(one) not in (None, "other")
        and (one.version == unit.version if versions else unit.number < one.number < following)
    ]
    return _with_uncertainty(image, [(one, _pixels(path, one, content)[0]) for one in beside])


def _with_uncertainty(image: Image, beside: list[tuple[Unit, Any]]) -> Image:
    middle = tuple(slice(max(n // 2 - 64, 0), n // 2 + 64) for n in image.shape[-2:])
    probe = (*[slice(0, 1)] * (len(image.shape) - 2), *middle)
    planes, notes = dict[str, Any](), list(image.notes)
    for unit, plane in beside:
        kind, pixels = str(_kind(unit)), image.data[probe]
        if kind in planes or (kind != "mask" and planes.keys() - {"mask"}):
            continue
        bad = np.isnan(uncertainty_from({kind: plane})[probe]) & np.isfinite(pixels) & (pixels != 0)
        if bad.mean() > MOST_BAD:
            notes.append(
                f"The extension {unit.name} marks too many pixels as bad, and was not used."
            )
        else:
            planes[kind] = plane
    return replace(
        image, uncertainty=uncertainty_from(planes) if planes else None, notes=tuple(notes)
    )
