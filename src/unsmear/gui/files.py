"""napari's FITS reader and writer, and its sample images. None of them needs Qt."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.core.version import __version__
from unsmear.io import Image, open_image
from unsmear.io.formats import recognise
from unsmear.io.image import guess_axes

LayerData = tuple[Any, dict[str, Any], str]

# A larger image is opened lazily.
EAGER_PIXELS = 2**26


def fits_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    found = recognise(Path(path)) if isinstance(path, str) else None
    return read_layers if found and found[0].name == "FITS" else None


def read_layers(path: str) -> list[LayerData]:
    """Any file that unsmear reads, as a layer that keeps its header for the writer."""
    image = open_image(path)
    native = image.data.dtype.newbyteorder("=")
    if np.prod(image.shape, dtype=float) <= EAGER_PIXELS:
        data = image.read().astype(native)
    else:
        import dask.array as da

        chunks = [2048 if axis in "YXS" else 1 for axis in image.axes]
        meta = np.empty((0,) * len(chunks), image.data.dtype)
        data = da.from_array(image.data, chunks, name=False, fancy=False, meta=meta).astype(native)
    rgb = image.axes.endswith("S") and image.shape[-1] in (3, 4)
    axes = image.axes[:-1] if rgb else image.axes
    style: dict[str, Any] = {
        "name": Path(path).name.partition(".")[0],
        "rgb": rgb,
        "axis_labels": tuple(axes),
        "metadata": {"unsmear_image": image.without_pixels()},
    }
    if image.unit == MICROMETRE:
        style["scale"] = [image.pixel_size.get(axis, 1.0) for axis in axes]
    if "fits" in image.headers and isinstance(data, np.ndarray) and np.isfinite(data).any():
        # A few stars would otherwise take the whole range, and leave the picture black.
        low, high = np.quantile(data[np.isfinite(data)], [0.002, 0.999])
        style |= {"contrast_limits": (float(low), float(high))} if high > low else {}
    return [(data if len(axes) > 1 else data[None], style if len(axes) > 1 else {}, "image")]


def write_fits(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    from unsmear.batch.extras import write_array
    from unsmear.report.report import plain

    data = np.asarray(data[0] if attributes.get("multiscale") else data)
    metadata = attributes.get("metadata", {})
    image = Image(data, guess_axes(data.shape)[0])
    if getattr(metadata.get("unsmear_image"), "shape", None) == data.shape:
        image = replace(metadata["unsmear_image"], data=data)
    report = metadata.get("unsmear_report")
    record = {"version": __version__, "method": "none"}
    if report is not None:
        record |= {"method": report.method, "parameters": plain(report.parameters)}
    write_array(Path(path), image, json.dumps(record))
    return [path]


def hazy_portrait() -> list[LayerData]:
    from unsmear import simulate

    return [(simulate.astronaut()[1], {"name": "hazy portrait"}, "image")]


def moving_clock() -> list[LayerData]:
    from skimage import data

    return [(data.clock(), {"name": "moving clock"}, "image")]
