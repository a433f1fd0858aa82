"""The libraries that only some formats need: loading them from the package's extras, and keeping them quiet."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from unsmear.core.errors import FileError, one_line


class _Silence:
    """`warnings.catch_warnings` changes the whole process, so threads that overlap must share one."""

    def __init__(self) -> None:
        self._lock, self._users, self._caught = threading.Lock(), 0, ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._caught.enter_context(warnings.catch_warnings(action="ignore"))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._caught.close()


without_warnings = _Silence()


def library(name: str, path: Path, advice: str = "") -> Any:
    """The module `name`, to read `path` with. `advice` is the message if it is not installed."""
    try:
        return import_module(name)
    except ImportError as error:
        if error.name == name and isinstance(error, ModuleNotFoundError):
            group = "cameras" if name == "rawpy" else "microscopes"
            raise FileError(
                advice
                or f'Reading {path} needs an extra. In unsmear\'s folder, run: pip install ".[{group}]"'
            ) from None
        raise FileError(
            f"Reading {path} needs {name}, which is installed but fails to load: {one_line(error)}. "
            "Upgrade or reinstall it."
        ) from error
