"""Every unit that files give sizes and times in."""

import math
import re
from collections.abc import Sequence

MICROMETRE = "µm"
ARCSECOND = "arcsec"

_PREFIXES = {"k": 1e3, "": 1.0, "d": 0.1, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELT = dict(
    zip(
        ("kilo", "", "deci", "centi", "milli", "micro", "nano", "pico"),
        _PREFIXES.values(),
        strict=True,
    )
)


def _prefixed(short: tuple[str, ...], long: tuple[str, ...], scale: float) -> dict[str, float]:
    pairs = [(_PREFIXES, unit) for unit in short] + [(_SPELT, unit) for unit in long]
    return {
        p + unit: float(f"{scale * factor:.12g}")
        for table, unit in pairs
        for p, factor in table.items()
    }


_MICROMETRES = _prefixed(("m",), ("meter", "metre"), 1e6) | {
    "micron": 1.0, "inch": 25400.0, "inches": 25400.0, "in": 25400.0, "å": 1e-4, "angstrom": 1e-4,
}  # fmt: skip
_SECONDS = _prefixed(("s", "sec"), ("second", "sec"), 1.0) | {
    "min": 60.0, "minute": 60.0, "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0,
}  # fmt: skip
_ARCSECONDS = {
    "rad": 206264.806, "radian": 206264.806, "deg": 3600.0, "degree": 3600.0, "arcmin": 60.0,
    "arcsec": 1.0, "arcsecond": 1.0, "mas": 1e-3,
}  # fmt: skip


def micrometres(unit: object) -> float | None:
    """How many micrometres make one `unit`; None if it is no known length."""
    return _look_up(_MICROMETRES, unit)


def typed_lengths(words: Sequence[str], usual: str) -> list[float | None]:
    """In µm, with None for a word that is no positive length.

    A number with no unit is in the `usual` one; but a unit on the last alone is for all.
    """
    units = [re.split(r"[\W\d]", word.strip())[-1] for word in words]
    usual = usual if any(units[:-1]) else units[-1] or usual
    found = []
    for word, unit in zip(words, units, strict=True):
        try:
            length = float(word.strip().removesuffix(unit)) * (micrometres(unit or usual) or 0)
        except ValueError:
            length = 0
        found.append(float(f"{length:.15g}") if 0 < length < math.inf else None)
    return found


def seconds(unit: object) -> float | None:
    return _look_up(_SECONDS, unit)


def arcseconds(unit: object) -> float | None:
    return _look_up(_ARCSECONDS, unit)


def _look_up(table: dict[str, float], unit: object) -> float | None:
    name = str(unit).strip().lower()
    for micro in ("µ", "μ", "\\u00b5", "\\u03bc"):
        name = name.replace(micro, "u")
    return table.get(name, table.get(name.removesuffix("s")) if len(name) > 3 else None)
