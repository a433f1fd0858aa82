"""Zeiss CZI: each scene, read by region, with a mosaic's tiles put in their places."""

import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.libraries import library, without_warnings
from unsmear.io.nested import parse_xml
from unsmear.io.vendors.handles import kept_open
from unsmear.io.views import spans_of, squeezed

_IMAGE = ".//Information/Image/"
_ZSTD, _ZSTD_WITH_HEADER = 5, 6
# The compressions that czifile unpacked before 2026: none, JPEG, LZW and JPEG XR.
_LONG_KNOWN = (0, 1, 2, 4)
_RAW_AIRYSCAN = (
    "This is a raw Airyscan file. Its H axis holds the detector's 32 elements, and each would be "
    "restored as a dim image of its own. Join them in ZEN by pixel reassignment, with no filter, and "
    "restore that with -p modality=ism."
)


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
        pixels, file = (
            np.zeros(high - low, self.dtype),
            kept_open(self.path, library("czifile", self.path).CziFile),
        )
        for n in np.flatnonzero(((self.starts < high) & (self.stops > low)).all(axis=1)):
            entry, start = file.subblock_directory[self.numbers[n]], self.starts[n]
            block = np.reshape(_unpacked(self.path, file, entry), self.stops[n] - start)
            first, last = np.maximum(start, low), np.minimum(self.stops[n], high)
            pixels[tuple(map(slice, first - low, last - low))] = block[
                tuple(map(slice, first - start, last - start))
            ]
        return pixels


def _unpacked(path: Path, file: Any, entry: Any) -> np.ndarray:
    if hasattr(entry, "dims"):  # czifile since 2026, which needs Python 3.12
        return np.asarray(entry.read_segment_data(file).data())
    if entry.compression in _LONG_KNOWN:
        return np.asarray(entry.data_segment().data())
    if entry.compression not in (_ZSTD, _ZSTD_WITH_HEADER):
        raise FileError(
            f"{path} is packed in a way that this czifile does not know (number {entry.compression}). "
            "Upgrade czifile, or save the file uncompressed or with zstd."
        )
    packed, split = entry.data_segment().data(raw=True), False
    if entry.compression == _ZSTD_WITH_HEADER:
        # The header's length; then, if it is 3, a 1 and whether all low bytes precede all high ones.
        length, chunk, flags = struct.unpack_from("3B", packed)
        packed, split = packed[length:], (length, chunk) == (3, 1) and bool(flags & 1)
    dtype = np.dtype(entry.dtype).base
    size = math.prod(entry.stored_shape) * dtype.itemsize
    stored = np.frombuffer(imagecodecs.zstd_decode(packed, out=size), np.uint8)
    stored = stored.reshape(2, -1).T.ravel() if split else stored
    pixels = stored.view(dtype).reshape(entry.stored_shape)
    # Blue is stored first.
    return pixels[..., [2, 1, 0, 3][: pixels.shape[-1]]] if pixels.shape[-1] > 2 else pixels


def read(path: Path) -> list[Image]:
    with library("czifile", path).CziFile(path) as file:
        entries = list(file.subblock_directory)
        root = parse_xml(file.metadata() or "<none/>")
        interval = _time_step(root) or _stamped_step(file)
    blocks = [
        _block(n, entry) for n, entry in enumerate(entries) if entry.stored_shape == entry.shape
    ]
    if not blocks:
        raise ValueError("it has no planes")
    limits.check_length(path, max(entry.file_position for entry in entries) + 32)
    scenes: dict[int, list[_Block]] = {}
    for block in sorted(blocks, key=lambda block: (block.scene, block.tile)):
        scenes.setdefault(block.scene, []).append(block)
    return [_image(path, root, scene, some, interval) for scene, some in scenes.items()]


def _block(number: int, entry: Any) -> _Block:
    if hasattr(entry, "dims"):
        spans = dict(zip(entry.dims, zip(entry.start, entry.shape, strict=True), strict=True))
        scene = entry.scene_index
    else:  # there S numbers the scenes, and 0 the colours
        spans = dict(zip(entry.axes, zip(entry.start, entry.shape, strict=True), strict=True))
        scene, spans["S"] = spans.pop("S", (0,))[0], spans.pop("0")
    return _Block(number, max(scene, 0), entry.mosaic_index or 0, spans, np.dtype(entry.dtype).base)


def _image(
    path: Path, root: Element, scene: int, blocks: list[_Block], interval: float | None
) -> Image:
    names = "".join(blocks[0].spans)
    starts, lengths = np.moveaxis(
        np.array([[block.spans.get(a, (0, 1)) for a in names] for block in blocks]), -1, 0
    )
    starts -= starts.min(axis=0)
    shape, dtype = (
        tuple((starts + lengths).max(axis=0).tolist()),
        np.result_type(*{b.dtype for b in blocks}),
    )
    measured, spanned = (
        int(n) * dtype.itemsize for n in (lengths.prod(axis=1, dtype=float).sum(), math.prod(shape))
    )
    limits.check_size(path, measured)
    if spanned > max(limits.ALWAYS_ALLOWED, limits.MOST_EXPANSION * measured):
        raise FileError(
            f"The tiles of {path} lie so far apart that they would make an image of "
            f"{spanned / limits.MIB:,.0f} MiB, nearly all of it empty; save them as separate scenes."
        )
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
        MICROMETRE if any(sizes.values()) else "",
        interval,
        notes=(_RAW_AIRYSCAN,) * (dict(zip(names, shape, strict=True)).get("H") == 32),
        name=(node is not None and node.get("Name")) or f"Scene {scene}",
        position={} if node is None else _position(node),
        skew=optics.skew_in(root.findtext(f"{_IMAGE}Dimensions/Z/ZAxisShear")),
        **_microscope(root),
    )
    return squeezed(image)


def _time_step(root: Element) -> float | None:
    offsets = [float(one) for one in root.findtext(f"{_IMAGE}Dimensions/T//Offsets", "").split()]
    stated = optics.number(root.findtext(f"{_IMAGE}Dimensions/T//Interval/Increment"))
    return stated or optics.mean_step(sorted(offsets))


def _stamped_step(file: Any) -> float | None:
    """Confocal microscopes keep their times in an attachment, and not in the XML."""
    with without_warnings():  # czifile warns if there are no attachments
        for attachment in file.attachments():
            if attachment.attachment_entry.name == "TimeStamps":
                return optics.mean_step(attachment.data())
    return None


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
    nodes = root.findall(f"{_IMAGE}Dimensions/Channels/Channel")
    displays = root.findall("Metadata/DisplaySetting/Channels/Channel")
    for number, node in enumerate(nodes):
        # Some programs give a channel another Id there, and keep only its place.
        by_place = displays[number] if len(displays) == len(nodes) else Element("none")
        shown = next((one for one in displays if one.get("Id") == node.get("Id")), by_place)
        name = node.get("Name") or shown.get("Name")
        colour = shown.findtext("Color") or node.findtext("Color")
        lights = (node.findtext(key) for key in ("IlluminationType", "ContrastMethod"))
        channels.append(
            ChannelInfo(
                name,
                optics.number(node.findtext("EmissionWavelength")),
                optics.number(node.findtext("ExcitationWavelength")),
                colour and colour[-6:].upper(),
                optics.known(
                    modality=optics.modality_in(node.findtext("AcquisitionMode")),
                    pinhole=optics.number(node.findtext("PinholeSizeAiry")),
                ),
                optics.is_transmitted(*lights, name),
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
