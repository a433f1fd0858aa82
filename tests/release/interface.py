"""The public interface of the installed unsmear, as plain values that can be stored and compared."""

import dataclasses
import inspect
import re
from importlib import import_module, metadata, resources

import typer

import unsmear
from unsmear.cli.app import app


def arguments(function):
    """[name, kind, default] of each argument. A required one has the default "required"."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_names():
    """Dotted name -> arguments, or None for what cannot be called."""
    found = {"unsmear.core.parameters.Advanced": None}
    packages = ("unsmear", "unsmear.io", "unsmear.simulate", "unsmear.testing")
    modules = {name: import_module(name) for name in packages}
    for prefix, module in modules.items():
        exported = getattr(
            module, "__all__", ["check_restorer", "TILE_TOLERANCE", "SCALE_TOLERANCE"]
        )
        for name in exported:
            value = getattr(module, name)
            signed = inspect.isfunction(value) or dataclasses.is_dataclass(value)
            found[f"{prefix}.{name}"] = arguments(value) if signed else None
            ours = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith("unsmear")]
            for member in [member for base in ours for member in vars(base)]:
                if not member.startswith("_"):
                    part = getattr(value, member)
                    found[f"{prefix}.{name}.{member}"] = (
                        arguments(part) if inspect.isroutine(part) and callable(part) else None
                    )
    return found


def restorer_classes():
    """Method -> its class path and fields."""
    return {
        point.name: {"path": point.value, "fields": arguments(point.load())}
        for point in metadata.entry_points(group="unsmear.restorers")
        if point.module.startswith("unsmear.")
    }


def commands():
    """Command -> its flags."""
    root = typer.main.get_command(app)
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("-"))
        for name, command in {"": root, **root.commands}.items()
    }


def napari_ids():
    manifest = resources.files("unsmear_napari").joinpath("napari.yaml").read_text()
    return sorted(re.findall(r"\b(?:id|key): ([\w.]+)", manifest))


def keys(tree, prefix=""):
    """The dotted path of every key in a JSON value."""
    if isinstance(tree, list):
        return sorted({key for item in tree for key in keys(item, prefix)})
    if not isinstance(tree, dict):
        return []
    return sorted(
        path
        for key, item in tree.items()
        for path in [prefix + key, *keys(item, f"{prefix}{key}.")]
    )


def report_keys(image, **settings):
    return keys(unsmear.restore(image, **settings).report.to_dict())
