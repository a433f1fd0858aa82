"""Write a file whole or not at all."""

import errno
import os
import secrets
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unsmear.core.errors import FileError, one_line


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block ends without error."""
    prefix = f".unsmear-{zlib.crc32(os.fsencode(path.name)):08x}"
    draft = path.with_name(f"{prefix}-{secrets.token_hex(4)}.part")
    try:
        for abandoned in path.parent.glob(f"{prefix}-*"):  # by a run that was killed
            abandoned.unlink(missing_ok=True)
        yield draft
        sync(draft)
        draft.replace(path)
        sync(path.parent)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()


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
