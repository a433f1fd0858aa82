"""Read XISF 1.0, the format of PixInsight: its images, FITS keywords and astrometry."""

import base64
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from astropy.io import fits

from unsmear.io import limits, optics, text
from unsmear.io.fits import header as fits_header
from unsmear.io.fits import xisf_astrometry, xisf_blocks
from unsmear.io.fits.reader import Origin
from unsmear.io.fits.units import printable
from unsmear.io.image import Image, guess_axes
from unsmear.io.libraries import without_warnings
from unsmear.io.nested import parse_xml
from unsmear.io.raw import RawArray
from unsmear.io.views import as_written, turned

SAMPLE_FORMATS = {
    "UInt8": "uint8", "UInt16": "uint16", "UInt32": "uint32", "UInt64": "uint64", "Float32": "float32",
    "Float64": "float64", "Complex32": "complex64", "Complex64": "complex128",
}  # fmt: skip
# What stays true of a restored image.
_CARRIED = ("Property", "ICCProfile", "RGBWorkingSpace", "DisplayFunction", "Resolution")
_BLOCK_ATTRIBUTES = ("compression", "subblocks", "checksum")
# Properties that stand for keywords, with the factor from their unit to the keyword's.
_KEYWORDS = {
    "Instrument:Sensor:XPixelSize": ("XPIXSZ", 1),
    "Instrument:Sensor:YPixelSize": ("YPIXSZ", 1),
    "Instrument:Telescope:FocalLength": ("FOCALLEN", 1000),
}
# The maps that an integration leaves beside its result.
_BESIDE = re.compile(r"rejection|slope|weight_?(map|image)|crop_?mask", re.I)


@dataclass(frozen=True)
class Source:
    """What an XISF output takes over: the values of black and white, and elements with their data inline."""

    bounds: tuple[float, float]
    elements: tuple[Element, ...]


def read(path: Path) -> list[Image]:
    root = _header(path)
    shared = {node.get("uid"): node for node in root.iter() if node.get("uid")}
    nodes = [
        node
        for number, node in enumerate(root.findall("Image"))
        if not (number and _BESIDE.search(f"{node.get('id')} {node.get('imageType')}"))
    ]
    if not nodes:
        raise ValueError("it holds no image")
    for node in nodes:
        node[:] = [
            shared.get(one.get("ref"), one) if one.tag == "Reference" else one for one in node
        ]
    # Images may name the same block, so the limit is for all of them together.
    limits.check_size(path, sum(math.prod(_geometry(node)) for node in nodes))
    with without_warnings():
        return [_image(path, node) for node in nodes]


def _header(path: Path) -> Element:
    with path.open("rb") as file:
        start = file.read(xisf_blocks.PREAMBLE_BYTES)
        if not start.startswith(xisf_blocks.SIGNATURE):
            raise ValueError("it does not start with XISF0100")
        length = int.from_bytes(start[8:12], "little")
        limits.check_length(path, xisf_blocks.PREAMBLE_BYTES + length)
        if length > text.MOST_BYTES:
            raise limits.OverLimit(f"its header is over {text.MOST_BYTES // limits.MIB} MiB")
        root = parse_xml(file.read(length).rstrip(b"\0").decode(errors="replace"))
    for node in root.iter():
        node.tag = node.tag.removeprefix(f"{{{xisf_blocks.NAMESPACE}}}")
    return root


def _geometry(node: Element) -> list[int]:
    """The width, the height, any further lengths, and the count of channels."""
    lengths = [int(n) for n in node.get("geometry", "0").split(":")]
    if len(lengths) < 2 or min(lengths) < 1:
        raise ValueError(f"an image has the geometry {node.get('geometry', '')[:40]!r}")
    return lengths


def _image(path: Path, node: Element) -> Image:
    elements = [_inline(path, one) for one in node if one.tag in _CARRIED]
    header = _keywords(node, {one.get("id", ""): _value(one) for one in elements})
    image = _pixels(path, node)
    written = fits_header.value_of(header, fits_header.AXES_CARD)
    if isinstance(written, str) and "S" in written and "C" not in written:
        image = replace(image, axes=image.axes.replace("C", "S"))
    image = as_written(image, written)
    top = 1.0 if image.data.dtype.kind in "fc" else float(np.iinfo(image.data.dtype).max)
    low, high = map(float, node.get("bounds", f"0:{top}").split(":"))
    bounds = (low, high) if -math.inf < low < high < math.inf else (0, top)
    image = replace(
        image,
        headers={"fits": Origin(header, None, 0), "xisf": Source(bounds, tuple(elements))},
        camera=fits_header.camera(header),
        mosaic=fits_header.mosaic(header, image.shape[0]) if image.axes == "YX" else None,
        name=node.get("id", ""),
        **fits_header.calibration(header, image.axes),
    )
    image = replace(image, optics=fits_header.seeing(header, image.unit))
    return optics.with_plain(image, fits_header.kept_optics(header))


