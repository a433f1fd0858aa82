"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits
from unsmear.io.image import ChannelInfo, Image, guess_axes, micrometres

_ORDER = "TCZYX"
_KINDS = {"T": "time", "C": "channel"}
_SECONDS = {"hour": 3600.0, "minute": 60.0, "second": 1.0, "millisecond": 1e-3, "microsecond": 1e-6}
# The pyramid is halved in Y and X until it is this small.
SMALLEST_LEVEL = 256
LONGEST_CHUNK = {1: 2**20, 2: 512, 3: 128}


def read(path: Path) -> Image:
    node = zarr.open(path, mode="r")
    attributes = dict(node.attrs)
    if isinstance(node, zarr.Array):
        named = attributes.get("_ARRAY_DIMENSIONS") or getattr(
            node.metadata, "dimension_names", None
        )
        letters = "".join(str(name).upper() for name in named or ())
        axes, notes = guess_axes(
            node.shape, letters if len(letters) == node.ndim and "X" in letters else ""
        )
        return Image(_checked(path, node), axes, headers={"zarr": "plain"}, notes=notes)
    ome = attributes.get("ome", attributes)
    if "multiscales" not in ome:
        if "bioformats2raw.layout" in ome:
            return read(path / "0")
        raise FileError(f"{path} is a Zarr group with no image; name an array within it.")
    multiscale = ome["multiscales"][0]
    finest = multiscale["datasets"][0]
    data = _checked(path, node[finest["path"]])
    described = [{"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")]
    axes = "".join(axis["name"][0].upper() for axis in described)
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (
        *finest.get("coordinateTransformations", ()),
        *multiscale.get("coordinateTransformations", ()),
    ):
        scale, shift = (
            scale * step.get("scale", 1),
            shift * step.get("scale", 1) + step.get("translation", 0),
        )
    units = dict(zip(axes, (axis.get("unit", "") for axis in described), strict=True))
    factors = {a: micrometres(units[a]) or _SECONDS.get(units[a]) or 1.0 for a in axes}
    steps = {a: float(s) * factors[a] for a, s in zip(axes, scale, strict=True)}
    waves = attributes.get("unsmear", {}).get("wavelengths", [])
    channels = ome.get("omero", {}).get("channels", [])
    return Image(
        data,
        axes,
        {axis: steps[axis] for axis in axes if axis in "ZYX"},
        MICROMETRE if micrometres(units.get("X")) else "",
        steps["T"] if units.get("T") in _SECONDS else None,
        tuple(
            ChannelInfo(c.get("label"), *(waves[n] if n < len(waves) else ()))
            for n, c in enumerate(channels)
        ),
        headers={
            "zarr": "0.5" if "ome" in attributes else "0.4",
            "omero": ome.get("omero"),
            "translation": {a: float(s) * factors[a] for a, s in zip(axes, shift, strict=True)},
        },
    )


def _checked(path: Path, array: Any) -> Any:
    size = array.dtype.itemsize
    limits.check_size(path, math.prod(array.shape) * size, math.prod(array.chunks) * size)
    return array


