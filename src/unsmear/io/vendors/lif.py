"""Leica LIF: each image, read by region."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.libraries import library
from unsmear.io.raw import RawArray

_COLOURS = {
    "red": "FF0000", "green": "00FF00", "blue": "0000FF", "cyan": "00FFFF", "magenta": "FF00FF",
    "yellow": "FFFF00", "gray": "FFFFFF",
}  # fmt: skip


def read(path: Path) -> list[Image]:
    with library("liffile", path).LifFile(path) as file:
        images = [_image(path, one) for one in file.images if not getattr(one, "is_flim", False)]
    if not images:
        raise ValueError("it holds no image")
    return images


def _image(path: Path, stored: Any) -> Image:
    block, axes = stored.memory_block, lettered(stored.dims)
    limits.check_length(path, block.offset + stored.nbytes)
    data: Any = RawArray(path, block.offset, tuple(stored.shape), np.dtype(stored.dtype))
    if "S" in axes or block.size != stored.nbytes:  # colours may be reversed, and rows padded
        limits.check_size(path, stored.nbytes, stored.nbytes)
        data = stored.asarray()
    coordinates = {
        axis: values for axis, values in stored.coords.items() if axis in "TZYX" and len(values) > 1
    }
    steps = {
        axis: optics.number(abs(v[-1] - v[0]) / (len(v) - 1)) for axis, v in coordinates.items()
    }
    return Image(
        data,
        axes,
        {axis: 1e6 * step for axis, step in steps.items() if axis != "T" and step},
        MICROMETRE,
        steps.get("T"),
        name=stored.name,
        **_microscope(stored.xml_element, dict(stored.sizes).get("C", 1), stored.coords.get("λ")),
    )


def _microscope(root: Element, count: int, sweep: Any) -> dict[str, Any]:
    settings = next(
        (one for one in root.iter() if "NumericalAperture" in one.attrib), Element("none")
    )
    # Each step of a sequence has its own detectors, and together they make the channels.
    steps = root.findall(".//LDM_Block_Sequential_List/*[@Pinhole]") or [settings]
    detected = [facts for step in steps for facts in _detected(step)]
    tables = [
        _COLOURS.get(one.get("LUTName", "").lower()) for one in root.iter("ChannelDescription")
    ]
    source = next(
        (one.get("DataSourceTypeName") for one in root.iter() if one.get("DataSourceTypeName")),
        None,
    )
    confocal = optics.known(
        modality=optics.modality_in(source), pinhole=optics.number(settings.get("PinholeAiry"))
    )
    channels = []
    for number in range(count):
        name, emission, excitation, transmitted = (
            detected[number] if len(detected) == count else (None, None, None, False)
        )
        emission = emission if sweep is None else optics.number(1e9 * np.mean(sweep))
        colour = tables[number] if len(tables) == count else None
        channels.append(ChannelInfo(name, emission, excitation, colour, confocal, transmitted))
    return optics.microscope(
        channels,
        numerical_aperture=optics.number(settings.get("NumericalAperture")),
        immersion_index=optics.number(settings.get("RefractionIndex"))
        or optics.immersion_in(settings.get("Immersion")),
    )


def _detected(settings: Element) -> list[tuple[str | None, float | None, float | None, bool]]:
    """(name, emission, excitation, whether transmitted) for each detector that was on."""
    bands = {one.get("Channel"): one for one in reversed(list(settings.iter("MultiBand")))}
    lit = [
        one for one in settings.iter("LaserLineSetting") if optics.number(one.get("IntensityDev"))
    ]
    lasers, found = [optics.number(one.get("LaserLine")) or 0 for one in lit], []
    for detector in settings.iterfind(".//Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), Element("none"))
        low, high = (optics.number(band.get(side)) for side in ("LeftWorld", "RightWorld"))
        emission = (low + high) / 2 if low and high else None
        excitation = max((line for line in lasers if low and line < low), default=None)
        transmitted = (
            detector.get("ScanType") == "TLD" or "trans" in detector.get("Name", "").lower()
        )
        found.append(
            (band.get("DyeName") or detector.get("Name"), emission, excitation, transmitted)
        )
    return found
