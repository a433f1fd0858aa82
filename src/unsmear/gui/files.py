"""napari's readers and writers. None of them needs Qt."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.core.version import __version__
from unsmear.gui.origins import ORIGIN, Origin, combined, described, is_of_sky
from unsmear.io import Image, open_images
from unsmear.io.formats import recognise
from unsmear.numerics.quantiles import quantile

LayerData = tuple[Any, dict[str, Any], str]

# A larger image is opened lazily.
EAGER_PIXELS = 2**24
# Of a file with no more images than this, all are opened, and the first is shown.
MOST_OPENED = 4
# The sky is stretched until it is this grey, as far as napari's slider for gamma goes.
SKY_GREY, LEAST_GAMMA = 0.2, 0.2
_NAMED = {
    "FF0000": "red",
    "00FF00": "green",
    "0000FF": "blue",
    "00FFFF": "cyan",
    "FF00FF": "magenta",
    "FFFF00": "yellow",
    "FFFFFF": "gray",
}
# For channels with no colour of their own: by emission up to these wavelengths, or else in turn.
_BY_EMISSION = {480: "blue", 555: "green", 590: "yellow", 650: "red", math.inf: "magenta"}
_IN_TURN = ("magenta", "green", "cyan", "yellow", "red", "blue")


def reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    return read_layers if isinstance(path, str) and recognise(Path(path)) else None


def fits_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    found = recognise(Path(path)) if isinstance(path, str) else None
    return read_layers if found and found[0].name == "FITS" else None


def read_layers(path: str, only: int | None = None) -> list[LayerData]:
    """A layer for each channel of a file's images, or of `only` that one."""
    images, stem = open_images(path), (recognise(Path(path)) or (None, Path(path).name))[1]
    names = tuple(image.name or f"Image {n}" for n, image in enumerate(images))
    numbers = (
        [only] if only is not None else range(len(images) if len(images) <= MOST_OPENED else 1)
    )
    layers = []
    for number in numbers:
        title = stem + f" ({names[number]})" * (len(images) > 1)
        origin = Origin(
            images[number].without_pixels(), None, str(Path(path).absolute()), number, names
        )
        for data, style, kind in layers_of(images[number], title, origin):
            layers.append((data, style | {"visible": number == numbers[0]}, kind))
    return layers


def layers_of(image: Image, title: str, origin: Origin) -> list[LayerData]:
    lazy = math.prod(image.shape) > EAGER_PIXELS
    levels = (
        [as_dask(level, image.axes) for level in (image.data, *image.levels)]
        if lazy or image.levels
        else []
    )
    levels = levels or [image.read().astype(image.data.dtype.newbyteorder("="))]
    split = (
        "C" if "C" in image.axes and image.axes != "CX" else "S" if "S" in image.axes[:-1] else ""
    )
    axes, count = (
        image.axes.replace(split, ""),
        image.shape[image.axes.index(split)] if split else 1,
    )
    rgb = axes.endswith("S") and image.shape[-1] in (3, 4)
    layers = []
    for channel in range(count):
        at = (*[slice(None)] * image.axes.index(split), channel) if split else ()
        data, own = [level[at] for level in levels], origin.of_channel(split, channel)
        name = own.info.name or (f"channel {channel}" if count > 1 else "")
        style: dict[str, Any] = {
            "name": f"{title}: {name}" if count > 1 else title,
            "metadata": {ORIGIN: own},
        }
        if len(axes) == 1:
            layers.append((data[0][None], style, "image"))
            continue
        style |= _placed(image, axes[: len(axes) - rgb]) | {"rgb": rgb, "multiscale": len(data) > 1}
        if count > 1 and not rgb:
            style |= {
                "blending": "additive",
                "colormap": _colormap(own, channel, "fits" in image.headers or split == "S"),
            }
        style |= {} if rgb and data[0].dtype == np.uint8 else _contrast(data[-1], axes)
        if is_of_sky(image) and "contrast_limits" in style:
            style["gamma"] = _stretch(data[-1], axes, *style["contrast_limits"])
        layers.append((data if len(data) > 1 else data[0], style, "image"))
    return layers


def as_dask(data: Any, axes: str) -> Any:
    import dask.array as da

    chunks, meta = (
        [2048 if axis in "YXS" else 1 for axis in axes],
        np.empty((0,) * len(axes), data.dtype),
    )
    lazy = da.from_array(data, chunks, name=False, fancy=False, meta=meta, getitem=_sliced)
    return lazy.astype(data.dtype.newbyteorder("="))