def _pixels(path: Path, node: Element) -> Image:
    *lengths, channels = _geometry(node)
    if (name := node.get("sampleFormat", "")) not in SAMPLE_FORMATS:
        raise ValueError(f"an image has the sample format {name[:20]!r}")
    if node.get("colorSpace") == "CIELab":
        raise limits.OverLimit("its colours are CIE L*a*b*, which is not linear; save it as RGB")
    dtype = np.dtype(SAMPLE_FORMATS[name]).newbyteorder(
        ">" if node.get("byteOrder") == "big" else "<"
    )
    shape = tuple(lengths[::-1])
    axes, notes = guess_axes((*shape, channels), "YX".rjust(len(shape), "Q")[-len(shape) :] + "C")
    usual = "C" * (channels > 1) + axes[:-1]
    if channels > 1 and node.get("pixelStorage", "Planar").lower() == "normal":
        shape = (*shape, channels)
    else:
        axes, shape = usual, (channels,) * (channels > 1) + shape
    size, place = math.prod(shape) * dtype.itemsize, xisf_blocks.attachment(path, node)
    data: Any
    if place and not node.get("compression"):
        limits.check_length(path, size, place[1])
        xisf_blocks.check_sum(path, node)
        data = RawArray(path, place[0], shape, dtype)
    else:
        content = xisf_blocks.content_of(path, node)
        limits.check_length(path, size, len(content))
        data = np.ndarray(shape, dtype, content)
    return turned(Image(data, axes, notes=notes), usual)


def _inline(path: Path, node: Element) -> Element:
    """A copy that does not depend on its place in the file."""
    copy = Element(
        node.tag, {k: v for k, v in node.attrib.items() if k not in (*_BLOCK_ATTRIBUTES, "uid")}
    )
    copy.text = node.text
    if "location" in node.attrib:
        content = xisf_blocks.content_of(path, node)
        copy.text, copy.attrib["location"] = base64.b64encode(content).decode(), "inline:base64"
    return copy


def _value(node: Element) -> Any:
    """A property as text, or as a flat array if it is a vector or matrix of floats."""
    if "location" not in node.attrib:
        return node.get("value", node.text or "").strip()
    content = base64.b64decode(node.text or "")
    if found := re.fullmatch(r"F(32|64)(Vector|Matrix)", node.get("type", "")):
        order = ">" if node.get("byteOrder") == "big" else "<"
        return np.frombuffer(content, f"{order}f{int(found[1]) // 8}")
    return content.decode(errors="replace")


def _keywords(node: Element, properties: dict[str, Any]) -> Any:
    """A FITS header of the image's keywords, and of what its other elements add to them."""
    header = fits.Header()
    for one in node.findall("FITSKeyword"):
        name, value, comment = (
            printable(one.get(key, "").strip()) for key in ("name", "value", "comment")
        )
        header.append(_card(name.upper(), value, comment), end=True)
    for name, (key, factor) in _KEYWORDS.items():
        if key not in header and (figure := optics.number(properties.get(name))):
            header[key] = min(figure * factor, 1e300)
    xisf_astrometry.add_keywords(header, properties)
    colours = node.find("ColorFilterArray[@width='2'][@height='2']")
    if colours is not None:
        header["BAYERPAT"] = printable(colours.get("pattern", ""))
        header["XBAYROFF"], header["YBAYROFF"], header["ROWORDER"] = 0, 0, "TOP-DOWN"
    return header


def _card(name: str, value: str, comment: str) -> Any:
    """One that FITS would not take becomes a comment."""
    if name in ("", "COMMENT", "HISTORY"):
        return fits.Card(name, " ".join(filter(None, (value, comment))))
    try:
        if name in ("END", "CONTINUE") or not re.fullmatch(r"[A-Z0-9_ -]{1,40}", name):
            raise ValueError(name)
        card = fits.Card(name, _parsed(value), comment)
        card.verify("exception")
        str(card)
    except (ValueError, fits.VerifyError):
        return fits.Card("COMMENT", f"{name} = {value} / {comment}")
    return card


def _parsed(value: str) -> Any:
    if value.startswith("'"):
        return value[1:].removesuffix("'").replace("''", "'").rstrip()
    if re.fullmatch(r"[+-]?\d{1,18}", value):
        return int(value)
    if re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([EeDd][+-]?\d+)?", value):
        return float(value.upper().replace("D", "E"))
    return {"T": True, "F": False, "": None}.get(value, value)
