"""Instrument settings that were saved under a name, in the user's folder of settings."""

import json
from pathlib import Path

from platformdirs import user_config_dir

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError

FORMAT, FORMAT_VERSION = "unsmear-instruments", 1


def load_presets() -> dict[str, dict[str, str]]:
    """The text of each field, by the name of the instrument."""
    path = _path()
    if not path.exists():
        return {}
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["version"] > FORMAT_VERSION:
            raise FileError(f"{path} was written by a newer release; upgrade unsmear.")
        return {
            name: {key: str(text) for key, text in one.items()}
            for name, one in content["instruments"].items()
        }
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise FileError(
            f"The saved instruments in {path} cannot be read; mend or delete that file."
        ) from error


def save_preset(name: str, texts: dict[str, str]) -> None:
    content = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "instruments": load_presets() | {name: texts},
    }
    _path().parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(_path()) as draft:
        draft.write_text(json.dumps(content, indent=1), encoding="utf-8")


def _path() -> Path:
    return Path(user_config_dir("unsmear", appauthor=False), "instruments.json")
