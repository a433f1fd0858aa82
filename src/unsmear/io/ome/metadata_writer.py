"""OME-XML for outputs: the source's own where it has the current schema, with the new pixels described."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io.image import ChannelInfo, Image, Output
from unsmear.io.nested import xml_text
from unsmear.io.ome import metadata as ome
from unsmear.io.optics import as_plain, known
from unsmear.io.optics import number as positive
from unsmear.io.views import Arrangement

_TYPES = {"float32": "float", "float64": "double"}
_MODES = {
    "widefield": "WideField",
    "confocal": "LaserScanningConfocalMicroscopy",
    "spinning-disc": "SpinningDiskConfocal",
    "two-photon": "MultiPhotonMicroscopy",
    "light-sheet": "SPIM",
    "sted": "STED",
}
_IMMERSIONS = {"Air": 1.0, "Water": 1.333, "Other": 1.4, "Glycerol": 1.47, "Oil": 1.515}
_MODULO = "openmicroscopy.org/omero/dimension/modulo"
_MODULO_TYPES = {
    "E": "lambda",
    "L": "lambda",
    "A": "angle",
    "P": "phase",
    "H": "lifetime",
    "M": "tile",
    "R": "tile",
}
# The order in which the schema wants the children of OME and of Image.
_ORDER = (
    "Project", "Dataset", "Folder", "Experiment", "Plate", "Screen", "Experimenter", "ExperimenterGroup",
    "Instrument", "Image", "StructuredAnnotations", "ROI", "Rights",
    "AcquisitionDate", "ExperimenterRef", "Description", "ExperimentRef", "ExperimenterGroupRef",
    "InstrumentRef", "ObjectiveSettings", "ImagingEnvironment", "StageLabel", "Pixels", "ROIRef",
    "MicrobeamManipulationRef", "AnnotationRef",
)  # fmt: skip
# The word with which the schema wants an ID to start, where that is not the element's own name.
_ID_KINDS = {
    r"Laser|Arc|Filament|LightEmittingDiode|GenericExcitationSource|Pump": "LightSource",
    r"\w*Annotation": "Annotation",
    r"Rectangle|Mask|Point|Ellipse|Line|Polyline|Polygon|Label": "Shape",
    r"E\w+Filter": "Filter",
    r"Leader": "Experimenter",
}


@dataclass(frozen=True)
class Planes:
    """An image as OME's planes. `axes` are those stored; `folded` gives the axis that each hosts."""

    axes: str
    arrangement: Arrangement
    folded: dict[str, str]

    @classmethod
    def of(cls, image: Image, name: str) -> "Planes":
        letters = image.axes
        host_of = ome.hosts_of(letters)
        if set(letters) - set("TCZYXS") - host_of.keys():
            raise FileError(
                f"{name}: OME cannot hold the axes {letters}; use FITS, NPY or a plain Zarr."
            )
        folded = {host: axis for axis, host in host_of.items()}
        looped = dict.fromkeys(host_of.get(a, a) for a in letters if a not in "YXS")
        axes = "".join(looped) + (
            "SYX" if letters.endswith("SYX") else "YX" + "S" * ("S" in letters)
        )
        groups = [
            [letters.index(a) for a in axis + folded.get(axis, "") if a in letters] for axis in axes
        ]
        return cls(axes, Arrangement(image.shape, tuple(map(tuple, groups))), folded)

    @property
    def sizes(self) -> dict[str, int]:
        return dict.fromkeys("XYZCTS", 1) | dict(
            zip(self.axes, self.arrangement.lengths(), strict=True)
        )


