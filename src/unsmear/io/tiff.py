"""TIFF: plain, OME and ImageJ; classic and big; tiled or stripped; pyramids at full resolution."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits, ome
from unsmear.io.image import ChannelInfo, Image, guess_axes, micrometres
from unsmear.io.raw import RawArray

_RESOLUTION_UNITS = {2: "inch", 3: "cm"}
# Screen and print densities that programs write when they know no pixel size.
_NOMINAL_DPI = (1, 72, 96, 150, 300)
_TEXT_TAGS = ("ImageDescription", "Artist", "Copyright", "DateTime", "Make", "Model")
# ImageJ fields that describe the layout or the display range, and so are written anew.
_STALE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges"}
# Classic TIFF has 32-bit offsets; this leaves room for the directories.
_CLASSIC_BYTES = 2**32 - 2**26


@dataclass(frozen=True)
class _Segments:
    """Decodes only the tiles or strips that a region touches."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        import zarr

        with tifffile.TiffFile(self.path) as file, file.series[0].aszarr(level=0) as store:
            return np.asarray(zarr.open_array(store, mode="r")[region])


def read(path: Path) -> Image:
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        page = series.keyframe
        _check_whole(path, file)
        axes, notes = guess_axes(series.shape, series.axes if "X" in series.axes else "")
        if len(file.series) > 1:
            notes += (f"The file holds {len(file.series)} images; the first was read.",)
        data: Any
        if series.dataoffset is not None and not series.is_multifile:
            dtype = series.dtype.newbyteorder(file.byteorder)
            data = RawArray(path, series.dataoffset, series.shape, dtype)
            limits.check_length(path, data.offset + data.nbytes)
        else:
            total = 0 if series.is_multifile else series.nbytes
            limits.check_size(path, total, math.prod(page.chunks) * series.dtype.itemsize)
            data = _Segments(path, series.shape, series.dtype)
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not file.is_imagej:
            colours = page.colormap.T
            # A ramp is a display table over measured values. Any other palette holds the picture.
            if (np.diff(colours.astype(int), axis=0) < 0).any():
                limits.check_size(path, 0, 6 * series.nbytes)
                data, axes = (colours >> 8).astype(np.uint8)[series.asarray()], axes + "S"
        return Image(data, axes, notes=notes, **_metadata(file, page))


def _check_whole(path: Path, file: Any) -> None:
    """tifffile reads what it can of a truncated file. Part of a stack must not pass for all."""
    series = file.series[0]
    last = file.pages[-1]
    ends = map(sum, zip(last.dataoffsets, last.databytecounts, strict=False))
    limits.check_length(path, max(ends, default=0))
    file.filehandle.seek(file.pages.next_page_offset)
    chain_broken = any(file.filehandle.read(file.tiff.offsetsize))
    planes = series.size // max(series.keyframe.size, 1)
    short = file.is_imagej and planes < file.imagej_metadata.get("images", 0) // 3
    if chain_broken or short or (series.dataoffset is None and any(p is None for p in series)):
        raise FileError(f"{path} is truncated: some of its planes are missing.")


def _metadata(file: Any, page: Any) -> dict[str, Any]:
    if file.is_ome:
        return {"headers": {"ome": file.ome_metadata}, **ome.describe(file.ome_metadata)}
    text = {name: page.tags[name].value for name in _TEXT_TAGS if name in page.tags}
    across, down = page.resolution
    sizes = {"X": 1 / across, "Y": 1 / down} if across > 0 and down > 0 else {}
    if file.is_imagej:
        fields = dict(file.imagej_metadata)
        text.pop("ImageDescription", None)
        factor = micrometres(fields.get("unit"))
        if "spacing" in fields:
            z_factor = micrometres(fields.get("zunit")) or factor
            sizes["Z"] = abs(fields["spacing"]) * (z_factor / factor if z_factor and factor else 1)
        labels = fields.get("Labels", [])
        one_each = isinstance(labels, list) and len(labels) == fields.get("channels")
        return {
            "pixel_size": {a: s * (factor or 1) for a, s in sizes.items() if "unit" in fields},
            "unit": MICROMETRE if factor else "",
            "time_step": fields.get("finterval"),
            "channels": tuple(ChannelInfo(label) for label in labels) if one_each else (),
            "headers": {"imagej": fields, "text": text},
        }
    if file.is_shaped:
        text.pop("ImageDescription", None)
        text |= {k: v for k, v in file.shaped_metadata[0].items() if k not in ("shape", "axes")}
    factor = micrometres(_RESOLUTION_UNITS.get(page.resolutionunit))
    if not factor or across in _NOMINAL_DPI:
        return {"headers": {"text": text}}
    sizes = {axis: size * factor for axis, size in sizes.items()}
    return {"pixel_size": sizes, "unit": MICROMETRE, "headers": {"text": text}}


@contextmanager
def create(draft: Path, name: str, image: Image, dtype: np.dtype, record: str) -> Iterator[Any]:
    """ImageJ's flavour for ImageJ's files, else OME-TIFF, else plain TIFF with named axes."""
    big = math.prod(image.shape) * dtype.itemsize > _CLASSIC_BYTES
    options: dict[str, Any] = {"photometric": "minisblack", "bigtiff": big}
    if image.axes.endswith("S") and len(image.axes) > 2:
        options["planarconfig"] = "contig"
        if image.shape[-1] in (3, 4):
            options["photometric"] = "rgb"
    if image.unit == MICROMETRE and {"X", "Y"} <= image.pixel_size.keys():
        options["resolution"] = tuple(1e4 / image.pixel_size[axis] for axis in "XY")
        options["resolutionunit"] = "CENTIMETER"
    in_order = [axis for axis in "TZCYX" if axis in image.axes] == list(image.axes)
    imagej_can = in_order and dtype.name in ("uint8", "uint16", "float32") and not big
    if "imagej" in image.headers and imagej_can and ".ome." not in name.lower():
        options |= _imagej_options(image, record)
    elif ome.can_describe(image.axes):
        options |= {"description": ome.build(image, dtype, record), "metadata": None}
    else:
        options["metadata"] = {
            "axes": image.axes,
            "pixel_size": image.pixel_size,
            "unit": image.unit,
            "unsmear": json.loads(record),
            "original_header": image.header_text(),
        }
    stored = dtype.newbyteorder("<")
    # tifffile reserves room for any shape but a single axis.
    if len(image.shape) == 1:
        options |= {"data": np.zeros(image.shape, stored), "photometric": None}
    else:
        options |= {"shape": image.shape, "dtype": stored}
    offset, _ = tifffile.imwrite(draft, byteorder="<", returnoffset=True, **options)
    yield RawArray(draft, offset, image.shape, stored)


def _imagej_options(image: Image, record: str) -> dict[str, Any]:
    fields = {key: value for key, value in image.headers["imagej"].items() if key not in _STALE}
    fields["Info"] = f"{fields.get('Info', '')}\nunsmear = {record}".lstrip()
    options = {"imagej": True, "metadata": fields | {"axes": image.axes}, "resolutionunit": None}
    if image.unit == MICROMETRE:
        fields = {key: value for key, value in fields.items() if key not in ("yunit", "zunit")}
        fields |= {"unit": "um"} | ({"spacing": z} if (z := image.pixel_size.get("Z")) else {})
        options["metadata"] = fields | {"axes": image.axes}
    if {"X", "Y"} <= image.pixel_size.keys():
        options["resolution"] = tuple(1 / image.pixel_size[axis] for axis in "XY")
    return options
