"""Write TIFF: ImageJ's flavour for ImageJ's files, else OME-TIFF, or for a spectrum plain TIFF."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from unsmear.core.atomic import replace_file
from unsmear.core.units import MICROMETRE
from unsmear.io.image import Image, Output
from unsmear.io.ome import metadata_writer
from unsmear.io.ome.metadata_writer import Planes
from unsmear.io.optics import as_plain
from unsmear.io.raw import RawArray
from unsmear.io.tiff import imagej
from unsmear.io.views import Arranged, Arrangement
from unsmear.io.writing import bytes_of
from unsmear.numerics.parallel import cut

# Classic TIFF has 32-bit offsets; this leaves room for the directories.
_CLASSIC_BYTES = 2**32 - 2**26
# A larger plane is compressed in tiles, which ImageJ's own reader does not take, so as to fit in memory.
MOST_PLANE_PIXELS, TILE = 2**24, 512


def check(name: str, image: Image) -> None:
    if ".ome." in Path(name).name.lower():
        Planes.of(image, name)


@contextmanager
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    big = bytes_of(outputs) > _CLASSIC_BYTES
    series, arrangements = _series(name, outputs, big)
    opening = {
        "bigtiff": big,
        "byteorder": "<",
        "imagej": series[0].pop("imagej", False),
        "ome": False,
    }
    with tifffile.TiffWriter(draft, **opening) as file:
        stored = [_reserve(draft, file, options) for options in series]
    yield [Arranged(*pair) for pair in zip(stored, arrangements, strict=True)]
    if compress:
        packed = draft.with_suffix(".packed")
        try:
            with tifffile.TiffWriter(packed, **opening) as file:
                for options, source in zip(series, stored, strict=True):
                    _pack(file, source, options)
            replace_file(packed, draft)
        finally:
            packed.unlink(missing_ok=True)


def _series(
    name: str, outputs: Sequence[Output], big: bool
) -> tuple[list[dict[str, Any]], list[Arrangement]]:
    """For each image, the options of `tifffile`, and where its axes go."""
    (first, *others), image = outputs, outputs[0].image
    as_it_is = Arrangement(image.shape, tuple((axis,) for axis in range(len(image.axes))))
    if not others and ".ome." not in name.lower():
        options = _options(image, image.axes, image.shape, first.dtype)
        in_order = [axis for axis in "TZCYX" if axis in image.axes] == list(image.axes)
        if (
            "imagej" in image.headers
            and in_order
            and first.dtype.name in ("uint8", "uint16", "float32")
            and not big
            and imagej.can_describe(image)
        ):
            return [options | imagej.options_for(image, first.record)], [as_it_is]
        if (
            not (set(image.axes) <= set("TCZYXS") and image.axes.rstrip("S").endswith("YX"))
            and "ome" not in image.headers
        ):
            return [options | {"metadata": _plain_description(first)}], [as_it_is]
    layouts = [Planes.of(one.image, name) for one in outputs]
    series = [
        _options(one.image, planes.axes, planes.arrangement.lengths(), one.dtype)
        | {"metadata": None}
        for one, planes in zip(outputs, layouts, strict=True)
    ]
    series[0]["description"] = metadata_writer.build(outputs, layouts).encode()
    return series, [planes.arrangement for planes in layouts]


def _options(image: Image, axes: str, shape: tuple[int, ...], dtype: np.dtype) -> dict[str, Any]:
    options: dict[str, Any] = {
        "shape": shape,
        "dtype": dtype.newbyteorder("<"),
        "photometric": "minisblack",
    }
    if axes.endswith(("YXS", "SYX")):
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        options["photometric"] = "rgb" if shape[axes.index("S")] in (3, 4) else "minisblack"
    if image.unit == MICROMETRE and {"X", "Y"} <= image.pixel_size.keys():
        densities = tuple(1e4 / image.pixel_size[axis] for axis in "XY")
        if max(densities) < 2**31:
            options |= {"resolution": densities, "resolutionunit": "CENTIMETER"}
    return options


def _plain_description(output: Output) -> dict[str, Any]:
    image = output.image
    return as_plain(image) | {
        "axes": image.axes,
        "pixel_size": image.pixel_size,
        "unit": image.unit,
        "time_step": image.time_step,
        "unsmear": json.loads(output.record),
        "original_header": image.header_text(),
    }


def _reserve(draft: Path, file: Any, options: dict[str, Any]) -> RawArray:
    shape, dtype = options["shape"], options["dtype"]
    if len(shape) == 1:  # tifffile reserves room for any shape but a single axis
        options = options | {"data": np.zeros(shape, dtype), "photometric": None}
    return RawArray(draft, file.write(returnoffset=True, **options)[0], shape, dtype)


def _pack(file: Any, source: RawArray, options: dict[str, Any]) -> None:
    """Deflate, which every reader knows."""
    shape, options = source.shape, options | {"compression": "zlib"}
    if len(shape) == 1:
        file.write(source[(slice(None),)], **options | {"photometric": None})
        return
    colours = {"contig": 1}.get(options.get("planarconfig", ""), 0)
    looped, plane = len(shape) - 2 - colours, shape[-2 - colours :][:2]
    tiled = math.prod(plane) > MOST_PLANE_PIXELS
    whole = options.get("planarconfig") == "separate" and not tiled
    steps = [*[1] * looped, *((TILE, TILE) if tiled else plane), *shape[looped + 2 :]]
    steps[looped - 1] = shape[looped - 1] if whole else steps[looped - 1]
    blocks = (source[region][(0,) * (looped - whole)] for region in cut(shape, steps))
    file.write(blocks, **options, tile=(TILE, TILE) if tiled else None)
