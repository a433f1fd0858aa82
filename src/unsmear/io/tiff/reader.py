"""Read TIFF: plain, OME, ImageJ and LSM; classic and big; tiled or stripped; every series."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE, micrometres
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, guess_axes, lettered
from unsmear.io.ome import metadata as ome
from unsmear.io.raw import RawArray
from unsmear.io.text import read_text
from unsmear.io.tiff import imagej
from unsmear.io.views import Converted, turned

_RESOLUTION_UNITS = {2: "inch", 3: "cm"}
# Screen and print densities that programs write when they know no pixel size.
_NOMINAL_DPI = (1, 72, 96, 150, 300)
_TEXT_TAGS = ("ImageDescription", "Artist", "Copyright", "DateTime", "Make", "Model")


@dataclass(frozen=True)
class _Segments:
    """Decodes only the tiles or strips that a region touches. `xml` is a companion file's."""

    path: Path
    xml: str | None
    series: int
    level: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        import zarr

        with (
            tifffile.TiffFile(self.path, omexml=self.xml) as file,
            file.series[self.series].aszarr(level=self.level) as store,
        ):
            return np.asarray(zarr.open_array(store, mode="r")[region])


def read(path: Path) -> list[Image]:
    path, companion = _with_companion(path)
    with tifffile.TiffFile(path, omexml=companion) as file:
        if not file.series:
            raise FileError(f"{path} is truncated: it holds no image.")
        xml = companion or file.ome_metadata
        root, images = ome.parse(xml) if xml else None, []
        for number, series in enumerate(file.series):
            if number and (
                series.keyframe.is_reduced
                or not (xml or file.is_shaped or series.kind == "generic")
            ):
                continue  # a thumbnail, or a slide's label
            image = _image(path, companion, file, number)
            if root is not None and series.kind == "ome":
                image = _as_written(ome.described(image, xml, root, number))
            else:
                image = _described(image, file, series.keyframe, number)
            images.append(image)
        return images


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


def _image(path: Path, companion: str | None, file: Any, number: int) -> Image:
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
        data = _Segments(path, companion, number, 0, series.shape, series.dtype)
    coarser = list(enumerate(series.levels))[1:]
    levels = tuple(
        _Segments(path, companion, number, n, one.shape, one.dtype) for n, one in coarser
    )
    # In the formats of microscopy, these two only say how to show the values.
    if file.is_imagej or series.kind in ("ome", "lsm"):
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


def _as_written(image: Image) -> Image:
    """A spectrum was given the Y axis that OME demands."""
    written = image.headers.get("ome_axes") or "Y"
    lone = "Y" not in written and image.shape[image.axes.index("Y")] == 1
    return turned(image, image.axes.replace("Y", "")) if lone else image


def _check_whole(path: Path, file: Any, series: Any) -> None:
    """tifffile reads what it can of a truncated file. Part of a stack must not pass for all."""
    last = file.pages[-1]
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))
    limits.check_length(path, max(ends, default=0))
    file.filehandle.seek(file.pages.next_page_offset)
    chain_broken = any(file.filehandle.read(file.tiff.offsetsize))
    planes = series.size // max(series.keyframe.size, 1)
    short = file.is_imagej and planes < file.imagej_metadata.get("images", 0) // 3
    if chain_broken or short or (series.dataoffset is None and any(p is None for p in series)):
        raise FileError(
            f"{path} is truncated, or lacks a file of its set: some of its planes are missing."
        )


def _described(image: Image, file: Any, page: Any, number: int) -> Image:
    if file.is_lsm:
        return _from_lsm(image, file.lsm_metadata)
    text = {name: page.tags[name].value for name in _TEXT_TAGS if name in page.tags}
    across, down = page.resolution
    sizes = {"X": 1 / across, "Y": 1 / down} if across > 0 and down > 0 else {}
    image = replace(image, headers={"text": text})
    if file.is_imagej or file.is_shaped:
        text.pop("ImageDescription", None)
    if file.is_imagej:
        return imagej.described(image, dict(file.imagej_metadata), sizes)
    if file.is_shaped and number < len(file.shaped_metadata):
        text |= {
            k: v for k, v in file.shaped_metadata[number].items() if k not in ("shape", "axes")
        }
    if "unsmear" in text and isinstance(text.get("pixel_size"), dict):
        image = replace(
            image,
            pixel_size=text["pixel_size"],
            unit=text.get("unit", ""),
            time_step=text.get("time_step"),
        )
        return optics.with_plain(image, text)
    factor = micrometres(_RESOLUTION_UNITS.get(page.resolutionunit))
    if not factor or across in _NOMINAL_DPI:
        return image
    return replace(
        image, pixel_size={axis: size * factor for axis, size in sizes.items()}, unit=MICROMETRE
    )


def _from_lsm(image: Image, facts: dict[str, Any]) -> Image:
    sizes = {
        a: 1e6 * size
        for a in "ZYX"
        if a in image.axes and (size := optics.number(facts.get(f"VoxelSize{a}")))
    }
    looks, bands = (
        facts.get("ChannelColors") or {},
        np.reshape(facts.get("ChannelWavelength", []), (-1, 2)),
    )
    names, colours = looks.get("ColorNames", []), looks.get("Colors", [])
    objective = (facts.get("ScanInformation") or {}).get("Objective")
    channels = [
        ChannelInfo(
            name,
            optics.number(1e9 * bands[n].mean()) if len(bands) == len(names) else None,
            colour=optics.colour_of(colours[n]) if n < len(colours) else None,
            transmitted=name.startswith("ChD") or optics.is_transmitted(name),
        )
        for n, name in enumerate(names)
    ]
    lens = {
        "numerical_aperture": optics.aperture_in(objective),
        "immersion_index": optics.immersion_in(objective),
    }
    return replace(
        image,
        pixel_size=sizes,
        unit=MICROMETRE,
        time_step=optics.number(facts.get("TimeIntervall")) if "T" in image.axes else None,
        **optics.microscope(channels, modality="confocal", **lens),
    )