def build(outputs: Sequence[Output], layouts: Sequence[Planes], tiff: bool = True) -> str:
    """The XML for a TIFF of these images, one after another; or else for metadata alone."""
    sources = {output.image.headers.get("ome") for output in outputs}
    source = sources.pop() if len(sources) == 1 else None
    current = bool(source and ome.NAMESPACE in source)
    root = ome.parse(source if source and current else "<OME/>")
    _mend_ids(root)
    root.attrib, old, first = (
        {"xmlns": ome.NAMESPACE, "Creator": "unsmear"},
        root.findall("Image"),
        0,
    )
    root[:] = [child for child in root if child.tag != "Image"]
    for number, (output, planes) in enumerate(zip(outputs, layouts, strict=True)):
        image, index = output.image, output.image.headers.get("ome_index", 0)
        node = old[index] if index < len(old) else _new_image(root, image, number)
        root.append(node)
        sizes, pixels = planes.sizes, _child(node, "Pixels", ID=f"Pixels:{number}")
        count = sizes["Z"] * sizes["C"] * sizes["T"]
        data = (
            Element("TiffData", IFD=str(first), PlaneCount=str(count))
            if tiff
            else Element("MetadataOnly")
        )
        _describe_pixels(pixels, output, planes, number, data)
        original = image.header_text() or ("" if current else image.headers.get("ome", ""))
        _annotate(root, node, output, planes, original)
        first += count
    _tidy(root)
    return xml_text(root)


def _mend_ids(root: Element) -> None:
    """Micro-Manager, among others, writes IDs such as "Microscope", where "Instrument:0" is the rule."""
    for element in root.iterfind(".//*[@ID]"):
        name, tag = element.attrib["ID"], re.sub("(Ref|Settings)$", "", element.tag)
        kind = next((kind for tags, kind in _ID_KINDS.items() if re.fullmatch(tags, tag)), tag)
        if tag.isalpha() and not re.fullmatch(rf"(urn:lsid:\S+:)?{kind}:\S+", name):
            element.set("ID", f"{kind}:{quote(name, safe=':') or 'unnamed'}")


def _new_image(root: Element, image: Image, number: int) -> Element:
    node, facts = (
        Element("Image", _text(ID=f"Image:{number}", Name=image.name or None)),
        image.optics,
    )
    if index := facts.get("immersion_index"):
        medium = min(_IMMERSIONS, key=lambda name: abs(_IMMERSIONS[name] - index))
    if aperture := facts.get("numerical_aperture"):
        instrument, lens = f"Instrument:{number}", f"Objective:{number}"
        described = _text(ID=lens, LensNA=aperture, Immersion=medium if index else None)
        SubElement(SubElement(root, "Instrument", ID=instrument), "Objective", described)
        SubElement(node, "InstrumentRef", ID=instrument)
        SubElement(node, "ObjectiveSettings", _text(ID=lens, RefractiveIndex=index))
    return node


def _describe_pixels(
    pixels: Element, output: Output, layout: Planes, number: int, data: Element
) -> None:
    image, sizes = output.image, layout.sizes
    order, sizes["C"] = layout.axes.replace("S", "")[::-1], sizes["C"] * sizes["S"]
    same_layout = all(pixels.get(f"Size{axis}") == str(sizes[axis]) for axis in "ZCT")
    planes = [
        plane
        for plane in pixels.findall("Plane")
        if same_layout and all(int(plane.get(f"The{axis}", 0)) < sizes[axis] for axis in "ZCT")
    ]
    if image.position and not planes:
        place = {
            f"Position{a}{end}": v
            for a, at in image.position.items()
            for end, v in (("", at), ("Unit", "µm"))
        }
        planes = [Element("Plane", _text(TheZ=0, TheT=0, TheC=0, **place))]
    channels, count = pixels.findall("Channel"), sizes["C"] // sizes["S"]
    if len(channels) != count:
        channels = [_channel(image, n, count, f"Channel:{number}:{n}") for n in range(count)]
    for channel in channels:
        channel.set("SamplesPerPixel", str(sizes["S"]))
    pixels[:] = [*channels, data, *planes]
    pixels.attrib.pop("SignificantBits", None)
    for axis in "XYZ":  # some programs write 0 for a size that they do not know
        if not positive(pixels.get(f"PhysicalSize{axis}")):
            pixels.attrib.pop(f"PhysicalSize{axis}", None)
    pixels.attrib |= {f"Size{axis}": str(sizes[axis]) for axis in "XYZCT"} | {
        "DimensionOrder": order + "".join(axis for axis in "ZCT" if axis not in order),
        "Type": _TYPES.get(output.dtype.name, output.dtype.name),
        "BigEndian": "false",
        "Interleaved": str(layout.axes.endswith("S")).lower(),
    }
    for axis, size in image.pixel_size.items() if image.unit == MICROMETRE else ():
        pixels.attrib |= {f"PhysicalSize{axis}": str(size), f"PhysicalSize{axis}Unit": "µm"}
    if image.time_step:
        pixels.attrib |= {"TimeIncrement": str(image.time_step), "TimeIncrementUnit": "s"}


