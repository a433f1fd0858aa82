"""Find restorers through the `unsmear.restorers` entry points."""

import dataclasses
import warnings
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from unsmear.core.errors import PluginError, one_line, unknown

GROUP = "unsmear.restorers"


@cache
def _entry_points() -> dict[str, EntryPoint]:
    """Name -> entry point, `auto` first. A built-in keeps its name against any other package."""
    found: dict[str, EntryPoint] = {}
    for point in sorted(
        entry_points(group=GROUP),
        key=lambda p: (not p.module.startswith("unsmear."), p.name != "auto", p.name, p.value),
    ):
        first = found.setdefault(point.name, point)
        if first.value != point.value:
            warnings.warn(
                f"The plugin {point.value} is ignored: the name {point.name!r} "
                f"already belongs to {first.value}.",
                stacklevel=2,
            )
    return found


def names() -> list[str]:
    """The names of the installed restorers, without importing any."""
    return list(_entry_points())


def lookup(name: str) -> type:
    """Import one restorer."""
    point = _entry_points().get(name)
    if point is None:
        raise unknown("method", name, names())
    try:
        cls = point.load()
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"The plugin {name!r} ({point.value}) failed to load: {one_line(error)}."
        ) from error
    if not is_restorer(cls):
        raise PluginError(
            f"The plugin {name!r} ({point.value}) is not a dataclass with fit and apply methods."
        )
    return cls


def is_restorer(cls: object) -> bool:
    """Whether `cls` is a class that follows the protocol."""
    return (
        isinstance(cls, type)
        and dataclasses.is_dataclass(cls)
        and all(callable(getattr(cls, step, None)) for step in ("fit", "apply"))
    )


def name_of(cls: type) -> str:
    """The name under which `cls` is installed, or else its class name."""
    for name, point in _entry_points().items():
        if point.attr == cls.__qualname__ and cls.__module__.startswith(point.module):
            return name
    return cls.__name__


def restorers() -> dict[str, type]:
    """Every installed restorer, name -> class. A broken plugin costs one warning."""
    found = {}
    for name in names():
        try:
            found[name] = lookup(name)
        except PluginError as error:
            warnings.warn(str(error), stacklevel=2)
    return found
