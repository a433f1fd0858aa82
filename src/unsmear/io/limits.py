"""Refuse files that claim far more data than they hold, and outputs that the disk has no room for."""

import shutil
from pathlib import Path

from unsmear.core.errors import FileError

MIB = 1024**2
# What must be unpacked in one piece: a PNG, a gzip stream, a TIFF strip, a Zarr chunk.
MOST_AT_ONCE = 2048 * MIB
# Any file may unpack to this much. Beyond it, the ratio is limited: measured data are noisy, and
# pack ten times at best.
ALWAYS_ALLOWED = 256 * MIB
MOST_EXPANSION = 200
MOST_BYTES = 1024**5
# NumPy's own limit was 32 axes, and each needs a letter.
MOST_AXES = 16
# Of XML, JSON and TOML. Instruments nest theirs about 20 deep.
MOST_DEPTH = 100


class OverLimit(ValueError):
    """Raised where the file's name is not known. The message completes "It is refused, since …"."""


def most_unpacked(path: Path) -> int:
    return max(ALWAYS_ALLOWED, MOST_EXPANSION * path.stat().st_size)


def check_size(path: Path, total: int, at_once: int = 0) -> None:
    """Refuse a file that unpacks to `total` bytes, in pieces of `at_once`, if that is too much."""
    if total > MOST_BYTES:
        raise FileError(f"{path} claims {total / 1024**4:,.0f} TiB of pixels; the limit is 1 PiB.")
    if path.is_file() and total > most_unpacked(path):
        raise FileError(
            f"{path} would unpack to {total / MIB:,.0f} MiB, over {MOST_EXPANSION} times its size; "
            "if it is sound, save it uncompressed."
        )
    if at_once > MOST_AT_ONCE:
        raise FileError(
            f"{path} must be unpacked {at_once / MIB:,.0f} MiB at a time, and the limit is "
            f"{MOST_AT_ONCE // MIB} MiB; save it tiled or uncompressed."
        )


def check_length(path: Path, needed: int, present: int | None = None) -> None:
    """Refuse a file that ends before the `needed` bytes that its header promises."""
    present = path.stat().st_size if present is None else present
    if present < needed:
        raise FileError(
            f"{path} is truncated: its header promises {needed:,} bytes, and it has {present:,}."
        )


def check_room(path: Path, needed: int) -> None:
    """Refuse to start an output of `needed` bytes that its disk cannot hold."""
    if path.parent.is_dir() and needed > (free := shutil.disk_usage(path.parent).free):
        raise FileError(
            f"Cannot write {path}: it needs {needed / 1e6:,.1f} MB, and the disk has "
            f"{free / 1e6:,.1f} MB free."
        )
