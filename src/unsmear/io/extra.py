"""The libraries of the `microscopes` extra."""

from importlib import import_module
from pathlib import Path
from typing import Any

from unsmear.core.errors import FileError


def library(name: str, path: Path) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise FileError(
            f'Reading {path} needs an extra. In unsmear\'s folder, run: pip install ".[microscopes]"'
        ) from None
