"""ImageJ's description of a TIFF, and the Info text that Bio-Formats leaves in it."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image
from unsmear.io.tiff import resolution
from unsmear.io.views import Converted

# Fields that describe the layout, the display range or the stored values, and so are written anew.
_STALE = {
    "ImageJ",
    "images",
    "channels",
    "slices",
    "frames",
    "hyperstack",
    "min",
    "max",
    "Ranges",
    "order",
}
_CALIBRATION = re.compile(r"cf|c\d|zeroclip")
_TAG_UNITS = {2: "inch", 3: "cm"}
_FACTS = "unsmear image"
_LARGEST_FLOAT = float(np.finfo(np.float32).max)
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


def is_stale(path: Path, file: Any, fields: dict[str, Any]) -> bool:
    """Whether the `fields` count more planes than the file was ever given; an error if it lost them.

    Programs copy the header of a stack to the planes that they split from it. And ImageJ may give a
    stack one directory, with all of its planes behind that.
    """
    counts = [fields.get(key, 1) for key in ("frames", "slices", "channels", "images")]
    if not all(type(count) is int and count > 0 for count in counts):
        raise ValueError("ImageJ's header does not count its planes in whole numbers")
    first, size = file.pages.first, file.filehandle.size
    planes = math.prod(counts[: 2 if first.samplesperpixel == counts[2] else 3])
    if first.is_final and first.dataoffsets[0] + planes * first.nbytes <= size:
        return False
    if planes <= len(file.pages):
        return False
    ends = [0]
    for page in (first, file.pages[-1].aspage()):
        ends += map(sum, zip(page.dataoffsets, page.databytecounts, strict=False))
        ends += [max(tag.valueoffset + tag.valuebytecount, tag.offset + 32) for tag in page.tags]
    if size - max(ends) > first.nbytes // max(first.imagelength, 1):  # a row of a further plane
        limits.check_length(path, first.dataoffsets[0] + planes * first.nbytes)
    return True


def described(image: Image, fields: dict[str, Any], page: Any) -> Image:
    """`image` with what ImageJ's `fields`, and the resolution tags of its first `page`, say."""
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    sizes, tagged = resolution.in_its_unit(page), resolution.in_micrometres(page)
    spacing = optics.number(str(fields.get("spacing")).lstrip("-"))
    unit = fields.get("unit", _TAG_UNITS.get(page.resolutionunit) if tagged else None)
    if spacing or ("Z" in image.axes and "unit" in fields):  # ImageJ leaves out a step of 1
        sizes = sizes | {"Z": spacing or 1}
    factors = {a: micrometres(fields.get(f"{a.lower()}unit", unit)) for a in sizes}
    known = {axis: sizes[axis] * factor for axis, factor in factors.items() if factor}
    # Micro-Manager names µm, and fills the tags in centimetres. ImageJ reads it so too.
    if micrometres(unit) == 1 and _TAG_UNITS.get(page.resolutionunit) == "cm":
        known = {axis: size for axis, size in known.items() if axis == "Z" and tagged} | tagged
    named = str(fields.get("unit", "pixel")).rstrip("s") != "pixel" and not micrometres(unit)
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
    with suppress(ValueError):  # users can edit that text
        image = optics.with_plain(image, json.loads(kept[-1])) if kept else image
    return _calibrated(image, fields) if "cf" in fields and image.data.dtype.kind != "f" else image


def can_describe(image: Image) -> bool:
    """ImageJ has no way to say that only some of a calibrated image's sizes are known."""
    spatial = {axis for axis in image.axes if axis in "ZYX"}
    return image.unit != MICROMETRE or spatial <= image.pixel_size.keys()


def options_for(image: Image, record: str) -> dict[str, Any]:
    """What `tifffile` needs to write `image` in ImageJ's flavour."""
    fields = {
        k: _escaped(v) if isinstance(v, str) and k not in ("Info", "Labels") else v
        for k, v in image.headers["imagej"].items()
        if k not in _STALE and k.isascii() and not _CALIBRATION.fullmatch(k)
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


def _escaped(text: str) -> str:
    """The description is ASCII, and ImageJ writes any other letter as Java does."""
    return re.sub(r"[^ -~]", lambda found: f"\\u{ord(found[0]):04X}", text)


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
    if not abs(line[0]) + abs(line[1]) * 256**image.data.dtype.itemsize < _LARGEST_FLOAT:
        raise ValueError(f"ImageJ's calibration has the offset {line[0]} and the slope {line[1]}")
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
