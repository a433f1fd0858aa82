"""What unsmear reads from OME-XML."""

import json
import math
import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.nested import parse_xml
from unsmear.io.views import as_written, regrouped

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
# The annotation with what OME has no exact field for.
FACTS = "unsmear/image"
# What tifffile, and so unsmear, calls each type of axis that a Modulo annotation folds into another.
_FOLD_LETTERS = {"lambda": "E", "angle": "A", "phase": "P", "lifetime": "H", "tile": "R"}


def parse(xml: str) -> Element:
    root = parse_xml(xml)
    for element in root.iter():
        element.tag = re.sub(r"^\{http://www\.openmicroscopy\.org/Schemas/[^}]*\}", "", element.tag)
    return root


def described(image: Image, xml: str, root: Element, index: int) -> Image:
    """`image` with what the XML, whose `root` has been parsed, says of its image of that `index`."""
    nodes = root.findall("Image")
    if index >= len(nodes) or (pixels := nodes[index].find("Pixels")) is None:
        return image
    node, lens = nodes[index], _lens(root, nodes[index])
    sizes = optics.known(**{axis: _length(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX"})
    magnification = lens.pop("magnification")
    channels = [
        _channel(one, lens["numerical_aperture"], magnification)
        for one in pixels.findall("Channel")
    ]
    image = replace(
        image,
        pixel_size=sizes or image.pixel_size,
        unit=MICROMETRE if sizes else image.unit,
        time_step=_time_step(pixels) or image.time_step,
        headers=image.headers | {"ome": xml, "ome_index": index},
        name=image.name or node.get("Name", ""),
        position=image.position or _position(node),
        **optics.microscope(channels, **lens),
    )
    facts = _facts(root, node)
    return optics.with_plain(optics.with_scale(image, facts), facts)


def unfolded(image: Image, root: Element, index: int) -> Image:
    """The planes of a TIFF on the axes that the XML gives them, with those that are folded into others."""
    node = root.findall("Image")[index]
    pixels, written = node.find("Pixels"), _facts(root, node).get("axes")
    if pixels is None:
        return image
    folds = {
        fold.tag[-1]: fold
        for note in _annotations(root, node)
        for fold in note.iterfind("Value/Modulo/*")
    }
    kept = len(image.axes) - min(image.axes.find(a) for a in "SY" if a in image.axes)
    samples = dict(zip(image.axes, image.shape, strict=True)).get("S", 1)
    own = {host: axis for axis, host in hosts_of(str(written or "")).items()}
    names, lengths = list[str](), list[int]()
    for host in pixels.get("DimensionOrder", "XYZCT")[:1:-1]:
        length = int(pixels.attrib[f"Size{host}"]) // (samples if host == "C" else 1)
        inner = fold_length(folds[host]) if host in folds else 1
        kind = folds[host].get("Type", "") if host in folds else ""
        names += [host, own.get(host) or _FOLD_LETTERS.get(kind, "?")]
        lengths += [length // max(inner, 1), inner]
    long = [(name, n) for name, n in zip(names, lengths, strict=True) if n != 1]
    letters = [name for name, _ in long]
    # The letters that unsmear itself recorded stay, whichever they are.
    letters = letters if own and len(set(letters)) == len(letters) else list(lettered(letters))
    image = regrouped(image, dict(zip(letters, (n for _, n in long), strict=True)), kept)
    return as_written(image, written)


def hosts_of(axes: str) -> dict[str, str]:
    """For each of `axes` that OME lacks, the one that unsmear folds it into. There is room for three."""
    hosts = sorted("TZC", key=lambda host: (host == "C", host in axes))
    return dict(zip((axis for axis in axes if axis not in "TCZYXS"), hosts, strict=False))


def fold_length(fold: Element) -> int:
    if "Start" not in fold.attrib:
        return len(fold.findall("Label"))
    start, end, step = (float(fold.get(name, 1)) for name in ("Start", "End", "Step"))
    return round((end - start) / step) + 1


def planes_claimed(root: Element) -> int:
    """The most planes that the XML's numbers would have a reader make room for."""
    folds, total = [fold_length(fold) for fold in root.iterfind(".//Modulo/*")], 0
    for pixels in root.iterfind("Image/Pixels[TiffData]"):
        counts = [
            int(data.get("PlaneCount", data.get("NumPlanes", 0)))
            for data in pixels.iter("TiffData")
        ]
        total += max(math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT"), *counts)
    return max([total, *folds])


def member_files(root: Element) -> list[str]:
    """The names of the files that hold the planes, if the XML names any."""
    names = (one.get("FileName") for one in root.iterfind("Image/Pixels/TiffData/UUID"))
    return list(dict.fromkeys(name for name in names if name))


def _annotations(root: Element, node: Element) -> list[Element]:
    wanted = {reference.get("ID") for reference in node.iter("AnnotationRef")}
    return [note for note in root.iterfind("StructuredAnnotations/*") if note.get("ID") in wanted]


def _facts(root: Element, node: Element) -> dict[str, Any]:
    for note in _annotations(root, node):
        if note.get("Namespace") == FACTS:
            facts = json.loads(note.findtext("Value", "{}"))
            return facts if isinstance(facts, dict) else {}
    return {}


def _channel(node: Element, aperture: float | None, magnification: float | None) -> ChannelInfo:
    emission, excitation = (
        length and round(1000 * length, 6)
        for length in (
            _length(node, f"{kind}Wavelength", "nm") for kind in ("Emission", "Excitation")
        )
    )
    pinhole, mode = _length(node, "PinholeSize", "µm"), node.get("AcquisitionMode")
    # The schema means the hole itself, but some programs give its image in the sample.
    pinhole = pinhole and (pinhole if pinhole < 5 else magnification and pinhole / magnification)
    modality = optics.modality_in(mode)
    pinhole = None if modality == "widefield" else optics.airy_units(pinhole, aperture, emission)
    colour = re.fullmatch(r"-?\d+", node.get("Color", ""))
    return ChannelInfo(
        node.get("Name"),
        emission,
        excitation,
        colour and f"{int(colour[0]) % 2**32:08X}"[:6],
        optics.known(modality=modality, pinhole=pinhole),
        optics.is_transmitted(mode, node.get("IlluminationType"), node.get("ContrastMethod")),
    )


def _lens(root: Element, node: Element) -> dict[str, Any]:
    settings, objectives = node.find("ObjectiveSettings"), root.findall("Instrument/Objective")
    if settings is not None:
        objectives = [lens for lens in objectives if lens.get("ID") == settings.get("ID")]
    elif root.find("Image/ObjectiveSettings") is not None and node.find("InstrumentRef") is None:
        objectives = []  # they belong to other images
    lens = objectives[0] if len(objectives) == 1 else Element("none")
    stated = None if settings is None else optics.number(settings.get("RefractiveIndex"))
    return {
        "numerical_aperture": optics.number(lens.get("LensNA")),
        "immersion_index": stated or optics.immersion_in(lens.get("Immersion")),
        "magnification": optics.number(lens.get("NominalMagnification")),
    }


def _time_step(pixels: Element) -> float | None:
    if step := optics.number(pixels.get("TimeIncrement")):
        factor = seconds(pixels.get("TimeIncrementUnit", "s"))
        return factor and step * factor
    times = {
        int(plane.get("TheT", 0)): float(plane.get("DeltaT", 0))
        * (seconds(plane.get("DeltaTUnit", "s")) or 0)
        for plane in pixels.iterfind("Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
    }
    return (
        optics.number((times[max(times)] - times[min(times)]) / (max(times) - min(times)))
        if len(times) > 1
        else None
    )


def _position(node: Element) -> dict[str, float]:
    for where, prefix in (("Pixels/Plane", "Position"), ("StageLabel", "")):
        element, found = node.find(where), dict[str, float]()
        for axis in "ZYX" if element is not None else ():
            assert element is not None
            value, factor = (
                element.get(prefix + axis),
                micrometres(element.get(f"{prefix}{axis}Unit")),
            )
            found |= {axis: float(value) * factor} if value and factor else {}
        if found:
            return found
    return {}


def _length(element: Element, name: str, usual_unit: str) -> float | None:
    """In micrometres."""
    value, factor = (
        optics.number(element.get(name)),
        micrometres(element.get(f"{name}Unit", usual_unit)),
    )
    return value * factor if value and factor else None
