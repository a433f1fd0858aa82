"""Zeiss CZI: each scene, read by region, with a mosaic's tiles put in their places."""

import math
import os
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.libraries import library
from unsmear.io.views import spans_of, squeezed

_IMAGE = ".//Information/Image/"
_own = threading.local()


@dataclass(frozen=True)
class _Block:
    """One sub-block. `spans` has a start and a length for each axis, with S for the colours."""

    number: int
    scene: int
    tile: int
    spans: dict[str, tuple[int, int]]
    dtype: np.dtype


@dataclass(frozen=True)
class _Scene:
    """Sub-block `numbers[n]` fills the box from `starts[n]` to `stops[n]`. Later ones lie on top."""

    path: Path
    axes: str
    shape: tuple[int, ...]
    dtype: np.dtype
    numbers: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        low, high = np.array([(span.start, span.stop) for span in spans_of(region, self.shape)]).T
        pixels, file = np.zeros(high - low, self.dtype), _opened(self.path)
        for n in np.flatnonzero(((self.starts < high) & (self.stops > low)).all(axis=1)):
            entry, start = file.subblock_directory[self.numbers[n]], self.starts[n]
            # czifile renamed this in 2026.
            segment = (
                entry.read_segment_data(file) if hasattr(entry, "dims") else entry.data_segment()
            )
            block = np.reshape(segment.data(), self.stops[n] - start)
            first, last = np.maximum(start, low), np.minimum(self.stops[n], high)
            pixels[tuple(map(slice, first - low, last - low))] = block[
                tuple(map(slice, first - start, last - start))
            ]
        return pixels


def _opened(path: Path) -> Any:
    """Each thread keeps its last file open, since a directory of many sub-blocks is slow to read."""
    key = (path, path.stat().st_mtime_ns, os.getpid())
    if getattr(_own, "key", None) != key:
        if hasattr(_own, "file"):
            _own.file.close()
        _own.key, _own.file = None, library("czifile", path).CziFile(path)
        _own.key = key
    return _own.file


def read(path: Path) -> list[Image]:
    with library("czifile", path).CziFile(path) as file:
        entries = list(file.subblock_directory)
        root = ElementTree.fromstring(file.metadata() or "<none/>")
    blocks = [
        _block(n, entry) for n, entry in enumerate(entries) if entry.stored_shape == entry.shape
    ]
    if not blocks:
        raise ValueError("it has no planes")
    limits.check_length(path, max(entry.file_position for entry in entries) + 32)
    scenes: dict[int, list[_Block]] = {}
    for block in sorted(blocks, key=lambda block: (block.scene, block.tile)):
        scenes.setdefault(block.scene, []).append(block)
    return [_image(path, root, scene, some) for scene, some in scenes.items()]


def _block(number: int, entry: Any) -> _Block:
    if hasattr(entry, "dims"):
        spans = dict(zip(entry.dims, zip(entry.start, entry.shape, strict=True), strict=True))
        scene = entry.scene_index
    else:  # there S numbers the scenes, and 0 the colours
        spans = dict(zip(entry.axes, zip(entry.start, entry.shape, strict=True), strict=True))
        scene, spans["S"] = spans.pop("S", (0,))[0], spans.pop("0")
    return _Block(number, max(scene, 0), entry.mosaic_index or 0, spans, np.dtype(entry.dtype).base)


def _image(path: Path, root: Element, scene: int, blocks: list[_Block]) -> Image:
    names = "".join(blocks[0].spans)
    starts, lengths = np.moveaxis(
        np.array([[block.spans.get(a, (0, 1)) for a in names] for block in blocks]), -1, 0
    )
    starts -= starts.min(axis=0)
    shape, dtype = (
        tuple((starts + lengths).max(axis=0).tolist()),
        np.result_type(*{b.dtype for b in blocks}),
    )
    limits.check_size(path, int(lengths.prod(axis=1, dtype=float).sum()) * dtype.itemsize)
    limits.check_size(path.parent, math.prod(shape) * dtype.itemsize)
    axes, numbers = lettered(names), np.array([block.number for block in blocks])
    sizes = {
        a: optics.number(root.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value"))
        for a in "ZYX"
    }
    node = root.find(f"{_IMAGE}Dimensions/S/Scenes/Scene[@Index='{scene}']")
    image = Image(
        _Scene(path, axes, shape, dtype, numbers, starts, starts + lengths),
        axes,
        {axis: 1e6 * size for axis, size in sizes.items() if size},
        MICROMETRE,
        _time_step(root),
        name=(node is not None and node.get("Name")) or f"Scene {scene}",
        position={} if node is None else _position(node),
        **_microscope(root),
    )
    return squeezed(image)


def _time_step(root: Element) -> float | None:
    offsets = [float(one) for one in root.findtext(f"{_IMAGE}Dimensions/T//Offsets", "").split()]
    stated = optics.number(root.findtext(f"{_IMAGE}Dimensions/T//Interval/Increment"))
    return stated or (
        optics.number(np.ptp(offsets) / (len(offsets) - 1)) if len(offsets) > 1 else None
    )


def _position(scene: Element) -> dict[str, float]:
    first = scene.find(".//Position")
    if first is not None:
        return {axis: float(first.attrib[axis]) for axis in "ZYX" if first.get(axis)}
    return dict(
        zip(
            "XY",
            map(float, filter(None, scene.findtext("CenterPosition", "").split(","))),
            strict=False,
        )
    )


def _microscope(root: Element) -> dict[str, Any]:
    channels = []
    for node in root.findall(f"{_IMAGE}Dimensions/Channels/Channel"):
        shown = [
            one
            for one in root.iterfind(".//DisplaySetting/Channels/Channel")
            if one.get("Id") == node.get("Id")
        ]
        colour = (shown[0].findtext("Color") if shown else None) or node.findtext("Color")
        lights = (node.findtext(key) for key in ("IlluminationType", "ContrastMethod"))
        channels.append(
            ChannelInfo(
                node.get("Name"),
                optics.number(node.findtext("EmissionWavelength")),
                optics.number(node.findtext("ExcitationWavelength")),
                colour and colour[-6:].upper(),
                optics.known(
                    modality=optics.modality_in(node.findtext("AcquisitionMode")),
                    pinhole=optics.number(node.findtext("PinholeSizeAiry")),
                ),
                optics.is_transmitted(*lights, node.get("Name")),
            )
        )
    used = root.find(f"{_IMAGE}ObjectiveSettings/ObjectiveRef")
    lenses = root.findall(".//Information/Instrument/Objectives/Objective")
    lens = next(
        (one for one in lenses if used is None or one.get("Id") == used.get("Id")), Element("none")
    )
    index = optics.number(root.findtext(f"{_IMAGE}ObjectiveSettings/RefractiveIndex"))
    return optics.microscope(
        channels,
        numerical_aperture=optics.number(lens.findtext("LensNA")),
        immersion_index=index or optics.immersion_in(lens.findtext("Immersion")),
    )
