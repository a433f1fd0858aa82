"""Decode text as people save it."""

import codecs
from pathlib import Path

from unsmear.core.errors import FileError
from unsmear.io.limits import MIB

MOST_BYTES = 64 * MIB


def read_text(path: Path) -> tuple[str, bool]:
    """The file's text, and whether Windows-1252 had to be assumed for it."""
    if path.stat().st_size > MOST_BYTES:
        raise FileError(
            f"{path} is over the limit of {MOST_BYTES // MIB} MiB for text; use NPY or FITS."
        )
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace"), False
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace"), False
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace"), False
    try:
        return content.decode("utf-8-sig"), False
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace"), True
