"""Store a tree of arrays and plain values as a ZIP of one JSON file and NPY files. No pickle."""

import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError, UnsmearError, one_line
from unsmear.core.field import PsfField
from unsmear.core.version import __version__

MANIFEST = "manifest.json"
# Far above any PSF or mask, and low enough that a ZIP bomb is refused before it is unpacked.
MAX_BYTES = 2 * 1024**3
MAX_MANIFEST_BYTES = 16 * 1024**2


def save(path: Path, kind: str, version: int, tree: Any) -> None:
    """Write `tree` to `path`, marked with its kind and format version."""
    arrays: list[np.ndarray] = []
    manifest = {
        "format": kind,
        "version": version,
        "written_by": __version__,
        "content": _encode(tree, arrays),
    }
    with atomic_path(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(MANIFEST, json.dumps(manifest, indent=1, allow_nan=False))
        for number, array in enumerate(arrays):
            with file.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: Path, kind: str, newest_version: int) -> Any:
    """Read the tree in `path`, which must be of this kind and no newer than `newest_version`."""
    try:
        with zipfile.ZipFile(path) as file:
            if (
                sum(member.file_size for member in file.infolist()) > MAX_BYTES
                or file.getinfo(MANIFEST).file_size > MAX_MANIFEST_BYTES
            ):
                raise ValueError("it unpacks to more than the limit")
            manifest = json.loads(file.read(MANIFEST))
            if manifest["format"] != kind:
                raise ValueError(f"it holds {manifest['format']!r}")
            if manifest["version"] > newest_version:
                raise FileError(
                    f"{path} has format version {manifest['version']}, and this release reads up "
                    f"to {newest_version}; upgrade unsmear."
                )
            return _decode(manifest["content"], file)
    except FileError:
        raise
    except FileNotFoundError as error:
        raise FileError(f"{path} does not exist.") from error
    except Exception as error:  # zipfile, zlib, json and NumPy each raise their own kinds
        raise FileError(f"{path} is not a readable {kind} file: {one_line(error)}.") from error


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """JSON for `value`. Every JSON object is a tag, so no key of a user's can be taken for one."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, PsfField):
        return {"field": _encode([value.psfs, value.positions, value.frame], arrays)}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": [_encode(item, arrays) for item in value]}
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    raise UnsmearError(
        f"A {type(value).__name__} cannot be saved; use arrays, numbers, text, lists, tuples "
        "and dicts with text keys."
    )


def _decode(value: Any, file: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, file) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    match tag:
        case "float":
            return float(content)
        case "tuple":
            return tuple(_decode(content, file))
        case "field":
            return PsfField(*_decode(content, file))
        case "dict":
            return {key: _decode(item, file) for key, item in content.items()}
        case "array":
            with file.open(f"{content}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)
    raise ValueError(f"unknown tag {tag!r}")
