"""Write a file whole or not at all."""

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
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
