"""XISF's data blocks (section 10 of its specification): attached or inline, packed or plain."""

import base64
import hashlib
import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import imagecodecs
import numpy as np

from unsmear.core.errors import FileError
from unsmear.io import limits

SIGNATURE, NAMESPACE = b"XISF0100", "http://www.pixinsight.com/xisf"
# The signature, the length of the XML, and four reserved bytes.
PREAMBLE_BYTES = 16
_CHECKSUMS = ("sha1", "sha256", "sha512", "sha3_256", "sha3_512")


def attachment(path: Path, node: Element) -> tuple[int, int] | None:
    """The position and length of the element's block, if it is attached to the file."""
    kind, *numbers = node.get("location", "").split(":")
    if kind != "attachment":
        return None
    position, length = map(int, numbers)
    if position < PREAMBLE_BYTES or length < 0:
        raise ValueError(f"it puts {length} bytes at position {position}")
    limits.check_length(path, position + length)
    return position, length


def check_sum(path: Path, node: Element, content: bytes | None = None) -> None:
    """Of the stored `content`; or of the attachment, which is read a little at a time."""
    name, _, expected = node.get("checksum", "").lower().partition(":")
    name = name.replace("sha-", "sha").replace("-", "_")
    if name not in _CHECKSUMS:
        return
    digest = hashlib.new(name, content or b"")
    if content is None and (place := attachment(path, node)):
        with path.open("rb") as file:
            file.seek(place[0])
            for left in range(place[1], 0, -limits.MIB):
                digest.update(file.read(min(left, limits.MIB)))
    if digest.hexdigest() != expected:
        raise ValueError("a block does not match its checksum")


def content_of(path: Path, node: Element) -> bytes:
    """The whole of the element's block, unpacked."""
    location, data = node.get("location", ""), node.find("Data")
    if place := attachment(path, node):
        limits.check_size(path, 0, place[1])
        with path.open("rb") as file:
            file.seek(place[0])
            stored = file.read(place[1])
    elif location == "embedded" and data is not None:
        stored, node = (
            _decoded(data.text, data.get("encoding")),
            Element("", node.attrib | data.attrib),
        )
    elif location.startswith("inline:"):
        stored = _decoded(node.text, location.removeprefix("inline:"))
    elif location.startswith(("url(", "path(")):
        raise FileError(f"{path} keeps its data in another file; save it as a single XISF file.")
    else:
        raise ValueError(f"a block has the location {location[:40]!r}")
    check_sum(path, node, stored)
    return _unpacked(path, node, stored) if node.get("compression") else stored


def _decoded(text: str | None, encoding: str | None) -> bytes:
    return bytes.fromhex(text or "") if encoding == "hex" else base64.b64decode(text or "")


def _unpacked(path: Path, node: Element, stored: bytes) -> bytes:
    method, *numbers = node.attrib["compression"].split(":")
    codec, (size, *item) = method.removesuffix("+sh"), map(int, numbers)
    if codec not in ("zlib", "lz4", "lz4hc", "zstd"):
        raise FileError(f"{path} is packed with {codec[:20]!r}; save it with zlib, LZ4 or zstd.")
    limits.check_size(path, size, size)
    listed = node.get("subblocks", f"{len(stored)},{size}")
    lengths = [tuple(map(int, pair.split(","))) for pair in listed.split(":")]
    if sum(plain for _, plain in lengths) != size or min(map(min, lengths)) < 0:
        raise ValueError("its sub-blocks do not add up")
    content, at = bytearray(), 0
    for packed, plain in lengths:
        piece = stored[at : at + packed]
        # One that packing would not shrink is stored as it is.
        content += piece if packed == plain else _inflated(codec, piece, plain)
        at += packed
    if len(content) != size:
        raise ValueError(f"a block unpacks to {len(content)} bytes, and not to {size}")
    if method == codec or not item or item[0] < 2:
        return bytes(content)
    # All of the values' first bytes come first, then their second bytes, and so on.
    whole = size - size % item[0]
    shuffled = np.frombuffer(content, np.uint8, whole).reshape(item[0], -1)
    return shuffled.T.tobytes() + content[whole:]


def _inflated(codec: str, piece: bytes, size: int) -> bytes:
    if codec == "zlib":
        return zlib.decompressobj().decompress(piece, size + 1)
    return bytes(
        (imagecodecs.zstd_decode if codec == "zstd" else imagecodecs.lz4_decode)(piece, out=size)
    )
