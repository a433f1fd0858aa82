"""Read the images that settings name: a PSF on the image's own grid, a field of PSFs, a mask."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError, ParameterError, one_line
from unsmear.core.field import PsfField
from unsmear.io import Image, open_image
from unsmear.io.limits import check_size
from unsmear.io.nested import parse_settings
from unsmear.io.text import read_text
from unsmear.pipeline.geometry.leaning import lean_of, sheared, shift_for
from unsmear.psf.prepare import cleaned_bead
from unsmear.psf.resample import resampled

LISTINGS = (".toml", ".json")


@dataclass(frozen=True)
class FieldFiles:
    """A PSF file for each position. `listing` is the file that says so, if any."""

    files: tuple[Path, ...]
    positions: Any
    listing: Path | None = None

    @classmethod
    def of(cls, table: Any, folder: Path, listing: Path | None = None) -> "FieldFiles":
        names = table.get("files") if isinstance(table, dict) else None
        if (
            not isinstance(names, list)
            or set(table) != {"files", "positions"}
            or not all(isinstance(n, str) for n in names)
        ):
            raise ParameterError("A field of PSFs has two lists, and no more: files and positions.")
        return cls(
            tuple(folder / Path(n.replace("\\", "/")).expanduser() for n in names),
            table["positions"],
            listing,
        )

    @classmethod
    def load(cls, path: Path) -> "FieldFiles":
        if not path.is_file():
            raise FileError(f"{path} does not exist.")
        try:
            table = parse_settings(read_text(path)[0], as_json=path.suffix.lower() == ".json")
        except ValueError as error:
            raise FileError(f"{path} is no list of PSFs: {one_line(error)}.") from error
        return cls.of(table, path.parent, path)


def array_from(path: Path) -> np.ndarray | dict[int, np.ndarray]:
    """A mask or a reference; one for each channel if it has them."""
    return _by_channel(*_grey(open_image(path), path))


def psf_from(named: Path | FieldFiles, image: Image | None, notes: list[str]) -> Any:
    """The PSF or `PsfField`, or one for each channel, with the axes and pixel size of `image`."""
    if isinstance(named, FieldFiles):
        psfs = [psf_from(path, image, notes) for path in named.files]
        if not all(isinstance(psf, np.ndarray) for psf in psfs):
            raise ParameterError(
                "Each file of a field holds one PSF. Give each channel a field of its own."
            )
        return PsfField(psfs, named.positions)
    stored = open_image(named)
    (pixels, axes), grid = _grey(stored, named), _grid_in(stored)
    guessed = any("--axes" in note for note in stored.notes)
    if (
        guessed
        and "fits" in stored.headers
        and len(axes) == 3
        and "Z" not in axes
        and (image is None or "C" not in image.axes or axes[0] != "C")
    ):
        axes = "ZYX"  # a FITS cube
    if image is not None:
        factors = _factors(stored, axes, image)
        if image.skew and axes.endswith("ZYX") and {"Z", "X"} <= image.pixel_size.keys():
            pixels, factors[-3] = _for_a_scan(pixels, factors, "Z" in stored.pixel_size, image)
        elif set(axes) <= set("ZYX") and not np.allclose(factors, 1, rtol=0.01):
            pixels = cleaned_bead(pixels)
        pixels = _on_grid(pixels, factors, named, notes)
        ours, theirs = (
            [a for a in letters if a in "ZYX" and a in axes] for letters in (axes, image.axes)
        )
        if not guessed and ours != theirs and set(ours) == set(theirs):
            wanted = [a for a in axes if a not in ours] + theirs
            pixels, axes = pixels.transpose([axes.index(a) for a in wanted]), "".join(wanted)
    found = _by_channel(pixels, axes)
    if grid is None:
        return found
    if isinstance(found, dict):
        return {channel: PsfField(psfs, *grid) for channel, psfs in found.items()}
    return PsfField(found, *grid)


def _grid_in(image: Image) -> tuple[Any, Any] | None:
    """The positions and frame in the record of a grid that unsmear has saved."""
    text = image.headers.get("ome", "") + image.header_text().replace("\nHISTORY ", "")
    found = re.search(r'"psf_grid":(\[\[\[[^"]*?\]\],\[[\d,]*\]\])', re.sub(r"\s", "", text))
    return tuple(json.loads(found[1])) if found else None


def _factors(psf: Image, axes: str, image: Image) -> list[float]:
    shared = psf.pixel_size.keys() & image.pixel_size.keys() if psf.unit == image.unit != "" else ()
    header = psf.headers["fits"].header if "fits" in psf.headers else {}
    finer = header.get("OVERSAMP") if type(header.get("OVERSAMP")) in (int, float) else 1
    return [
        psf.pixel_size[a] / image.pixel_size[a]
        if a in shared
        else 1 / (finer or 1)
        if a in "YX"
        else 1.0
        for a in axes
    ]


def _for_a_scan(
    psfs: np.ndarray, factors: list[float], has_step: bool, image: Image
) -> tuple[np.ndarray, float]:
    """The PSFs upright, and their step over that of the upright `image`.

    A PSF that leans was scanned too, and its lean tells its step. Any other has the step that it states.
    """
    angle, sizes = math.radians(image.skew or 0), image.pixel_size
    own = sizes["Z"] * math.cos(angle) / sizes["X"] / factors[-1]
    each = [cleaned_bead(one, compact=True) for one in psfs.reshape(-1, *psfs.shape[-3:])]
    axis = max((2, 1), key=lambda axis: abs(lean_of(each[0], axis)))
    if not (shift := shift_for(each[0], axis, [own * factors[-3], own])):
        return np.reshape(each, psfs.shape), factors[-3] / (abs(math.sin(angle)) if has_step else 1)
    return np.reshape([sheared(one, axis, shift) for one in each], psfs.shape), abs(shift / own)


def _on_grid(psf: np.ndarray, factors: list[float], path: Path, notes: list[str]) -> np.ndarray:
    if np.allclose(factors, 1, rtol=0.01):
        return psf
    if not all(0.02 < factor < 20 for factor in factors):
        raise ParameterError(
            f"{path} has a pixel size far from the image's; correct one of the two."
        )
    factor = next(one for one in reversed(factors) if abs(one - 1) > 0.01)
    notes.append(f"{path.name} has another pixel size, and was resampled by {factor:.3g}.")
    shape = tuple(
        n if f == 1 else 2 * int(np.ceil(f * (n // 2))) + 1
        for n, f in zip(psf.shape, factors, strict=True)
    )
    return resampled(np.nan_to_num(psf), factors, shape) if np.nansum(psf) > 0 else psf


def _by_channel(pixels: np.ndarray, axes: str) -> np.ndarray | dict[int, np.ndarray]:
    if "C" in axes and pixels.shape[axes.index("C")] > 1:
        return dict(enumerate(np.moveaxis(pixels, axes.index("C"), 0)))
    return pixels


def _grey(image: Image, path: Path) -> tuple[np.ndarray, str]:
    """These have one value for each pixel, though they may be saved in colour."""
    check_size(path, 0, 8 * int(np.prod(image.shape, dtype=float)))
    pixels = image.read()
    if "S" in image.axes:
        samples = np.moveaxis(pixels, image.axes.index("S"), 0)
        return samples[: 3 if len(samples) > 2 else 1].mean(axis=0), image.axes.replace("S", "")
    return pixels.astype(pixels.dtype.newbyteorder("=")), image.axes
