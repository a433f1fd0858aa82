"""Nikon ND2: each stage position, read frame by frame."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.libraries import library
from unsmear.io.views import spans_of

# The axes within one frame. The others are loops.
_FRAME = "CYXS"


@dataclass(frozen=True)
class _Position:
    """Each read opens the file anew: threads that share one close it under each other."""

    path: Path
    sizes: dict[str, int]
    position: int
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(length for name, length in self.sizes.items() if name != "P")

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        spans = dict(
            zip((n for n in self.sizes if n != "P"), spans_of(region, self.shape), strict=True)
        )
        loops = {name: length for name, length in self.sizes.items() if name not in _FRAME}
        frame = [length for name, length in self.sizes.items() if name in _FRAME]
        within = region[len(region) - len(frame) :]
        with library("nd2", self.path).ND2File(self.path) as file:
            frames = [
                file.read_frame(np.ravel_multi_index(at, tuple(loops.values())) if at else 0)
                .reshape(frame)[within]
                .copy()
                for at in itertools.product(*(spans.get(name, [self.position]) for name in loops))
            ]
        return np.reshape(frames, [len(span) for span in spans.values()])


def read(path: Path) -> list[Image]:
    with library("nd2", path).ND2File(path) as file:
        limits.check_size(path, file.nbytes)
        sizes, voxel, dtype = dict(file.sizes), file.voxel_size(), np.dtype(file.dtype)
        channels, loops = (
            getattr(file.metadata, "channels", None) or [],
            {one.type: one for one in file.experiment},
        )
        text = file.text_info.get("description", "")
    calibrated = dict(
        zip("XYZ", channels[0].volume.axesCalibrated if channels else (), strict=False)
    )
    steps = {a: getattr(voxel, a.lower()) for a in "ZYX" if a in sizes and calibrated.get(a)}
    common: dict[str, Any] = {
        "pixel_size": steps,
        "unit": MICROMETRE if steps else "",
        "time_step": _time_step(loops),
    }
    points = loops["XYPosLoop"].parameters.points if "XYPosLoop" in loops else []
    axes, images = lettered(name for name in sizes if name != "P"), []
    for number in range(sizes.get("P", 1)):
        point = points[number] if number < len(points) else None
        images.append(
            Image(
                _Position(path, sizes, number, dtype),
                axes,
                name=(point and point.name) or f"Position {number}",
                position={a: getattr(point.stagePositionUm, a.lower()) for a in "ZYX"}
                if point
                else {},
                **common,
                **_microscope(channels, text),
            )
        )
    return images


def _time_step(loops: dict[str, Any]) -> float | None:
    timing = loops["TimeLoop"].parameters if "TimeLoop" in loops else None
    if "NETimeLoop" in loops:
        timing = loops["NETimeLoop"].parameters.periods[0]
    return timing and optics.number((timing.periodMs or timing.periodDiff.avg) / 1000)


def _disc_pinhole(text: str) -> float | None:
    """The diameter of a spinning disc's holes, in µm, before any magnifier of the disc's own."""
    hole = re.search(r"Disk Position: *([\d.]+) *.m", text)
    power = re.search(r"SoRa Magnification:\s*[^\n]*?On *\(([\d.]+)x\)", text)
    diameter = optics.number(hole and hole[1])
    return diameter and diameter / (optics.number(power and power[1]) or 1)


def _has_disc(text: str) -> bool:
    mode = re.search(r"CSU[^\n]*Observation Mode: *(\w+)", text)
    if mode:
        return mode[1].lower() in ("confocal", "sora")
    return bool(re.search(r"CSU[^\n]*Shutter[^\n]*: *(Open|Active)", text))


def _microscope(channels: list[Any], text: str) -> dict[str, Any]:
    """The fields know nothing of a spinning disc, and take the excitation from a filter. The text knows."""
    if not channels:
        return {}
    listed, lens = [], channels[0].microscope
    aperture = optics.number(lens.objectiveNumericalAperture)
    sections = re.split(r"Plane #\d+:", text)[1:] or [text]
    for number, one in enumerate(channels):
        section = sections[number] if len(sections) == len(channels) else ""
        own, flags = one.channel, one.microscope.modalityFlags
        emission, modality = (
            optics.number(own.emissionLambdaNm),
            optics.modality_in(" ".join(flags)),
        )
        hole, power = map(
            optics.number, (one.microscope.pinholeDiameterUm, lens.objectiveMagnification)
        )
        transmitted = optics.is_transmitted(*flags, own.name)
        if _has_disc(section) and not transmitted:
            modality, hole = "spinning-disc", hole or _disc_pinhole(section)
        lit = re.findall(r"ExW: *([\d.]+); *Power: *([\d.]+); *(?:On|Active)", section)
        lasers = [optics.number(line) for line, strength in lit if optics.number(strength)]
        excitation = optics.number(own.excitationLambdaNm)
        if lasers and excitation not in lasers and not transmitted:
            excitation = optics.exciting_line(lasers, emission) or excitation
        pinhole = (
            optics.airy_units(hole / power, aperture, emission)
            if hole and power and modality
            else None
        )
        listed.append(
            ChannelInfo(
                own.name,
                emission,
                excitation,
                optics.colour_of(own.color) if hasattr(own, "color") else None,
                optics.known(modality=modality, pinhole=pinhole),
                transmitted,
            )
        )
    return optics.microscope(
        listed,
        numerical_aperture=aperture,
        immersion_index=optics.number(lens.immersionRefractiveIndex),
    )
