"""Recipes: a batch as a TOML file. docs/batch.md lists the keys."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, Literal

import pydantic

from unsmear.batch.folders import Batch
from unsmear.batch.memory import parse_size
from unsmear.batch.request import Request, interpret
from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError, ParameterError, UnsmearError, one_line, unknown
from unsmear.core.optics_names import in_words
from unsmear.io.limits import OverLimit
from unsmear.io.nested import parse_settings
from unsmear.io.text import read_text
from unsmear.io.uncertainty import KINDS
from unsmear.pipeline.optics import known_parameters

FORMAT_VERSION = 1


class _Strict(pydantic.BaseModel, extra="forbid", strict=True, str_strip_whitespace=True):
    pass


class ClusterSettings(_Strict):
    workers: pydantic.PositiveInt | None = None
    scheduler: str | None = None
    memory: str | None = None


class _Output(_Strict):
    folder: str
    format: str | None = None
    dtype: str | None = None
    zarr_version: Literal["0.4", "0.5"] | None = None
    overwrite: bool = False
    report: str | None = None
    psf: str | None = None
    model: str | None = None
    stars: str | None = None
    points: str | None = None
    extended: str | None = None
    error: str | None = None
    compress: bool = False
    fit_range: bool = False


class _Recipe(_Strict):
    version: Literal[1]
    inputs: list[str] = pydantic.Field(min_length=1)
    output: _Output
    method: str = "auto"
    parameters: dict[str, Any] = {}
    models: list[str] = []
    fit: Literal["each", "once", "alone"] = "each"
    axes: str | None = None
    pixel_size: list[pydantic.PositiveFloat] | None = None
    channels: int | None = pydantic.Field(None, ge=2)
    image: str | pydantic.NonNegativeInt | None = None
    stack: bool = False
    mosaic: bool | None = None
    together: bool | None = None
    kind: str | None = None
    sharpness: float | None = None
    dark: str | None = None
    flat: str | None = None
    even_light: bool = True
    skew: float | None = None
    keep_skew: bool | None = None
    align_channels: bool | str | None = None
    error: str | None = None
    variance: str | None = None
    weight: str | None = None
    mask: str | None = None
    tile: pydantic.PositiveInt | None = None
    cluster: ClusterSettings = ClusterSettings()


def load_recipe(path: Path) -> tuple[Batch, ClusterSettings]:
    """The batch that a recipe describes, checked. Its paths are relative to its own folder."""
    if not path.is_file():
        raise FileError(f"{path} does not exist.")
    try:
        recipe = _validated(parse_settings(_plain_spaces(read_text(path)[0])))
        batch = _batch(recipe, path.parent)
        batch.check()
    except tomllib.TOMLDecodeError as error:
        hint = " Write Windows paths with / or in single quotes." * (
            "\\" in str(error) or "hex" in str(error)
        )
        raise FileError(f"{path} is not valid TOML: {one_line(error)}.{hint}") from error
    except OverLimit as error:
        raise FileError(f"{path} is refused, since {error}.") from error
    except UnsmearError as error:
        raise type(error)(f"{path}: {error}") from error
    return batch, recipe.cluster


def _plain_spaces(text: str) -> str:
    """What is pasted from a web page has no-break spaces. Those within quotes are kept."""
    pattern = r"""("(?:\\.|[^"\\])*"|'[^']*')|\xa0"""
    return "\n".join(
        re.sub(pattern, lambda found: found[1] or " ", one) for one in text.splitlines()
    )


