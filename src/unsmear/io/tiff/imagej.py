"""ImageJ's description of a TIFF, and the Info text that Bio-Formats leaves in it."""

import json
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import optics
from unsmear.io.image import ChannelInfo, Image
from unsmear.io.views import Converted

# Fields that describe the layout, the display range or the stored values, and so are written anew.
_STALE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges"}
_CALIBRATION = re.compile(r"cf|c\d|zeroclip")
_FACTS = "unsmear image"
# The ends of the keys under which each maker's values appear.
_KEYS = {
    "aperture": r"Objective\|LensNA|Numerical ?Aperture|Objective Lens na|ObjectiveNA",
    "index": r"Image\|RefractiveIndex|Refracti(ve|on) ?Index",
    "immersion": r"Immersion",
    "objective": r"Objective(\|Name| ?Name)?",
    "mode": r"Channel\|AcquisitionMode|^Modality|DataSourceTypeName",
    "emission": r"Channel\|EmissionWavelength|dyeData emissionWavelength|^Emission ?wavelength",
    "excitation": r"Channel\|ExcitationWavelength|dyeData excitationWavelength|^Excitation ?wavelength",
    "pinhole": r"Pinhole(Size)?Airy",
    "contrast": r"Channel\|ContrastMethod",
    "name": r"Image\|Channel\|Name|^Channel name",
}


def described(image: Image, fields: dict[str, Any], sizes: dict[str, float]) -> Image:
    """`image` with what ImageJ's `fields` say. `sizes` are those of the TIFF's resolution tags."""
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    if "Z" in image.axes or "spacing" in fields:  # ImageJ leaves out a step of 1
        sizes = sizes | {"Z": abs(fields.get("spacing", 1)) or 1}
    factors = {a: micrometres(fields.get(f"{a.lower()}unit", fields.get("unit"))) for a in sizes}
    known = {axis: sizes[axis] * factor for axis, factor in factors.items() if factor}
    named = str(fields.get("unit", "pixel")).rstrip("s") != "pixel"
    interval, factor = optics.number(fields.get("finterval")), seconds(fields.get("tunit", "s"))
    info = _values(str(fields.get("Info", "")))
    image = replace(
        image,
        pixel_size=known or (sizes if named else {}),
        unit=MICROMETRE if known else "",
        time_step=interval and factor and interval * factor,
        headers=image.headers | {"imagej": fields},
        **_microscope(info, fields, count),
    )
    kept = re.findall(rf"^{_FACTS} = (\{{.*\}})$", str(fields.get("Info", "")), re.M)
    image = optics.with_plain(image, json.loads(kept[-1])) if kept else image
    return _calibrated(image, fields) if "cf" in fields and image.data.dtype.kind != "f" else image


def options_for(image: Image, record: str) -> dict[str, Any]:
    """What `tifffile` needs to write `image` in ImageJ's flavour."""
    fields = {
        k: v
        for k, v in image.headers["imagej"].items()
        if k not in _STALE and not _CALIBRATION.fullmatch(k)
    }
    facts = f"\n{_FACTS} = {json.dumps(plain)}" if (plain := optics.as_plain(image)) else ""
    fields["Info"] = f"{fields.get('Info', '')}\nunsmear = {record}{facts}".lstrip()
    if image.unit == MICROMETRE:
        fields = {key: value for key, value in fields.items() if key not in ("yunit", "zunit")}
        fields |= {"unit": "um"} | ({"spacing": z} if (z := image.pixel_size.get("Z")) else {})
    options = {"imagej": True, "metadata": fields | {"axes": image.axes}, "resolutionunit": None}
    if {"X", "Y"} <= image.pixel_size.keys():
        options["resolution"] = tuple(1 / image.pixel_size[axis] for axis in "XY")
    return options


def _calibrated(image: Image, fields: dict[str, Any]) -> Image:
    """ImageJ stores signed 16-bit values, among others, as a straight line of unsigned ones."""
    if fields["cf"] != 0:
        return replace(
            image,
            notes=(
                *image.notes,
                "ImageJ's curved calibration was left out; the stored values are restored.",
            ),
        )
    line = float(fields.get("c0", 0)), float(fields.get("c1", 1))
    dtype = np.dtype(np.int16 if line == (-32768, 1) else np.float32)
    return replace(image, data=Converted(partial(_on_line, *line), (image.data,), dtype))


def _on_line(offset: float, slope: float, stored: np.ndarray) -> np.ndarray:
    return offset + slope * stored.astype(np.float64)


def _values(info: str) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {name: [] for name in _KEYS}
    for line in info.splitlines():
        key, _, value = line.partition(" = ")
        key = re.sub(r" #\d+$", "", key.strip())
        for name, ends in _KEYS.items():
            if re.search(f"({ends})$", key[-80:], re.I) and not re.search(
                "condens|embed", key, re.I
            ):
                found[name].append(value.strip())
    return found


def _microscope(info: dict[str, list[str]], fields: dict[str, Any], count: int) -> dict[str, Any]:
    """The text outlives a crop or a split, so a list counts only if it has one value for each channel."""

    def each(name: str) -> list[Any]:
        values = info[name]
        return (
            values
            if len(values) == count
            else [values[0] if len(set(values)) == 1 else None] * count
        )

    def first(name: str, read: Any) -> Any:
        return next(filter(None, map(read, info[name])), None)

    holes = [hole for hole in map(optics.number, info["pinhole"]) if hole]
    alike = float(np.median(holes)) if holes and max(holes) < 1.3 * min(holes) else None
    labels, tables = (_one_each(fields.get(key), count) for key in ("Labels", "LUTs"))
    channels = [
        ChannelInfo(
            (labels[n] if labels and count > 1 else None) or each("name")[n],
            optics.number(each("emission")[n]),
            optics.number(each("excitation")[n]),
            optics.colour_of(tables[n][:, -1]) if tables else None,
            optics.known(
                modality=optics.modality_in(each("mode")[n]),
                pinhole=optics.number(each("pinhole")[n]) or alike,
            ),
            optics.is_transmitted(each("contrast")[n], each("name")[n]),
        )
        for n in range(count)
    ]
    said = any(one != ChannelInfo() or one.colour or one.optics for one in channels)
    return optics.microscope(
        channels if said else (),
        numerical_aperture=first("aperture", optics.number)
        or first("objective", optics.aperture_in),
        immersion_index=first("index", optics.number) or first("immersion", optics.immersion_in),
    )


def _one_each(value: Any, count: int) -> list[Any] | None:
    listed = value if isinstance(value, list) else [] if value is None else [value]
    return listed if len(listed) == count else None
