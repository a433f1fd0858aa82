"""Read TIFF: plain, OME, ImageJ and the makers' own; classic and big; tiled or stripped; every series."""

import math
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import Image, guess_axes, lettered
from unsmear.io.ome import metadata as ome
from unsmear.io.raw import RawArray
from unsmear.io.text import read_text
from unsmear.io.tiff import imagej, lsm, metamorph, resolution, scanimage
from unsmear.io.views import Converted

_TEXT_TAGS = ("ImageDescription", "Artist", "Copyright", "DateTime", "Make", "Model")
# A plane's directory takes at least 66 bytes, and OME counts up to four colours as four planes.
_LEAST_PLANE_BYTES = 16


@dataclass(frozen=True)
class _Segments:
    """Decodes only the tiles or strips that a region touches. `opening` has tifffile's options."""

    path: Path
    opening: dict[str, Any]
    series: int
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        import zarr

        with (
            tifffile.TiffFile(self.path, **self.opening) as file,
            file.series[self.series].aszarr(level=self.level) as store,
        ):
            return np.asarray(zarr.open_array(store, mode="r")[region])


def read(path: Path) -> list[Image]:
    path, companion = _with_companion(path)
    with tifffile.TiffFile(path) as file:
        if not file.pages:
            raise FileError(f"{path} is truncated: it holds no image.")
        xml, fields = companion or file.ome_metadata, file.imagej_metadata
        root = ome.parse(xml) if xml else None
        stale = fields is not None and root is None and imagej.is_stale(path, file, fields)
    opening: dict[str, Any] = {"is_imagej": False} if stale else {}
    if xml and root is not None:
        opening = _opening_of_ome(path, xml, root, bool(companion))
    with tifffile.TiffFile(path, **opening) as file:
        nodes = [] if root is None else root.findall("Image")
        # tifffile passes over the images that have no planes.
        indices = [n for n, node in enumerate(nodes) if node.find("Pixels/TiffData") is not None]
        images = []
        for number, series in enumerate(file.series):
            if number and (
                series.keyframe.is_reduced
                or not (xml or file.is_shaped or series.kind == "generic")
            ):
                continue  # a thumbnail, or a slide's label
            image = _image(path, opening, file, number)
            if xml and root is not None and series.kind == "ome":
                image = ome.unfolded(image, root, indices[number])
                image = ome.described(image, xml, root, indices[number])
            else:
                image = _described(image, file, series.keyframe, number, fields)
            if stale:
                note = "ImageJ's header is that of a larger stack, from which these planes came."
                image = replace(image, notes=(*image.notes, note))
            images.append(image)
        return images


def _opening_of_ome(path: Path, xml: str, root: Element, from_companion: bool) -> dict[str, Any]:
    """tifffile's options. It makes room for every plane that is claimed, so the claim is checked first."""
    names = ome.member_files(root)
    lone = len(names) < 2 and not from_companion
    files = [path] if lone else {path, *(_beside(path, name) for name in names)}
    size = sum(one.stat().st_size for one in files)
    if (planes := ome.planes_claimed(root)) * _LEAST_PLANE_BYTES > size:
        raise FileError(
            f"{path} is truncated or damaged: it claims {planes:,} planes in {size:,} bytes."
        )
    # Micro-Manager's own index lacks the calibration, and makes one image of all positions.
    opening: dict[str, Any] = {"is_mmstack": False}
    if lone and names not in ([], [path.name]):
        # It was renamed or copied, and another file may have its old name.
        return opening | {"omexml": re.sub(r"<(\w+:)?UUID\b[^>]*(/>|>[^<]*<[^>]*>)", "", xml)}
    return opening | ({"omexml": xml} if from_companion else {})


def files_of(path: Path) -> list[Path]:
    """The files that make one OME set with this one; or only this one."""
    first, companion = _with_companion(path)
    with tifffile.TiffFile(first) as file:
        xml = companion or file.ome_metadata
    names = ome.member_files(ome.parse(xml)) if xml else []
    # A lone file that has been renamed still names itself as it was.
    return [path.parent / name for name in names] if len(names) > 1 or companion else [path]


