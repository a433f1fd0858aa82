"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from unsmear.core.errors import FileError, one_line


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block ends without error."""
    draft = path.with_name(f".unsmear-{secrets.token_hex(6)}.part")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from error
    finally:
        with suppress(OSError):
            draft.unlink()
