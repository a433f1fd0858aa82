"""Derive a restorer's parameters, with their ranges and help, from its dataclass fields."""

import dataclasses
import inspect
import math
import re
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, Union

import annotated_types
import numpy as np

from unsmear.core.errors import ParameterError, PluginError, one_line, unknown
from unsmear.core.field import PsfField
from unsmear.core.optics_names import as_fields, word_for

_BOUND_SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
_KIND_NAMES = {
    int: "whole number",
    float: "number",
    bool: "true or false",
    str: "text",
    PsfField: "PsfField",
}


class Advanced:
    """Marks a rarely used parameter, as in ``Annotated[float, Advanced]``. Forms fold it away."""


@dataclass(frozen=True)
class Parameter:
    """One field of a restorer, and the `word` that users know it by.

    Where None is allowed, it means "automatic".
    """

    name: str
    word: str
    annotation: Any
    default: Any
    required: bool
    help: str
    kinds: tuple[Any, ...]
    choices: tuple[Any, ...]
    bounds: dict[str, float]
    optional: bool
    advanced: bool

    @property
    def takes_array(self) -> bool:
        return np.ndarray in self.kinds

    @property
    def takes_several(self) -> bool:
        return any(typing.get_origin(kind) in (tuple, list) for kind in self.kinds)

    @property
    def accepts(self) -> str:
        """The allowed values, in words."""
        limits = " and ".join(f"{_BOUND_SIGNS[k]} {v:g}" for k, v in self.bounds.items())
        words = []
        for kind in self.kinds:
            word = "image" if kind is np.ndarray else _KIND_NAMES.get(kind, str(kind))
            word = "several values" if typing.get_origin(kind) in (tuple, list) else word
            words.append(f"{word} {limits}".strip() if kind in (int, float) else word)
        return " or ".join([*words, *map(str, self.choices)])

    @property
    def default_in_words(self) -> str:
        if self.required:
            return "required"
        return "automatic" if self.default is None else str(self.default)

    def parse(self, value: Any) -> Any:
        """`value` as typed: "auto" is None, and commas part several values."""
        if not isinstance(value, str) or value in self.choices:
            return value
        if self.optional and value.strip().lower() in ("auto", "automatic", "none"):
            return None
        return value.split(",") if self.takes_several and "," in value else value.strip()

    def validate(self, value: Any) -> Any:
        """`value` as the field's type. Text is parsed, so "1e-3" serves for a number."""
        if value is None and self.optional:
            return None
        if isinstance(value, PsfField) and PsfField in self.kinds:
            return value
        if isinstance(value, PsfField):
            raise ParameterError(
                "This method takes one PSF for the whole image. A PSF that varies needs auto, photon, "
                "sky or richardson-lucy."
            )
        problem = self._refusal(value)
        if self.takes_array and (isinstance(value, list | tuple) or np.ndim(value) > 0):
            try:
                array = np.asarray(value)
            except ValueError:
                raise problem from None
            if array.dtype.kind not in "buif" or array.size == 0:
                raise problem
            return array
        import pydantic  # 0.1 s, which listing restorers need not pay

        config = pydantic.ConfigDict(arbitrary_types_allowed=True, allow_inf_nan=False)
        try:
            return pydantic.TypeAdapter(self.annotation, config=config).validate_python(
                value.item() if isinstance(value, np.generic) else value
            )
        except pydantic.ValidationError:
            raise problem from None

    def _refusal(self, value: Any) -> ParameterError:
        """With the unit, if the help names one."""
        unit = found[0] if (found := re.search(r", in (nm|mm|µm)\b", self.help)) else ""
        said = f"{self.word} must be: {self.accepts}{unit}. Got {_short(value)}."
        if unit.endswith("nm") and isinstance(value, str | float):
            with suppress(ValueError):
                meant = 1000 * float(value)  # from µm
                if self.bounds.get("ge", math.inf) <= meant <= self.bounds.get("le", 0):
                    said += f" Did you mean {meant:g}?"
        return ParameterError(said)