def _channel(image: Image, number: int, count: int, name: str) -> Element:
    info = image.channels[number] if len(image.channels) == count else ChannelInfo()
    facts = image.optics | info.optics
    colour = info.colour and (int(f"{info.colour}FF", 16) + 2**31) % 2**32 - 2**31
    return Element(
        "Channel",
        _text(
            ID=name,
            Name=info.name,
            EmissionWavelength=info.emission or None,
            ExcitationWavelength=info.excitation or None,
            Color=colour,
            AcquisitionMode=_MODES.get(
                facts.get("modality") or "confocal" * bool(facts.get("confocal"))
            ),
            IlluminationType="Transmitted" if info.transmitted else None,
        ),
    )


def _annotate(root: Element, node: Element, output: Output, layout: Planes, original: str) -> None:
    notes, image = _child(root, "StructuredAnnotations"), output.image
    referred = {reference.get("ID") for reference in node.findall("AnnotationRef")}
    stale = [
        n for n in notes if n.get("ID") in referred and n.get("Namespace") in (_MODULO, ome.FACTS)
    ]
    old_folds = {
        fold.get("Type"): fold for note in stale for fold in note.iterfind("Value/Modulo/*")
    }
    node[:] = [child for child in node if child.get("ID") not in [note.get("ID") for note in stale]]

    def add(tag: str, kind: str) -> Element:
        name = f"Annotation:unsmear-{len(notes)}"
        while notes.find(f"*[@ID='{name}']") is not None:
            name += "a"
        SubElement(node, "AnnotationRef", ID=name)
        return SubElement(SubElement(notes, tag, ID=name, Namespace=kind), "Value")

    facts = as_plain(image) | {"axes": image.axes}
    if image.pixel_size and image.unit != MICROMETRE:
        facts |= {"pixel_size": image.pixel_size, "unit": image.unit}
    for kind, text in (
        ("unsmear", output.record),
        ("original-header", original),
        (ome.FACTS, json.dumps(facts)),
    ):
        if text:
            add("CommentAnnotation", kind).text = text
    if layout.folded:
        additions = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
        modulo = SubElement(add("XMLAnnotation", _MODULO), "Modulo", namespace=additions)
        node[:] = [node[-1], *node[:-1]]  # tifffile follows only an image's first reference
    for host, axis in layout.folded.items():
        kind, length = _MODULO_TYPES.get(axis, "other"), image.shape[image.axes.index(axis)]
        fold = old_folds.pop(kind, Element("", _text(Type=kind, Start=0, End=length - 1)))
        fold.tag = f"ModuloAlong{host}"
        modulo.append(fold)


def _tidy(root: Element) -> None:
    """Drop references to what is gone, and put the rest in the schema's order."""
    present = {one.get("ID") for one in root.iter() if not one.tag.endswith("Ref")}
    used = {one.get("ID") for one in root.iter("AnnotationRef")}
    for parent in root.iter():
        parent[:] = [c for c in parent if not c.tag.endswith("Ref") or c.get("ID") in present]
    for notes in root.findall("StructuredAnnotations"):
        notes[:] = [
            n
            for n in notes
            if n.get("ID") in used or n.get("Namespace") not in (_MODULO, ome.FACTS)
        ]
    for parent in (root, *root.findall("Image")):
        parent[:] = sorted(
            (c for c in parent if c.tag in _ORDER), key=lambda c: _ORDER.index(c.tag)
        )


def _text(**attributes: object) -> dict[str, str]:
    return {name: str(value) for name, value in known(**attributes).items()}


def _child(parent: Element, tag: str, **attributes: str) -> Element:
    found = parent.find(tag)
    return SubElement(parent, tag, attributes) if found is None else found