def _validated(content: dict[str, Any]) -> _Recipe:
    if isinstance(version := content.get("version"), int) and version > FORMAT_VERSION:
        raise ParameterError(
            f"version {version} is newer than this release reads; upgrade unsmear."
        )
    if isinstance(content.get("inputs"), str):
        content["inputs"] = [content["inputs"]]
    try:
        return _Recipe.model_validate(content)
    except pydantic.ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        problem = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        *tables, last = map(str, problem["loc"])
        if problem["type"] == "extra_forbidden":
            model: Any = {"output": _Output, "cluster": ClusterSettings}.get(
                "".join(tables), _Recipe
            )
            raise unknown(" ".join([*tables, "key"]), last, model.model_fields) from None
        value = problem["input"]
        quoted = isinstance(value, str) and re.fullmatch(r"[-+]?[\d.]+|true|false", value)
        hint = f" Write {value} without quotes." if quoted and last != "zarr_version" else ""
        raise ParameterError(f"{'.'.join([*tables, last])}: {problem['msg']}.{hint}") from None


def _batch(recipe: _Recipe, folder: Path) -> Batch:
    def place(name: str) -> Path:
        return folder / Path(name.replace("\\", "/")).expanduser()

    # A table of numbered keys gives each channel its own value.
    values = {
        name: {int(k) if k.isdecimal() and len(k) < 10 else k: v for k, v in value.items()}
        if isinstance(value, dict)
        else value
        for name, value in recipe.parameters.items()
    }
    output = recipe.output
    request = Request(
        recipe.method,
        interpret(recipe.method, values, folder),
        tuple(map(place, recipe.models)),
        recipe.axes,
        recipe.tile,
        output.dtype,
        output.overwrite,
        tuple(recipe.pixel_size) if recipe.pixel_size else None,
        memory=parse_size(recipe.cluster.memory) if recipe.cluster.memory else None,
        zarr_version=output.zarr_version,
        channels=recipe.channels,
        image=None if recipe.image is None else str(recipe.image),
        compress=output.compress,
        fit_range=output.fit_range,
        planes={kind: place(name) for kind in KINDS if (name := getattr(recipe, kind))},
        mosaic=recipe.mosaic,
        together=recipe.together,
        kind=recipe.kind,
        sharpness=recipe.sharpness,
        dark=place(recipe.dark) if recipe.dark else None,
        flat=place(recipe.flat) if recipe.flat else None,
        even_light=recipe.even_light,
        skew=recipe.skew,
        keep_skew=recipe.keep_skew,
        align_channels=place(beads) if isinstance(beads := recipe.align_channels, str) else beads,
    )
    kinds = ("report", "psf", "model", "stars", "points", "extended", "error")
    extras = {kind: name for kind in kinds if (name := getattr(output, kind))}
    return Batch(
        tuple(map(place, recipe.inputs)),
        place(output.folder),
        request,
        output.format,
        recipe.fit,
        extras,
        recipe.stack,
    )


def save_recipe(batch: Batch, path: Path) -> None:
    """Write the recipe that `load_recipe` turns back into `batch`. Its paths are absolute."""
    request = batch.request
    fields = known_parameters(request.method, request.parameters)
    tables = {
        "": {
            "version": FORMAT_VERSION,
            "inputs": batch.inputs,
            "method": request.method,
            "models": request.models,
            "fit": batch.fit,
            "axes": request.axes,
            "pixel_size": request.pixel_size,
            "together": request.together,
            **{name: getattr(request, name) for name in ("kind", "sharpness", "dark", "flat")},
            "even_light": None if request.even_light else False,
            **{name: getattr(request, name) for name in ("skew", "keep_skew", "align_channels")},
        },
        "[parameters]": in_words(request.parameters, fields),
        "[output]": {"folder": batch.folder, "format": batch.suffix, "overwrite": request.overwrite}
        | {"dtype": request.dtype, "fit_range": request.fit_range or None}
        | batch.extras,
    }
    lines = []
    for title, table in tables.items():
        lines += [
            title,
            *(f"{key} = {_toml(v)}" for key, v in table.items() if v not in (None, ())),
            "",
        ]
    with atomic_path(path) as draft:
        draft.write_text("\n".join(lines).lstrip(), encoding="utf-8")


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(one)}" for key, one in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    value = (
        value.absolute().as_posix()
        if isinstance(value, Path)
        else "auto"
        if value is None
        else value
    )
    return json.dumps(value, ensure_ascii=False)
