"""What Zeiss's LSM files say in their private tag."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io import optics
from unsmear.io.image import ChannelInfo, Image

# The lasers of a two-photon microscope start here, in nanometres.
_INFRARED = 690


def described(image: Image, facts: dict[str, Any]) -> Image:
    sizes = {
        a: 1e6 * size
        for a in "ZYX"
        if a in image.axes and (size := optics.number(facts.get(f"VoxelSize{a}")))
    }
    scan = facts.get("ScanInformation") or {}
    objective = scan.get("Objective")
    step = optics.number(facts.get("TimeIntervall")) or optics.mean_step(
        facts.get("TimeStamps", ())
    )
    return replace(
        image,
        pixel_size=sizes,
        unit=MICROMETRE if sizes else "",
        time_step=step if "T" in image.axes else None,
        **optics.microscope(
            _channels(facts, scan),
            modality="confocal",
            numerical_aperture=optics.aperture_in(objective),
            immersion_index=optics.immersion_in(objective),
        ),
    )


def _channels(facts: dict[str, Any], scan: dict[str, Any]) -> list[ChannelInfo]:
    looks, objective = facts.get("ChannelColors") or {}, scan.get("Objective")
    names, colours = looks.get("ColorNames", []), looks.get("Colors", [])
    bands, detectors = np.reshape(facts.get("ChannelWavelength", []), (-1, 2)), _detectors(scan)
    power, aperture = optics.magnification_in(objective), optics.aperture_in(objective)
    channels = []
    for n, name in enumerate(names):
        detector, lasers = detectors[n] if len(detectors) == len(names) else ({}, [])
        colour = optics.colour_of(colours[n]) if n < len(colours) else None
        if name.startswith("ChD") or optics.is_transmitted(name):
            channels.append(ChannelInfo(name, colour=colour, transmitted=True))
            continue
        emission = optics.number(1e9 * bands[n].mean()) if len(bands) == len(names) else None
        excitation = optics.exciting_line(lasers, emission)
        hole = optics.number(detector.get("PinholeDiameter"))
        own = optics.known(
            pinhole=optics.airy_units(hole and power and hole / power, aperture, emission)
        )
        if excitation and emission and excitation > max(emission, _INFRARED):
            own = {"modality": "two-photon"}
        channels.append(
            ChannelInfo(detector.get("DyeName") or name, emission, excitation, colour, own)
        )
    return channels


def _detectors(scan: dict[str, Any]) -> list[tuple[dict[str, Any], list[float | None]]]:
    """Each detector that was on, with the lasers of its track."""
    found = []
    for track in scan.get("Tracks", ()):
        if track.get("Acquire", 1) and not track.get("IsBleachTrack"):
            lasers = [
                optics.number(round(one.get("Wavelength", 0), 3))
                for one in track.get("IlluminationChannels", ())
                if one.get("Aquire", 1)  # as Zeiss spells it
            ]
            found += [
                (one, lasers) for one in track.get("DetectionChannels", ()) if one.get("Acquire", 1)
            ]
    return found
