"""Write a file or a folder whole or not at all."""

import errno
import os
import secrets
import shutil
import stat
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from unsmear.core.errors import FileError, one_line

WINDOWS = os.name == "nt"
# Windows refuses a longer path, unless it is written in its extended form.
LONGEST_PATH = 259
# On Windows a virus scanner or an indexer holds a new file for a moment. These are seconds.
WAITS = (0.05, 0.2, 0.5, 1.0)
IN_USE = "it is read-only, or another program has it open. Close it there, and try again"
# The longest name within a Zarr: an image's folder, a chunk's, and the suffix of a chunk in the making.
DEEPEST = 150

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block ends without error."""
    prefix = f".unsmear-{zlib.crc32(os.fsencode(path.name)):08x}"
    draft = reachable(path.with_name(f"{prefix}-{secrets.token_hex(4)}.part"))
    try:
        for abandoned in draft.parent.glob(f"{prefix}-*"):  # by a run that was killed
            with suppress(OSError):
                abandoned.unlink()
        yield draft
        patient(sync)(draft)
        replace_file(draft, path)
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


def reachable(path: Path, room: int = 0) -> Path:
    """`path` in a form that Windows takes, even with `room` more characters after it."""
    if not WINDOWS:
        return path
    whole = os.path.normpath(path.absolute())
    return Path(extended(whole)) if len(whole) + room > LONGEST_PATH else path


def patient(action: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Windows renames, replaces and deletes nothing that a program has open, so try again a few times.

    The `action` must be one that can be repeated.
    """

    @wraps(action)
    def attempt(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        for wait in WAITS if WINDOWS else ():
            with suppress(PermissionError):
                return action(*arguments, **options)
            time.sleep(wait)
        try:
            return action(*arguments, **options)
        except PermissionError as error:
            raise PermissionError(error.errno, IN_USE) if WINDOWS else error from None

    return attempt


@patient
def replace_file(new: Path, path: Path) -> None:
    new.replace(reachable(path))


def replace_folder(new: Path, path: Path, aside: Path) -> None:
    """Give `new` the name `path`. What had that name moves `aside`, and comes back if this fails."""
    rename, new, path, aside = patient(os.rename), *map(reachable, (new, path, aside))
    if existed := path.exists():
        remove_folder(aside)
        rename(path, aside)
    try:
        rename(new, path)
    except BaseException:
        if existed and not path.exists():
            rename(aside, path)
        raise
    sync(path.parent)


@patient
def remove_folder(folder: Path) -> None:
    """With all that is in it, even if that is read-only. It need not exist."""
    folder = reachable(folder, DEEPEST)
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():
        try:
            shutil.rmtree(folder)
        except PermissionError:
            for inner in (folder, *folder.rglob("*")):
                if not inner.is_symlink():
                    inner.chmod(stat.S_IRWXU)
            shutil.rmtree(folder)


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