@dataclass(frozen=True)
class Pyramid:
    """An output in the making. Any process may write whole tiles to it, in the image's axis order.

    `order` is the transposition into OME's order; None for a plain array.
    """

    folder: Path
    image: Image
    order: tuple[int, ...] | None
    version: str

    @classmethod
    def at(cls, folder: Path, name: str, image: Image, version: str | None) -> "Pyramid":
        """`version` is the user's choice, if any. A plain array stays plain unless named .ome.zarr."""
        axes = image.axes.replace("S", "C")
        own = image.headers.get("zarr")
        fits = len(set(axes)) == len(axes) and {"Y", "X"} <= set(axes) <= set(_ORDER)
        plain = not fits or (own == "plain" and ".ome." not in name.lower() and not version)
        order = None if plain else tuple(axes.index(a) for a in _ORDER if a in axes)
        return cls(
            folder, image.without_pixels(), order, version or ("0.4" if own == "0.4" else "0.5")
        )

    @property
    def axes(self) -> str:
        return "".join(
            self._ordered(self.image.axes.replace("S", "C") if self.order else self.image.axes)
        )

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        shapes = [self._ordered(self.image.shape)]
        while self.order and max(shapes[-1][-2:]) > SMALLEST_LEVEL and min(shapes[-1][-2:]) > 1:
            shapes.append((*shapes[-1][:-2], *(n // 2 for n in shapes[-1][-2:])))
        return shapes

    def create(self, dtype: np.dtype, tile: tuple[int, ...]) -> None:
        """Lay out empty levels whose chunks never straddle two tiles. `tile` has all the axes."""
        longest = LONGEST_CHUNK[min(max(sum(n > 1 for n in tile), 1), 3)]
        chunks = [_chunk(size, n, longest) for size, n in zip(tile, self.image.shape, strict=True)]
        options: dict[str, Any] = {"chunks": self._ordered(chunks), "dtype": dtype, "fill_value": 0}
        if self.version == "0.4":
            options |= {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
        else:
            options["dimension_names"] = list(self.axes.lower())
        if self.order:
            zarr.create_group(self.folder, zarr_format=options.get("zarr_format", 3))
        for level, shape in enumerate(self.shapes):
            zarr.create_array(self._path(level), shape=shape, **options)

    def level(self, number: int) -> Any:
        return zarr.open_array(self._path(number), mode="r+")

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self.level(0)[self._ordered(region)] = (
            values.transpose(self.order) if self.order else values
        )

    def halve(self, number: int, region: tuple[slice, ...]) -> None:
        """Fill a `region` of one level with means of 2 × 2 pixels of the level before."""
        finer = self.level(number - 1)[
            (*region[:-2], *(slice(2 * s.start, 2 * s.stop) for s in region[-2:]))
        ]
        mean = sum(finer[..., y::2, x::2] / np.float32(4) for y in (0, 1) for x in (0, 1))
        self.level(number)[region] = mean if finer.dtype.kind == "f" else np.rint(mean)

    def describe(self, record: str, value_range: tuple[float, float]) -> None:
        """Write the metadata. Until then no reader takes the folder for an image."""
        image = self.image
        own = json.loads(record) | {
            "wavelengths": [(channel.emission, channel.excitation) for channel in image.channels],
            "original_header": image.headers.get("ome") or image.header_text(),
        }
        attributes: dict[str, Any] = {"unsmear": own}
        if self.order:
            ome: dict[str, Any] = {"multiscales": [self._multiscale()]}
            if omero := image.headers.get("omero") or _omero(image, value_range):
                ome["omero"] = omero
            attributes |= ome if self.version == "0.4" else {"ome": {"version": "0.5", **ome}}
        zarr.open(self.folder, mode="r+").attrs.update(attributes)

    def _multiscale(self) -> dict[str, Any]:
        image = self.image
        steps = {"T": image.time_step or 1.0} | image.pixel_size
        units = {"T": "second"} if image.time_step else {}
        units |= dict.fromkeys(image.pixel_size, "micrometer") if image.unit == MICROMETRE else {}
        origin = image.headers.get("translation", {})
        datasets = []
        for level in range(len(self.shapes)):
            scale = [steps.get(a, 1.0) * (2**level if a in "YX" else 1) for a in self.axes]
            # A coarse pixel's centre lies between those of the pixels that it averages.
            shift = [
                origin.get(a, 0) + (s - steps.get(a, 1.0)) / 2
                for a, s in zip(self.axes, scale, strict=True)
            ]
            moves = [
                {"type": "scale", "scale": scale},
                {"type": "translation", "translation": shift},
            ]
            datasets.append({"path": str(level), "coordinateTransformations": moves})
        axes = [
            {"name": a.lower(), "type": _KINDS.get(a, "space")}
            | ({"unit": units[a]} if a in units else {})
            for a in self.axes
        ]
        version = {"version": "0.4"} if self.version == "0.4" else {}
        return {**version, "name": "restored", "type": "mean", "axes": axes, "datasets": datasets}

    def _ordered(self, values: Any) -> tuple[Any, ...]:
        return tuple(values[axis] for axis in self.order) if self.order else tuple(values)

    def _path(self, level: int) -> Path:
        return self.folder / str(level) if self.order else self.folder


def _chunk(tile: int, length: int, longest: int) -> int:
    if tile >= length:
        return min(length, longest)
    return next((n for n in range(longest, longest // 8, -1) if tile % n == 0), tile)


def _omero(image: Image, value_range: tuple[float, float]) -> dict[str, Any] | None:
    low, high = value_range
    window = {"min": low, "max": high, "start": low, "end": high}
    looks = [(c.name or f"Channel {n}", "FFFFFF") for n, c in enumerate(image.channels)]
    if "S" in image.axes:
        every = [("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF"), ("alpha", "FFFFFF")]
        count = image.shape[image.axes.index("S")]
        looks = every[:count] if count in (3, 4) else []
    return (
        {"channels": [{"label": n, "color": c, "window": window} for n, c in looks]}
        if looks
        else None
    )
