"""Refuse files that claim far more data than they hold, before unpacking any of it."""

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
