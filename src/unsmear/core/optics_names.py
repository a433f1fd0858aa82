"""The words for a microscope's optics, which are the same in flags, Python, recipes and messages.

Three of them are shorter than the fields that they set. Stored models and reports have the fields' names.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from unsmear.core.errors import ParameterError, unknown

# Each word, and the field of a restorer that it sets.
OPTICS = {
    "na": "numerical_aperture",
    "emission": "wavelength",
    "excitation": "excitation",
    "modality": "modality",
    "immersion": "immersion_index",
    "pinhole": "pinhole",
}
_FIELDS = OPTICS | {"to_emission": "to_wavelength"}
_WORDS = {field: word for word, field in _FIELDS.items()}
MEDIA = ("air", "water", "silicone", "glycerol", "oil")
_IMMERSIONS = {"sil": 1.406, "glyc": 1.47, "oil": 1.515, r"water|\bw\b": 1.333, r"air|dry": 1.0}


def word_for(field: str, fields: Collection[str]) -> str:
    """What users call one of a restorer's `fields`. A telescope's wavelength is no emission."""
    word = _WORDS.get(field, field)
    return word if OPTICS["na"] in fields and word not in fields else field


def in_words(values: Mapping[str, Any], fields: Collection[str]) -> dict[str, Any]:
    return {word_for(field, fields): value for field, value in values.items()}


def as_fields(values: Mapping[str, Any], fields: Collection[str]) -> dict[str, Any]:
    """`values` under the names of a restorer's `fields`. A plugin's own field keeps its name."""
    named: dict[str, Any] = {}
    for word, value in values.items():
        field = _FIELDS[word] if word not in fields and _FIELDS.get(word) in fields else word
        if field in named:
            raise ParameterError(f"{_WORDS[field]} and {field} are the same thing; give only one.")
        is_optics = field in OPTICS.values() and OPTICS["na"] in fields
        named[field] = _understood(field, value) if is_optics else value
    return named


def immersion_in(text: Any) -> float | None:
    """The refractive index of the medium that `text` names, if it names one."""
    return next((n for words, n in _IMMERSIONS.items() if re.search(words, str(text), re.I)), None)


def index_of(medium: Any) -> Any:
    """The refractive index, if `medium` is a name. A number is left as it is."""
    if not (isinstance(medium, str) and medium.strip()[:1].isalpha()):
        return medium
    if (index := immersion_in(medium)) is None:
        raise unknown("immersion", medium, MEDIA)
    return index


def check_aperture(aperture: float | None, index: float | None) -> None:
    if aperture and index and aperture >= index:
        raise ParameterError(
            f"na must be below the immersion's refractive index. Got {aperture:g} for the NA, and "
            f"{index:g} for the index."
        )


def _understood(field: str, value: Any) -> Any:
    """As the flags take it: a medium by its name, and several values as one for each channel."""
    if isinstance(value, str) and value.strip().lower() in ("auto", "automatic", "none"):
        return value
    if isinstance(value, str) and field in ("wavelength", "excitation"):
        value = [word.strip().removesuffix("nm").strip() for word in value.split(",")]
    if isinstance(value, list | tuple) and value:
        value = dict(enumerate(value)) if len(value) > 1 else value[0]
    if field != "immersion_index":
        return value
    if isinstance(value, dict):
        return {channel: index_of(one) for channel, one in value.items()}
    return index_of(value)
