"""Write FITS: the new image under its old header, between the file's other extensions."""

import bz2
import gzip
import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from unsmear.core.units import MICROMETRE
from unsmear.io.fits import AXES_CARD, BLOCK, Origin, open_stream
from unsmear.io.image import Image
from unsmear.io.raw import RawArray

# Cards that describe the old pixel values. Kept, they would corrupt or misdescribe the new ones.
_STALE = ("BSCALE", "BZERO", "BLANK", "CHECKSUM", "DATASUM", "ZHECKSUM", "ZDATASUM", "DATAMIN",
          "DATAMAX", "CBLACK", "CWHITE")  # fmt: skip
_BITPIX = {"uint8": 8, "int16": 16, "uint16": 16, "int32": 32, "float32": -32, "float64": -64}


class _Unsigned:
    """Stores 16-bit unsigned values as FITS does: signed, with BZERO = 32768."""

    def __init__(self, stored: RawArray) -> None:
        self.stored = stored

    def __setitem__(self, region: tuple[slice, ...], values: np.ndarray) -> None:
        self.stored[region] = values.astype(np.int32) - 32768


@contextmanager
def create(draft: Path, name: str, image: Image, dtype: np.dtype, record: str) -> Iterator[Any]:
    origin: Origin | None = image.headers.get("fits")
    unsigned = dtype == np.uint16
    with draft.open("wb") as file:
        if origin and origin.start:
            with open_stream(origin.path) as old:
                while (left := origin.start - old.tell()) > 0:
                    file.write(old.read(min(left, 2**20)))
        with warnings.catch_warnings(action="ignore"):
            file.write(_header(image, origin, dtype, record).tostring().encode("ascii", "replace"))
        stored = np.dtype(">i2") if unsigned else dtype.newbyteorder(">")
        target = RawArray(draft, file.tell(), image.shape, stored)
        file.truncate(file.seek(target.offset + -(-target.nbytes // BLOCK) * BLOCK))
        if origin:
            with open_stream(origin.path) as old:
                old.seek(origin.stop)
                shutil.copyfileobj(old, file)
    yield _Unsigned(target) if unsigned else target
    pack: Any = {"gz": gzip.open, "bz2": bz2.open}.get(name.lower().rsplit(".")[-1])
    if pack:
        packed = draft.with_suffix(".packed")
        try:
            with draft.open("rb") as plain, packed.open("wb") as raw, pack(raw, "wb") as file:
                shutil.copyfileobj(plain, file)
            packed.replace(draft)
        finally:
            packed.unlink(missing_ok=True)


def _header(image: Image, origin: Origin | None, dtype: np.dtype, record: str) -> Any:
    extension = origin is not None and origin.start > 0
    header = fits.Header([("XTENSION", "IMAGE") if extension else ("SIMPLE", True)])
    header["BITPIX"], header["NAXIS"] = _BITPIX[dtype.name], len(image.shape)
    for number, length in enumerate(reversed(image.shape), 1):
        header[f"NAXIS{number}"] = length
    header.update({"PCOUNT": 0, "GCOUNT": 1} if extension else {"EXTEND": True})
    if dtype == np.uint16:
        header["BSCALE"], header["BZERO"] = 1, 32768
    if origin:
        for card in origin.header.copy(strip=True).cards:
            if card.keyword not in _STALE:
                card.verify("silentfix+ignore")
                header.append(card, end=True)
    else:
        _describe(header, image)
    made = json.loads(record)
    header[AXES_CARD] = (image.axes, "axes, slowest first; Z, Y, X are deconvolved")
    header["UNSMVERS"] = (made["version"], "version of unsmear")
    header["UNSMMETH"] = (_printable(made["method"]), "deconvolution method")
    header.add_history(f"unsmear {_printable(record)}")
    return header


def _describe(header: Any, image: Image) -> None:
    """Cards for an image that came from another format."""
    for number, axis in enumerate(reversed(image.axes), 1):
        if image.unit == MICROMETRE and axis in image.pixel_size:
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = image.pixel_size[axis], "um"
        elif axis == "T" and image.time_step:
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = image.time_step, "s"
    for number, channel in enumerate(image.channels[:999], 1):
        if channel.name:
            header[f"CHNAM{number}"] = _printable(channel.name)
        if channel.emission:
            header[f"CHWAV{number}"] = (channel.emission, "[nm] emission wavelength")
    for line in image.header_text().splitlines():
        header.add_comment(_printable(line))


def _printable(text: str) -> str:
    """A header holds printable ASCII only; anything else is written as a backslash escape."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)
