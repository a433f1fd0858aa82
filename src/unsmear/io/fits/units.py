"""Walk through a FITS file, one header and its data at a time. Odd cards are mended, not refused."""

import bz2
import gzip
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from astropy.io import fits

from unsmear.core.errors import FileError
from unsmear.io import limits
from unsmear.io.libraries import without_warnings

BLOCK, CARD = 2880, 80
MOST_HEADER_BYTES = 16 * limits.MIB
_UNPRINTABLE = bytes(32 if n < 32 else 63 if n > 126 else n for n in range(256))


@dataclass(frozen=True)
class Unit:
    """A header, which lies from `start` to `data`, and its data, which are padded up to `stop`."""

    number: int
    header: Any
    start: int
    data: int
    stop: int
    mended: bool

    @property
    def is_tiled(self) -> bool:
        return value_of(self.header, "ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        """Empty if the unit holds no image."""
        kind, key = (
            value_of(self.header, "XTENSION", "IMAGE"),
            "ZNAXIS" if self.is_tiled else "NAXIS",
        )
        if not (self.is_tiled or kind in ("IMAGE", "IUEIMAGE")):
            return ()
        shape = tuple(int(self.header[f"{key}{n}"]) for n in range(self.header[key], 0, -1))
        return shape if all(shape) else ()

    @property
    def name(self) -> str:
        return str(value_of(self.header, "EXTNAME", "" if self.number else "PRIMARY")).upper()

    @property
    def version(self) -> int:
        return int(value_of(self.header, "EXTVER", 1))


def value_of(header: Any, key: str, default: Any = None) -> Any:
    try:
        value = header.get(key)
    except (fits.VerifyError, ValueError):
        return default
    return default if value is None else value


def printable(text: str) -> str:
    """A header holds printable ASCII only; anything else is written as a backslash escape."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)


def open_stream(path: Path) -> IO[bytes]:
    """The file's bytes, unpacked if it is gzip or bzip2, whatever its name says."""
    with path.open("rb") as file:
        magic = file.read(2)
    opener: Any = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open}.get(magic, open)
    return opener(path, "rb")


def is_packed(stream: IO[bytes]) -> bool:
    return isinstance(stream, gzip.GzipFile | bz2.BZ2File)


def units_of(path: Path) -> list[Unit]:
    """Header by header, so that an absurd claim is refused before anything is unpacked for it."""
    units: list[Unit] = []
    with open_stream(path) as stream, without_warnings():
        start = 0
        while (text := stream.read(BLOCK)).startswith(b"XTENSION" if units else b"SIMPLE"):
            while not _has_end(text[-BLOCK:]):
                text += (block := stream.read(BLOCK))
                if not block or len(text) > MOST_HEADER_BYTES:
                    raise FileError(f"{path} is truncated: one of its FITS headers has no end.")
            header, mended = _parsed(text)
            data, length = start + -(-len(text) // BLOCK) * BLOCK, _data_length(header)
            if is_packed(stream):
                limits.check_size(path, data + length, data + length)
            limits.check_length(
                path, data + length, min(stream.seek(data + length), _size(path, stream))
            )
            units.append(
                Unit(len(units), header, start, data, data + -(-length // BLOCK) * BLOCK, mended)
            )
            stream.seek(start := units[-1].stop)
    if not units:
        raise FileError(
            f"{path} is truncated, or is not a FITS file: it does not start with SIMPLE."
        )
    return units


def _size(path: Path, stream: IO[bytes]) -> int:
    return stream.tell() if is_packed(stream) else path.stat().st_size


def _has_end(block: bytes) -> bool:
    return any(
        block[at : at + 8].translate(_UNPRINTABLE) == b"END     "
        for at in range(0, len(block), CARD)
    )


def _parsed(raw: bytes) -> tuple[Any, bool]:
    """The header, and whether any card had to be mended. One that cannot be becomes a comment."""
    text, cards, mended = raw.translate(_UNPRINTABLE).decode(), list[str](), False
    for image in (text[at : at + CARD] for at in range(0, len(text), CARD)):
        if image.startswith("END     "):
            break
        if image.startswith("CONTINUE") and cards and re.search(r"&\s*'[^']*$", cards[-1]):
            cards[-1] += image
        else:
            cards.append(image)
    header = fits.Header()
    for image in cards:
        try:
            card = fits.Card.fromstring(image)
            card.verify("silentfix")
            if card.keyword == "CONTINUE" or len(card.image) % CARD:
                raise ValueError(image)
            mended |= card.image != image
        except (fits.VerifyError, ValueError):
            card, mended = fits.Card("COMMENT", image.strip()), True
        header.append(card, end=True)
    return header, mended or text.encode() != raw


def _data_length(header: Any) -> int:
    try:
        lengths = [int(header[f"NAXIS{n + 1}"]) for n in range(header["NAXIS"])]
        lengths = lengths[1:] if value_of(header, "GROUPS") is True else lengths
        count = int(header.get("GCOUNT", 1)) * (int(header.get("PCOUNT", 0)) + math.prod(lengths))
        size = abs(int(header["BITPIX"])) // 8
    except (KeyError, TypeError) as error:
        raise ValueError("a header lacks BITPIX or NAXIS") from error
    if min([0, *lengths, count]) < 0:
        raise ValueError("a header gives a negative length")
    return size * count * bool(lengths)
