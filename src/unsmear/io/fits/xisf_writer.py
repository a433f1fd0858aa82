"""Write XISF 1.0: plain, planar images, with their FITS keywords, properties and astrometry."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from astropy.io import fits

from unsmear.core.errors import FileError
from unsmear.io.fits import xisf_astrometry
from unsmear.io.fits.writer import describe
from unsmear.io.fits.xisf_blocks import NAMESPACE, PREAMBLE_BYTES, SIGNATURE
from unsmear.io.fits.xisf_reader import SAMPLE_FORMATS
from unsmear.io.image import Image, Output
from unsmear.io.libraries import without_warnings
from unsmear.io.nested import xml_text
from unsmear.io.raw import RawArray
from unsmear.io.views import Arranged, Arrangement
from unsmear.numerics.parallel import cut

# PixInsight starts each block at a multiple of this.
_ALIGNMENT = 4096
# Room in the header for each image's location and bounds, which are known only later.
_SPARE_BYTES = 256
_SAMPLE_NAMES = {dtype: name for name, dtype in SAMPLE_FORMATS.items()}


def check(name: str, image: Image) -> None:
    long = {axis for axis, n in zip(image.axes, image.shape, strict=True) if n > 1}
    if not {"Y", "X"} <= set(image.axes) or long - set("YX") not in (set(), {"C"}, {"S"}):
        raise FileError(
            f"{name}: XISF holds one plane with its colours, not axes {image.axes}; use FITS or TIFF."
        )


@contextmanager
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    layouts = [_planar(output.image) for output in outputs]
    with without_warnings():
        nodes = [_element(*pair) for pair in zip(outputs, layouts, strict=True)]
    root = Element("xisf", version="1.0", xmlns=NAMESPACE)
    root.extend([*nodes, _metadata(outputs[0])])
    end, stored = PREAMBLE_BYTES + len(xml_text(root).encode()) + _SPARE_BYTES * len(nodes), []
    for node, output, layout in zip(nodes, outputs, layouts, strict=True):
        start = -(-end // _ALIGNMENT) * _ALIGNMENT
        stored.append(RawArray(draft, start, layout.lengths(), output.dtype.newbyteorder("<")))
        node.set("location", f"attachment:{start}:{stored[-1].nbytes}")
        end = start + stored[-1].nbytes
    with draft.open("wb") as file:
        file.truncate(end)
    yield [Arranged(*pair) for pair in zip(stored, layouts, strict=True)]
    for node, output, pixels in zip(nodes, outputs, stored, strict=True):
        if output.dtype.kind == "f":
            node.set("bounds", "{!r}:{!r}".format(*_bounds(output.image, pixels)))
    xml = xml_text(root).encode()
    with draft.open("rb+") as file:
        file.write(SIGNATURE + len(xml).to_bytes(8, "little") + xml)


def _planar(image: Image) -> Arrangement:
    others = tuple(n for n, axis in enumerate(image.axes) if axis not in "YX")
    return Arrangement(image.shape, (others, *((image.axes.index(axis),) for axis in "YX")))


def _element(output: Output, layout: Arrangement) -> Element:
    image, (channels, height, width) = output.image, layout.lengths()
    node = Element(
        "Image",
        geometry=f"{width}:{height}:{channels}",
        sampleFormat=_SAMPLE_NAMES[output.dtype.name],
        colorSpace="RGB" if channels == 3 or (channels == 4 and "S" in image.axes) else "Gray",
    )
    if image.name and image.name != "PRIMARY":
        node.set("id", re.sub(r"^(?=\d)|\W", "_", image.name, flags=re.ASCII))
    header = fits.Header()
    describe(header, output)
    for card in header.cards:
        value, comment = _as_text(card.rawvalue), card.comment
        if card.keyword in ("", "COMMENT", "HISTORY"):
            value, comment = "", str(card.value)
        SubElement(
            node, "FITSKeyword", name=card.rawkeyword or "COMMENT", value=value, comment=comment
        )
    source = image.headers.get("xisf")
    node.extend(source.elements if source else xisf_astrometry.as_properties(header))
    if image.mosaic:
        SubElement(node, "ColorFilterArray", pattern=image.mosaic, width="2", height="2")
    return node


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, bool):
        return "T" if value else "F"
    return str(value).upper() if isinstance(value, int | float) else ""


def _metadata(output: Output) -> Element:
    node, now = Element("Metadata"), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    SubElement(node, "Property", id="XISF:CreationTime", type="TimePoint", value=now)
    creator = SubElement(node, "Property", id="XISF:CreatorApplication", type="String")
    creator.text = f"unsmear {json.loads(output.record)['version']}"
    return node


def _bounds(image: Image, pixels: RawArray) -> tuple[float, float]:
    """Black and white: the input's, widened to hold every value, since programs clip to them."""
    low, high = image.headers["xisf"].bounds if "xisf" in image.headers else (0.0, 1.0)
    if "xisf" not in image.headers and image.data.dtype.kind in "iu":
        high = float(min(np.iinfo(image.data.dtype).max, 65535))
    for region in cut(pixels.shape, (1, 256, pixels.shape[2])):
        values = pixels[region]
        if (finite := values[np.isfinite(values)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return float(low), float(high)
