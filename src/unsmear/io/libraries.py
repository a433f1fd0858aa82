"""The libraries of the `microscopes` extra."""

from importlib import import_module
from pathlib import Path
from typing import Any

from unsmear.core.errors import FileError, one_line


def library(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        if error.name == name and isinstance(error, ModuleNotFoundError):
            raise FileError(
                f'Reading {path} needs an extra. In unsmear\'s folder, run: pip install ".[microscopes]"'
            ) from None
        raise FileError(
            f"Reading {path} needs {name}, which is installed but fails to load: {one_line(error)}. "
            "Upgrade or reinstall it."
        ) from error
