"""Write OME-Zarr 0.4 or 0.5 with a pyramid, as one image, a plate or a series; or a plain Zarr array."""

import itertools
import json
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from unsmear.core.atomic import DEEPEST, patient, reachable, remove_folder, sync
from unsmear.core.units import MICROMETRE
from unsmear.io import limits
from unsmear.io.image import ChannelInfo, Image, Output
from unsmear.io.ome import metadata_writer
from unsmear.io.ome.zarr_reader import XML
from unsmear.io.optics import as_plain
from unsmear.io.views import Arrangement

_KINDS = {"T": "time", "C": "channel"}
# The pyramid is halved in Y and X until it is this small.
SMALLEST_LEVEL = 256
# Noisy pixels, with their pyramid, seldom pack to less than this share of their size.
LEAST_PACKED = 0.5
LONGEST_CHUNK = {1: 2**20, 2: 512, 3: 128}


@dataclass(frozen=True)
class Pyramid:
    """An output in the making. Any process may write whole tiles to it, in the image's axis order."""

    folder: Path
    image: Image
    axes: str
    arrangement: Arrangement
    version: str
    plain: bool

    @classmethod
    def at(
        cls, folder: Path, name: str, image: Image, version: str | None, alone: bool = True
    ) -> "Pyramid":
        """`version` is the user's choice, if any. What OME does not suit stays plain, unless it is named so."""
        letters, own = image.axes, image.headers.get("zarr")
        others = [n for n, axis in enumerate(letters) if axis not in "TZYX"]
        suits = {"Y", "X"} <= set(letters) <= set("TCZYXS") and len(others) < 2 and own != "plain"
        plain = alone and not (suits or version or ".ome." in name.lower())
        groups: dict[str, tuple[int, ...]] = {a: (n,) for n, a in enumerate(letters)}
        if not plain:  # OME has room for one axis beside time and space
            groups = {
                a: groups.get(a, ()) for a in "TCZYX" if a in letters + "YX" + "C" * bool(others)
            }
            groups |= (
                {"C": tuple(sorted(others, key=lambda n: letters[n] == "S"))} if others else {}
            )
        version = version or ("0.4" if own == "0.4" else "0.5")
        arrangement = Arrangement(image.shape, tuple(groups.values()))
        folder = reachable(folder, DEEPEST)
        return cls(folder, image.without_pixels(), "".join(groups), arrangement, version, plain)

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        shapes = [self.arrangement.lengths()]
        while not self.plain and max(shapes[-1][-2:]) > SMALLEST_LEVEL and min(shapes[-1][-2:]) > 1:
            shapes.append((*shapes[-1][:-2], *(n // 2 for n in shapes[-1][-2:])))
        return shapes

    @property
    def notes(self) -> list[str]:
        """What this form cannot keep."""
        letters, notes = self.image.axes, []
        joined = "".join(
            letters[n]
            for n in dict(zip(self.axes, self.arrangement.groups, strict=True)).get("C", ())
        )
        if joined not in ("", "C", "S"):
            notes.append(
                f"OME-Zarr has one axis beside time and space, so {' and '.join(joined)} became its channels."
            )
        if self.image.headers.get("labels") and not self._keeps_labels:
            notes.append(
                "The labels were not copied, since the output has another OME-Zarr version."
            )
        return notes

    @patient
    def create(self, dtype: np.dtype, tile: tuple[int, ...]) -> None:
        """Lay out empty levels whose chunks never straddle two tiles. `tile` has all the axes."""
        longest = LONGEST_CHUNK[min(max(sum(n > 1 for n in tile), 1), 3)]
        sizes = zip(self.arrangement.lengths(tile), self.shapes[0], strict=True)
        options: dict[str, Any] = {
            "chunks": [_chunk(*pair, longest) for pair in sizes],
            "dtype": dtype,
            "fill_value": 0,
        }
        if self.version == "0.4":
            options |= {"zarr_format": 2, "chunk_key_encoding": {"name": "v2", "separator": "/"}}
        else:
            options["dimension_names"] = list(self.axes.lower())
        remove_folder(self.folder)
        if not self.plain:
            _group(self.folder, self.version)
        for level, shape in enumerate(self.shapes):
            zarr.create_array(self._path(level), shape=shape, **options)
        sync(self.folder, whole=True)

    def level(self, number: int) -> Any:
        return zarr.open_array(self._path(number), mode="r+")

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self._write(0, *self.arrangement.stored(region, values))

    def halve(self, number: int, region: tuple[slice, ...]) -> None:
        """Fill a `region` of one level with means of 2 × 2 pixels of the level before."""
        finer = self.level(number - 1)[
            (*region[:-2], *(slice(2 * s.start, 2 * s.stop) for s in region[-2:]))
        ]
        mean = sum(finer[..., y::2, x::2] / np.float32(4) for y in (0, 1) for x in (0, 1))
        self._write(number, region, mean if finer.dtype.kind == "f" else np.rint(mean))

    @patient
    def describe(self, record: str, value_range: tuple[float, float]) -> None:
        """Write the metadata. Until then no reader takes the folder for an image."""
        image = self.image
        own = json.loads(record) | {
            "image": as_plain(image) | self._layout,
            "unit": image.unit,
            "original_header": image.headers.get("ome") or image.header_text(),
        }
        if self.plain:
            zarr.open(self.folder, mode="r+").attrs.update({"unsmear": own})
            return
        facts: dict[str, Any] = {"multiscales": [self._multiscale()]}
        if omero := self._omero(value_range):
            facts["omero"] = omero
        if self._keeps_labels:
            # Without their permissions, since Windows syncs no file that is read-only.
            remove_folder(labels := self.folder / "labels")
            shutil.copytree(image.headers["labels"], labels, copy_function=shutil.copyfile)
            sync(labels, whole=True)
        _group(self.folder, self.version, facts, {"unsmear": own})

    @property
    def _layout(self) -> dict[str, Any]:
        """What the reader needs, beyond OME's fields, to give the image back as it was."""
        image = self.image
        scale = {"pixel_size": image.pixel_size, "unit": image.unit, "time_step": image.time_step}
        return {"axes": image.axes, "shape": image.shape} | scale

    @property
    def _keeps_labels(self) -> bool:
        return bool(self.image.headers.get("labels")) and self.image.headers["zarr"] == self.version

    @patient
    def _write(self, number: int, region: tuple[slice, ...], values: Any) -> None:
        """The chunks are on the disk when this returns, so that they may be marked as done."""
        array = self.level(number)
        array[region] = values
        spans = (
            range(s.start // n, -(-s.stop // n)) for s, n in zip(region, array.chunks, strict=True)
        )
        chunks = [
            self._path(number) / array.metadata.encode_chunk_key(at)
            for at in itertools.product(*spans)
        ]
        folders = {
            parent
            for chunk in chunks
            for parent in chunk.parents
            if parent.is_relative_to(self.folder)
        }
        for path in (*chunks, *folders):
            if path.exists():
                sync(path)

    def _multiscale(self) -> dict[str, Any]:
        image = self.image
        steps = {"T": image.time_step or 1.0} | image.pixel_size
        units = {"T": "second"} if image.time_step else {}
        units |= dict.fromkeys(image.pixel_size, "micrometer") if image.unit == MICROMETRE else {}
        origin = {a: at for a, at in image.position.items() if a in units or not image.unit}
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
        return {
            **version,
            "name": image.name or "restored",
            "type": "mean",
            "axes": axes,
            "datasets": datasets,
        }

    def _omero(self, value_range: tuple[float, float]) -> dict[str, Any] | None:
        image, (low, high) = self.image, value_range
        count = self.shapes[0][self.axes.index("C")] if "C" in self.axes else 1
        channels: Sequence[ChannelInfo] = image.channels
        if len(old := (image.headers.get("omero") or {}).get("channels", ())) == count:
            return (
                dict(image.headers["omero"])
                if all({"window", "color"} <= one.keys() for one in old)
                else None
            )
        if "S" in image.axes and count in (3, 4):
            colours = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}
            channels = [ChannelInfo(name, colour=colour) for name, colour in colours.items()][
                :count
            ]
        window = {"min": low, "max": high, "start": low, "end": high}
        listed = [
            {"label": one.name or f"Channel {n}", "color": one.colour or "FFFFFF", "window": window}
            for n, one in enumerate(channels)
        ]
        return {"channels": listed} if len(listed) == count else None

    def _path(self, level: int) -> Path:
        return self.folder if self.plain else self.folder / str(level)


def check_room(path: Path, unpacked: int, begun: Path | None = None) -> None:
    """Refuse a Zarr that the disk cannot hold. What is in the folder `begun` is used or deleted."""
    there = sum(one.stat().st_size for one in reachable(begun, DEEPEST).rglob("*")) if begun else 0
    limits.check_room(path, int(LEAST_PACKED * unpacked) - there)


def members_for(images: Sequence[Image], whole: bool) -> list[str]:
    """Where in the output each image goes. The `whole` of a plate or a well keeps its layout."""
    if whole and images[0].headers.get("zarr_groups"):
        return [image.headers["zarr_member"] for image in images]
    return [str(number) for number in range(len(images))] if len(images) > 1 else [""]


@patient
def describe_collection(
    folder: Path, outputs: Sequence[Output], members: list[str], version: str
) -> None:
    """Write the groups above the images: a plate's, or those of a series as bioformats2raw has it."""
    if members == [""]:
        return
    first, folder = outputs[0].image, reachable(folder, DEEPEST)
    groups = (
        first.headers.get("zarr_groups") if members[0] == first.headers.get("zarr_member") else None
    )
    for place in sorted(
        {str(parent) for member in members for parent in PurePosixPath(member).parents},
        reverse=True,
    ):
        facts = (groups or {}).get(place.strip("."), {})
        facts = {
            kind: {k: v for k, v in one.items() if k != "version"} for kind, one in facts.items()
        }
        for kind, one in facts.items():
            one |= {"version": version} if version == "0.4" or kind == "plate" else {}
        series = {"bioformats2raw.layout": 3} if place == "." and not groups else {}
        _group(folder / place, version, facts | series)
    if not groups:
        _group(folder / "OME", version, {"series": members})
        layouts = [metadata_writer.Planes.of(one.image, folder.name) for one in outputs]
        (folder / XML).write_text(
            metadata_writer.build(outputs, layouts, tiff=False), encoding="utf-8"
        )
        sync(folder / XML)


def _group(
    folder: Path, version: str, facts: dict[str, Any] | None = None, more: Any = None
) -> None:
    group = zarr.open_group(folder, mode="a", zarr_format=2 if version == "0.4" else 3)
    if facts:
        group.attrs.update(
            (more or {}) | (facts if version == "0.4" else {"ome": {"version": version, **facts}})
        )
    for path in (*(one for one in folder.iterdir() if one.is_file()), folder):
        sync(path)


def _chunk(tile: int, length: int, longest: int) -> int:
    if tile >= length:
        return min(length, longest)
    return next((n for n in range(longest, longest // 8, -1) if tile % n == 0), tile)