def _with_companion(path: Path) -> tuple[Path, str | None]:
    """A TIFF of the set, and the XML if that lies in another file."""
    xml: str | None
    if path.suffix.lower() == ".ome":
        xml = read_text(path)[0]
        if not (names := ome.member_files(ome.parse(xml))):
            raise FileError(f"{path} names no TIFF file that holds its planes.")
        return _beside(path, names[0]), xml
    with tifffile.TiffFile(path) as file:
        xml = file.ome_metadata if len(file.pages) else None
    pointer = ome.parse(xml).find("BinaryOnly") if xml and "BinaryOnly" in xml else None
    if pointer is None:
        return path, None
    other = _beside(path, pointer.get("MetadataFile", ""))
    if other.suffix.lower() in (".ome", ".xml"):
        return path, read_text(other)[0]
    with tifffile.TiffFile(other) as file:
        return path, file.ome_metadata


def _beside(path: Path, name: str) -> Path:
    if not (path.parent / name).is_file():
        raise FileError(
            f"{path} is one file of a set, and {name}, which belongs to it, is missing."
        )
    return path.parent / name


def _image(path: Path, opening: dict[str, Any], file: Any, number: int) -> Image:
    series = file.series[number]
    page = series.keyframe
    _check_whole(path, file, series)
    axes, notes = guess_axes(series.shape, series.axes if "X" in series.axes else "")
    if series.kind in ("ome", "lsm"):
        axes, notes = lettered(series.axes), ()
    data: Any
    if series.dataoffset is not None and not series.is_multifile and page.parent is file:
        data = RawArray(
            path, series.dataoffset, series.shape, series.dtype.newbyteorder(file.byteorder)
        )
        limits.check_length(path, data.offset + data.nbytes)
    else:
        total = 0 if series.is_multifile else series.nbytes
        limits.check_size(path, total, math.prod(page.chunks) * series.dtype.itemsize)
        data = _Segments(path, opening, number, 0, series.shape, series.dtype)
    coarser = list(enumerate(series.levels))[1:]
    levels = tuple(_Segments(path, opening, number, n, one.shape, one.dtype) for n, one in coarser)
    # In the formats of microscopy, these two only say how to show the values.
    if page.is_imagej or file.is_imagej or series.kind in ("ome", "lsm"):
        return Image(data, axes, notes=notes, levels=levels)
    if page.photometric == tifffile.PHOTOMETRIC.MINISWHITE and series.dtype.kind in "bu":
        data = Converted(partial(np.bitwise_xor, 2**page.bitspersample - 1), (data,), series.dtype)
        return Image(
            data, axes, notes=(*notes, "The file stores white as 0, so its values were inverted.")
        )
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        colours = page.colormap.T
        # A ramp is a display table over measured values. Any other palette holds the picture.
        if (np.diff(colours.astype(int), axis=0) < 0).any():
            limits.check_size(path, 0, 6 * series.nbytes)
            return Image((colours >> 8).astype(np.uint8)[series.asarray()], axes + "S", notes=notes)
    return Image(data, axes, notes=notes, levels=levels)


def _check_whole(path: Path, file: Any, series: Any) -> None:
    """tifffile reads what it can of a truncated file. Part of a stack must not pass for all."""
    last = file.pages[-1]
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))
    limits.check_length(path, max(ends, default=0))
    file.filehandle.seek(file.pages.next_page_offset)
    chain_broken = any(file.filehandle.read(file.tiff.offsetsize))
    if chain_broken or (series.dataoffset is None and any(p is None for p in series)):
        raise FileError(
            f"{path} is truncated, or lacks a file of its set: some of its planes are missing."
        )


def _described(image: Image, file: Any, page: Any, number: int, fields: Any) -> Image:
    """`fields` are ImageJ's, if the file has them."""
    if file.is_lsm:
        return lsm.described(image, file.lsm_metadata)
    text = {name: page.tags[name].value for name in _TEXT_TAGS if name in page.tags}
    image = replace(image, headers={"text": text})
    if fields is not None or file.is_shaped:
        text.pop("ImageDescription", None)
    if fields is not None:
        return imagej.described(image, dict(fields), page)
    if file.is_shaped and number < len(file.shaped_metadata):
        text |= {
            k: v for k, v in file.shaped_metadata[number].items() if k not in ("shape", "axes")
        }
    if "unsmear" in text and isinstance(text.get("pixel_size"), dict):
        return optics.with_plain(optics.with_scale(image, text), text)
    if file.is_stk or file.is_metaseries:
        return metamorph.described(image, file)
    sizes = resolution.of_olympus(file, page) or resolution.in_micrometres(page)
    image = replace(image, pixel_size=sizes, unit=MICROMETRE if sizes else "")
    return scanimage.described(image, file) if file.is_scanimage else image
