"""What unsmear reads from OME-XML."""

import json
import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import optics
from unsmear.io.image import ChannelInfo, Image

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
# The annotation with what OME has no exact field for.
FACTS = "unsmear/image"


def parse(xml: str) -> Element:
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", xml.lstrip("\ufeff")))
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
    wanted = {reference.get("ID") for reference in node.findall("AnnotationRef")}
    for note in root.iterfind(f"StructuredAnnotations/CommentAnnotation[@Namespace='{FACTS}']"):
        if note.get("ID") in wanted:
            image = _with_facts(image, json.loads(note.findtext("Value", "{}")))
    return image


def member_files(root: Element) -> list[str]:
    """The names of the files that hold the planes, if the XML names any."""
    names = (one.get("FileName") for one in root.iterfind("Image/Pixels/TiffData/UUID"))
    return list(dict.fromkeys(name for name in names if name))


def _with_facts(image: Image, facts: dict[str, Any]) -> Image:
    if "pixel_size" in facts:
        image = replace(image, pixel_size=facts["pixel_size"], unit=facts["unit"])
    return optics.with_plain(
        replace(image, headers=image.headers | {"ome_axes": facts.get("axes")}), facts
    )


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
