"""The libraries that only some formats need, which come with one of the package's extras."""

from importlib import import_module
from pathlib import Path
from typing import Any

from unsmear.core.errors import FileError, one_line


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