@cache
def parameters(cls: type) -> dict[str, Parameter]:
    """The parameters of a restorer class, in the order of its fields."""
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except Exception as error:
        raise PluginError(f"Cannot read {cls.__name__}'s fields: {one_line(error)}.") from error
    helps = _field_help(cls)
    fields = {field.name: field for field in dataclasses.fields(cls) if field.init}
    return {
        name: _describe(field, word_for(name, fields), hints[name], helps.get(name, ""))
        for name, field in fields.items()
    }


def build(cls: type, name: str, values: Mapping[str, Any]) -> Any:
    """An instance of the restorer `cls`, called `name`, from `values` as they were typed."""
    return instance(cls, name, validate(cls, name, values))


def instance(cls: type, name: str, checked: Mapping[str, Any]) -> Any:
    """An instance of the restorer `cls`, called `name`, from values that `validate` gave."""
    for key, parameter in parameters(cls).items():
        if parameter.required and key not in checked:
            hint = ", or psf_from (such as 'apex') to estimate one" if key == "psf" else ""
            raise ParameterError(f"{name} needs the parameter {parameter.word}{hint}.")
    return cls(**checked)


def validate(cls: type, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, each as the type of its field in `cls`."""
    known = parameters(cls)
    values = as_fields(values, known)
    for key in values:
        if key not in known:
            raise unknown(f"{name} parameter", key, (one.word for one in known.values()))
    return {key: known[key].validate(value) for key, value in values.items()}


def check_odd(name: str, length: int) -> None:
    """A filter of even length has no middle."""
    if length % 2 == 0:
        raise ParameterError(f"{name} must be odd. Got {length}.")


def settings(restorer: object) -> dict[str, Any]:
    """The values of a restorer's fields."""
    cls: type = type(restorer)
    return {name: getattr(restorer, name) for name in parameters(cls)}


def description(cls: type) -> str:
    """The docstring down to its parameters. The first line is the summary."""
    return re.split(r"\n\s*Parameters\n-+\n", inspect.getdoc(cls) or "")[0].strip()


def _describe(field: dataclasses.Field[Any], word: str, annotation: Any, help: str) -> Parameter:
    kinds: list[Any] = []
    choices: list[Any] = []
    marks: list[Any] = []
    for kind in _alternatives(annotation, marks):
        origin = typing.get_origin(kind)
        if origin is Literal:
            choices += typing.get_args(kind)
        else:
            is_array = np.ndarray in (origin, typing.get_origin(getattr(origin, "__value__", None)))
            kinds.append(np.ndarray if is_array else kind)
    default = field.default
    if field.default_factory is not dataclasses.MISSING:
        default = field.default_factory()
    return Parameter(
        name=field.name,
        word=word,
        annotation=annotation,
        default=None if default is dataclasses.MISSING else default,
        required=default is dataclasses.MISSING,
        help=help,
        kinds=tuple(kind for kind in kinds if kind is not types.NoneType),
        choices=tuple(choices),
        bounds={
            key: getattr(mark, key)
            for mark in marks
            if isinstance(mark, annotated_types.BaseMetadata | annotated_types.Interval)
            for key in _BOUND_SIGNS
            if getattr(mark, key, None) is not None
        },
        optional=types.NoneType in kinds,
        advanced=Advanced in marks,
    )


def _alternatives(annotation: Any, marks: list[Any]) -> Iterator[Any]:
    """The members of a union. Whatever annotates them is added to `marks`."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        marks += arguments[1:]
        yield from _alternatives(arguments[0], marks)
    elif origin in (Union, types.UnionType):
        for argument in arguments:
            yield from _alternatives(argument, marks)
    else:
        yield annotation


def _field_help(cls: type) -> dict[str, str]:
    """Each field's text from the NumPy-style "Parameters" sections of `cls` and its bases."""
    helps: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        section = re.split(r"\n\s*Parameters\n-+\n", inspect.cleandoc(base.__doc__ or ""))[1:]
        for names, text in re.findall(
            r"^(\w[\w, ]*)(?::.*)?\n((?: +.*\n?)+)", "".join(section), re.M
        ):
            helps |= {name.strip(): " ".join(text.split()) for name in names.split(",")}
    return helps


def _short(value: Any) -> str:
    return f"an array of {value.dtype}" if getattr(value, "ndim", 0) else repr(value)[:60]
