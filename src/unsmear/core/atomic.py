"""Write a file whole or not at all."""

import errno
import os
import secrets
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unsmear.core.errors import FileError, one_line

WINDOWS = os.name == "nt"
# Windows refuses a longer path, unless it is written in its extended form.
LONGEST_PATH = 259
# On Windows a virus scanner or an indexer holds a new file for a moment. These are seconds.
WAITS = (0.05, 0.2, 0.5, 1.0)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block ends without error."""
    prefix = f".unsmear-{zlib.crc32(os.fsencode(path.name)):08x}"
    draft = _reachable(path.with_name(f"{prefix}-{secrets.token_hex(4)}.part"))
    try:
        for abandoned in draft.parent.glob(f"{prefix}-*"):  # by a run that was killed
            with suppress(OSError):
                abandoned.unlink()
        yield draft
        sync(draft)
        _replace(draft, path)
        sync(draft.parent)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def extended(path: str) -> str:
    """An absolute Windows path, in the form that may have any length."""
    if path.startswith("\\\\?\\"):
        return path
    return "\\\\?\\" + ("UNC" + path[1:] if path.startswith("\\\\") else path)


def _reachable(path: Path) -> Path:
    if not WINDOWS:
        return path
    whole = os.path.normpath(path.absolute())
    return Path(extended(whole)) if len(whole) > LONGEST_PATH else path


def _replace(draft: Path, path: Path) -> None:
    """Windows replaces no file that a program has open."""
    for wait in (*WAITS, 0):
        try:
            draft.replace(_reachable(path))
            return
        except PermissionError as error:
            if not WINDOWS:
                raise
            if not wait:
                raise FileError(
                    f"Cannot replace {path}: it is read-only, or another program has it open. "
                    "Close it there, and try again."
                ) from error
            time.sleep(wait)


def sync(path: Path, whole: bool = False) -> None:
    """Wait until a file, or a folder's list of names, is on the disk; if `whole`, all within it too."""
    for inner in path.rglob("*") if whole else ():
        sync(inner)
    if path.is_dir() and os.name == "nt":  # there a folder cannot be opened, and need not be
        return
    handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (
            errno.EINVAL,
            errno.ENOTSUP,
        ):  # some network drives have no such thing
            raise
    finally:
        os.close(handle)