def _sliced(data: Any, index: tuple[Any, ...], *_: Any, **__: Any) -> np.ndarray:
    """Dask may ask with whole numbers and steps, and the readers take plain slices."""
    spans = [range(n)[at] for n, at in zip(data.shape, index, strict=True)]
    region = tuple(
        slice(at, at + 1)
        if isinstance(at, int)
        else slice(min(at, default=0), max(at, default=-1) + 1)
        for at in spans
    )
    return np.asarray(data[region])[
        tuple(0 if isinstance(at, int) else slice(None, None, at.step) for at in spans)
    ]


def _placed(image: Image, axes: str) -> dict[str, Any]:
    steps = dict(image.pixel_size) if image.unit == MICROMETRE else {}
    units = dict.fromkeys(steps, "µm")
    if steps and image.time_step:
        steps["T"], units["T"] = image.time_step, "s"
    return {
        "axis_labels": tuple(axes),
        "scale": [steps.get(axis, 1.0) for axis in axes],
        "units": [units.get(axis, "pixel") for axis in axes],
    }


def _colormap(origin: Origin, channel: int, as_rgb: bool) -> Any:
    info = origin.info
    if info.colour and info.colour != "000000" and (info.colour != "FFFFFF" or info.transmitted):
        return _NAMED.get(info.colour, f"#{info.colour.lower()}")
    if info.transmitted:
        return "gray"
    if info.emission:
        return next(name for limit, name in _BY_EMISSION.items() if info.emission < limit)
    return (
        ("red", "green", "blue", "gray")[channel % 4]
        if as_rgb
        else _IN_TURN[channel % len(_IN_TURN)]
    )


def _contrast(data: Any, axes: str) -> dict[str, Any]:
    limits = usual_range(data, axes)
    return {"contrast_limits": limits} if limits[1] > limits[0] else {}


def _stretch(data: Any, axes: str, low: float, high: float) -> float:
    level = (float(np.median(_some_values(data, axes))) - low) / (high - low)
    return max(math.log(SKY_GREY, level), LEAST_GAMMA) if 0 < level < SKY_GREY else 1.0


def usual_range(data: Any, axes: str) -> tuple[float, float]:
    """Without the extremes. A few stars would otherwise leave the picture black."""
    values = _some_values(data, axes)
    low, high = quantile(values, [0.002, 0.999])
    return float(low), float(high if high > low else values.max())


def _some_values(data: Any, axes: str) -> np.ndarray:
    """The finite ones in the middle of a few planes; 0 and 1 if there are none."""
    lazy = not isinstance(data, np.ndarray)
    at = [
        slice(max(n // 2 - 512, 0), n // 2 + 512, 1 + (n > 700 and not lazy)) if axis in "YXS"
        else slice(n // 2, n // 2 + 1) if lazy else slice(n // 6, None, max(n // 3, 1))
        for axis, n in zip(axes, data.shape, strict=True)
    ]  # fmt: skip
    values = np.asarray(data[tuple(at)], np.float32)
    values = values[np.isfinite(values)]
    return values if values.size else np.array([0.0, 1.0])


def write_layers(path: str, layers: list[LayerData]) -> list[str]:
    """Layers of one shape become the channels of one file, with the metadata that they came with."""
    from unsmear.batch.saving import save_image
    from unsmear.report.report import plain

    arrays = [data[0] if style.get("multiscale") else data for data, style, _ in layers]
    if len({array.shape for array in arrays}) > 1:
        raise FileError(
            "Layers of different sizes cannot be saved in one file; save them one by one."
        )
    origins = [
        described(array.shape, style, None)
        for array, (_, style, _) in zip(arrays, layers, strict=True)
    ]
    target = Path(path).absolute()
    for array, origin in zip(arrays, origins, strict=True):
        if (
            not isinstance(array, np.ndarray)
            and origin.path
            and Path(origin.path).resolve() == target.resolve()
        ):
            raise FileError(f"{path} is still being read by a layer; save under another name.")
    record = {"version": __version__, "method": "none"}
    if (report := layers[0][1].get("metadata", {}).get("unsmear_report")) is not None:
        record |= {
            "method": report.method,
            "parameters": plain(report.parameters),
            "verdict": report.verdict,
        }
    save_image(target, combined(arrays, origins, origins[0].axes), json.dumps(record))
    return [path]


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    return write_layers(path, [(data, attributes, "image")])


write_fits = write_layer
