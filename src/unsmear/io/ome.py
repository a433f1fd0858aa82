"""OME-XML: what unsmear reads from it, and the XML for an output."""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io.image import ChannelInfo, Image, micrometres

NAMESPACE = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_TYPES = {"float32": "float", "float64": "double"}
_SECONDS = {"h": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}
_IMMERSION_INDEX = {
    "Oil": 1.515,
    "Water": 1.333,
    "WaterDipping": 1.333,
    "Glycerol": 1.47,
    "Air": 1.0,
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def describe(xml: str) -> dict[str, Any]:
    """The `Image` fields that the first image in `xml` gives."""
    root = _parse(xml)
    pixels = root.find("Image/Pixels")
    if pixels is None:
        return {}
    sizes = {axis: _length(pixels, f"PhysicalSize{axis}", MICROMETRE) for axis in "ZYX"}
    step = _number(pixels, "TimeIncrement")
    channels = pixels.findall("Channel")
    return {
        "pixel_size": {axis: size for axis, size in sizes.items() if size},
        "unit": MICROMETRE,
        "time_step": step and step * _SECONDS.get(pixels.get("TimeIncrementUnit", "s"), 1.0),
        "channels": tuple(
            ChannelInfo(
                channel.get("Name"),
                _nanometres(channel, "EmissionWavelength"),
                _nanometres(channel, "ExcitationWavelength"),
            )
            for channel in channels
        ),
        "optics": _optics(root, channels),
    }


def can_describe(axes: str) -> bool:
    return re.fullmatch("[TCZ]*YXS?", axes) is not None


def build(image: Image, dtype: np.dtype, record: str) -> str:
    """The XML for a restored `image`: its own if it had any, with the new pixels described."""
    root = _parse(image.headers.get("ome", "<OME/>"))
    for stale in [*root.findall("Image")[1:], *root.findall("Plate"), *root.findall("Dataset")]:
        root.remove(stale)
    root.attrib = {"xmlns": NAMESPACE, "Creator": "unsmear"}
    node = _child(root, "Image", ID="Image:0")
    _describe_pixels(_child(node, "Pixels", ID="Pixels:0"), image, dtype)
    annotations = root.find("StructuredAnnotations")
    if annotations is None:
        annotations = Element("StructuredAnnotations")
        root.insert(list(root).index(node) + 1, annotations)
    for kind, text in (("unsmear", record), ("original-header", image.header_text())):
        if text:
            name = f"Annotation:{kind}-{len(annotations)}"
            comment = SubElement(annotations, "CommentAnnotation", ID=name, Namespace=kind)
            SubElement(comment, "Value").text = text
            SubElement(node, "AnnotationRef", ID=name)
    xml = _NOT_XML.sub("?", ElementTree.tostring(root, "unicode"))
    # A TIFF tag holds ASCII only.
    return (
        '<?xml version="1.0" encoding="UTF-8"?>' + xml.encode("ascii", "xmlcharrefreplace").decode()
    )


def _describe_pixels(pixels: Element, image: Image, dtype: np.dtype) -> None:
    sizes = dict.fromkeys("XYZCTS", 1) | dict(zip(image.axes, image.shape, strict=True))
    order = image.axes.replace("S", "")[::-1]
    same_layout = all(pixels.get(f"Size{axis}") == str(sizes[axis]) for axis in "ZCT")
    planes = pixels.findall("Plane") if same_layout else []
    channels = pixels.findall("Channel")
    if len(channels) != sizes["C"]:
        channels = [_channel(image, number) for number in range(sizes["C"])]
    for channel in channels:
        channel.set("SamplesPerPixel", str(sizes["S"]))
    count = sizes["Z"] * sizes["C"] * sizes["T"]
    pixels[:] = [*channels, Element("TiffData", IFD="0", PlaneCount=str(count)), *planes]
    sizes["C"] *= sizes["S"]
    pixels.attrib.pop("SignificantBits", None)
    pixels.attrib |= {f"Size{axis}": str(sizes[axis]) for axis in "XYZCT"} | {
        "DimensionOrder": order + "".join(axis for axis in "ZCT" if axis not in order),
        "Type": _TYPES.get(dtype.name, dtype.name),
        "BigEndian": "false",
        "Interleaved": str(sizes["S"] > 1).lower(),
    }
    if image.unit == MICROMETRE:
        for axis, size in image.pixel_size.items():
            pixels.attrib |= {f"PhysicalSize{axis}": str(size), f"PhysicalSize{axis}Unit": "µm"}
    if image.time_step:
        pixels.attrib |= {"TimeIncrement": str(image.time_step), "TimeIncrementUnit": "s"}


def _channel(image: Image, number: int) -> Element:
    info = image.channels[number] if number < len(image.channels) else ChannelInfo()
    known = {
        "Name": info.name,
        "EmissionWavelength": info.emission,
        "ExcitationWavelength": info.excitation,
    }
    return Element("Channel", {k: str(v) for k, v in known.items() if v}, ID=f"Channel:0:{number}")


def _optics(root: Element, channels: list[Element]) -> dict[str, Any]:
    settings = root.find("Image/ObjectiveSettings")
    objectives = root.findall("Instrument/Objective")
    if settings is not None:
        objectives = [lens for lens in objectives if lens.get("ID") == settings.get("ID")]
    found: dict[str, Any] = {}
    if len(objectives) == 1:
        found["numerical_aperture"] = _number(objectives[0], "LensNA")
        found["immersion_index"] = _IMMERSION_INDEX.get(objectives[0].get("Immersion", ""))
    if settings is not None and (index := _number(settings, "RefractiveIndex")):
        found["immersion_index"] = index
    if channels and (mode := channels[0].get("AcquisitionMode")):
        found["confocal"] = "Confocal" in mode
    return {name: value for name, value in found.items() if value is not None}


def _parse(xml: str) -> Element:
    root = ElementTree.fromstring(xml.encode())
    for element in root.iter():
        element.tag = re.sub(r"^\{http://www\.openmicroscopy\.org/Schemas/[^}]*\}", "", element.tag)
    return root


def _child(parent: Element, tag: str, **attributes: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag, attributes) if found is None else found


def _number(element: Element, name: str) -> float | None:
    try:
        value = float(element.get(name, ""))
    except ValueError:
        return None
    return value if 0 < value < np.inf else None


def _length(element: Element, name: str, usual_unit: str) -> float | None:
    """In micrometres."""
    value, factor = _number(element, name), micrometres(element.get(f"{name}Unit", usual_unit))
    return value * factor if value and factor else None


def _nanometres(element: Element, name: str) -> float | None:
    length = _length(element, name, "nm")
    return length and round(1000 * length, 6)
