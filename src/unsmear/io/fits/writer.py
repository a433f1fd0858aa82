"""Write FITS: each new image under its old header, between the file's other extensions."""

import bz2
import gzip
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

import numpy as np
from astropy.io import fits

from unsmear.core.atomic import replace_file
from unsmear.core.units import ARCSECOND, MICROMETRE
from unsmear.io.fits.header import AXES_CARD, OPTICS_CARD
from unsmear.io.fits.reader import Origin
from unsmear.io.fits.units import BLOCK, Unit, open_stream, printable, units_of
from unsmear.io.image import Image, Output
from unsmear.io.libraries import without_warnings
from unsmear.io.optics import as_plain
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
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    """The source's other units are copied as they are now, for it may have been saved over since."""
    origins = [output.image.headers.get("fits") for output in outputs]
    source = origins[0].path if origins[0] else None
    units = units_of(source) if source and source.is_file() else []
    places = [origin.number if origin and origin.path == source else -1 for origin in origins]
    if not all(0 <= place < len(units) and units[place].shape for place in places):
        units, places = [], list(range(len(outputs)))
    targets: dict[int, Any] = {}
    with (
        draft.open("wb") as file,
        without_warnings(),
        open_stream(source) if source and units else nullcontext() as old,
    ):
        for number in range(len(units) or len(outputs)):
            if number in places:
                targets[number] = _reserve(draft, file, outputs[places.index(number)], bool(units))
            else:
                _copy(old, units[number], file)
    yield [targets[place] for place in places]
    pack: Any = {"gz": gzip.open, "bz2": bz2.open}.get(name.lower().rsplit(".")[-1])
    if pack:
        packed = draft.with_suffix(".packed")
        try:
            with draft.open("rb") as plain, packed.open("wb") as raw, pack(raw, "wb") as file:
                shutil.copyfileobj(plain, file)
            replace_file(packed, draft)
        finally:
            packed.unlink(missing_ok=True)


def _copy(old: Any, unit: Unit, file: IO[bytes]) -> None:
    old.seek(unit.data if unit.mended else unit.start)
    if unit.mended:
        unit.header.remove("CHECKSUM", ignore_missing=True)
        file.write(unit.header.tostring().encode("ascii", "replace"))
    for at in range(old.tell(), unit.stop, 2**20):
        length = min(unit.stop - at, 2**20)
        file.write(old.read(length).ljust(length, b"\0"))


def _reserve(draft: Path, file: IO[bytes], output: Output, among_old: bool) -> Any:
    file.write(_header(output, file.tell() > 0, among_old).tostring().encode("ascii", "replace"))
    unsigned = output.dtype == np.uint16
    stored = np.dtype(">i2") if unsigned else output.dtype.newbyteorder(">")
    target = RawArray(draft, file.tell(), output.image.shape, stored)
    file.truncate(file.seek(target.offset + -(-target.nbytes // BLOCK) * BLOCK))
    return _Unsigned(target) if unsigned else target


def _header(output: Output, extension: bool, among_old: bool) -> Any:
    image, dtype = output.image, output.dtype
    header = fits.Header([("XTENSION", "IMAGE") if extension else ("SIMPLE", True)])
    header["BITPIX"], header["NAXIS"] = _BITPIX[dtype.name], len(image.shape)
    for number, length in enumerate(reversed(image.shape), 1):
        header[f"NAXIS{number}"] = length
    header.update({"PCOUNT": 0, "GCOUNT": 1} if extension else {"EXTEND": True})
    if dtype == np.uint16:
        header["BSCALE"], header["BZERO"] = 1, 32768
    if output.blank is not None:
        header["BLANK"] = output.blank - 32768 * (dtype == np.uint16)
    describe(header, output, among_old)
    return header


def describe(header: Any, output: Output, among_old: bool = False) -> None:
    """Add the image's own cards, and the record. `among_old` is true if its primary header is kept."""
    image, record = output.image, output.record
    origin: Origin | None = image.headers.get("fits")
    if origin:
        inherited = origin.primary if origin.primary and not among_old else fits.Header()
        for card in [*origin.header.copy(strip=True).cards, *inherited.copy(strip=True).cards]:
            repeated = card.keyword in header and card.keyword not in ("", "COMMENT", "HISTORY")
            if card.keyword not in _STALE and not repeated:
                card.verify("silentfix+ignore")
                header.append(card, end=True)
    else:
        _describe_foreign(header, image)
    made = json.loads(record)
    header[AXES_CARD] = (image.axes, "axes, slowest first; Z, Y, X are deconvolved")
    header["UNSMVERS"] = (made["version"], "version of unsmear")
    header["UNSMMETH"] = (printable(made["method"]), "deconvolution method")
    header.add_history(f"unsmear {printable(record)}")


def _describe_foreign(header: Any, image: Image) -> None:
    """Cards for an image that came from another format."""
    for number, axis in enumerate(reversed(image.axes), 1):
        if image.unit == MICROMETRE and axis in image.pixel_size:
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = image.pixel_size[axis], "um"
        elif image.unit == ARCSECOND and axis in image.pixel_size:
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = (
                image.pixel_size[axis] / 3600,
                "deg",
            )
        elif axis == "T" and image.time_step:
            header[f"CDELT{number}"], header[f"CUNIT{number}"] = image.time_step, "s"
    for number, channel in enumerate(image.channels[:999], 1):
        if channel.name:
            header[f"CHNAM{number}"] = printable(channel.name)
        if channel.emission:
            header[f"CHWAV{number}"] = (channel.emission, "[nm] emission wavelength")
    if image.unit == ARCSECOND and image.pixel_size.get("X") == image.pixel_size.get("Y", 0):
        header["PIXELSCL"] = (image.pixel_size["X"], "[arcsec] pixel scale")
    if image.mosaic:
        header["BAYERPAT"], header["ROWORDER"] = image.mosaic, "TOP-DOWN"
    if image.name:
        header["EXTNAME"] = printable(image.name)[:68]
    if facts := as_plain(image):
        header[OPTICS_CARD] = json.dumps(facts, separators=(",", ":")).replace("'", "\\u0027")
    for line in image.header_text().splitlines():
        header.add_comment(printable(line))
