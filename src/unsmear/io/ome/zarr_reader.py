"""Read OME-Zarr up to 0.5 (an image, a plate, a well, or bioformats2raw's series), and plain Zarr."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, guess_axes, lettered
from unsmear.io.ome import metadata as ome
from unsmear.io.text import read_text
from unsmear.io.views import as_written, regrouped

XML = "OME/METADATA.ome.xml"


def read(path: Path) -> list[Image]:
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        named = node.attrs.get("_ARRAY_DIMENSIONS") or getattr(
            node.metadata, "dimension_names", None
        )
        letters = "".join(str(name).upper() for name in named or ())
        axes, notes = guess_axes(
            node.shape, letters if len(letters) == node.ndim and "X" in letters else ""
        )
        record = dict(node.attrs).get("unsmear", {})
        headers, own = {"zarr": "plain", "verdict": record.get("verdict")}, record.get("image", {})
        image = Image(_checked(path, node), axes, headers=headers, notes=notes)
        if tuple(own.get("shape", ())) == image.shape:
            image = optics.with_scale(replace(image, axes=own["axes"], notes=()), own)
        return [optics.with_plain(image, own)]
    members, groups = _members(node, "")
    if not members:
        raise FileError(f"{path} is a Zarr group with no image; name an array within it.")
    xml = read_text(path / XML)[0] if (path / XML).is_file() else ""
    root, images = ome.parse(xml) if xml else None, []
    listed = ome_of(node["OME"]).get("series", members) if "OME" in node else members
    for member in members:
        image = _image(path / member, node[member] if member else node)
        image = replace(
            image,
            name=member or image.name,
            headers=image.headers | {"zarr_groups": groups, "zarr_member": member},
        )
        if root is not None and member in listed:
            full = ome.described(replace(image, name=""), xml, root, listed.index(member))
            name = member if groups else full.name or member
            image = replace(full, name=name, channels=full.channels or image.channels)
        images.append(image)
    return images


def ome_of(group: Any) -> dict[str, Any]:
    attributes = dict(group.attrs)
    return dict(attributes.get("ome", attributes))


def _members(group: Any, place: str) -> tuple[list[str], dict[str, Any]]:
    """The paths of the images below a group, and the metadata of the plate and wells above them."""
    facts = ome_of(group)
    if "multiscales" in facts:
        return [place], {}
    kind = next((kind for kind in ("plate", "well") if kind in facts), None)
    if kind:
        paths = [one["path"] for one in facts[kind]["wells" if kind == "plate" else "images"]]
    elif "bioformats2raw.layout" in facts:
        numbered = sorted((name for name in group.group_keys() if name.isdigit()), key=int)
        paths = ome_of(group["OME"]).get("series", numbered) if "OME" in group else numbered
    else:
        return [], {}
    members, groups = list[str](), {place: {kind: facts[kind]}} if kind else {}
    for path in paths:
        if path.startswith("/") or {"..", ".", ""} & set(path.split("/")):
            raise ValueError(f"it names the member {path!r}")
        below, more = _members(group[path], f"{place}/{path}".lstrip("/"))
        members, groups = [*members, *below], groups | more
    return members, groups


def _letters(described: list[dict[str, Any]]) -> str:
    """By each axis's type. Spatial ones are named x, y and z, or else are in the order Z, Y, X."""
    usual = {"t": "time", "c": "channel", "z": "space", "y": "space", "x": "space"}
    names = [str(axis["name"]).lower() for axis in described]
    kinds = [
        axis.get("type") or usual.get(name) for axis, name in zip(described, names, strict=True)
    ]
    space = [name.upper() for name, kind in zip(names, kinds, strict=True) if kind == "space"]
    taken = [name for name in space if name in ("Z", "Y", "X")]
    free = [letter for letter in "ZYX" if letter not in taken][-(len(space) - len(taken)) :]
    order = iter([name if name in taken else free.pop(0) if free else "?" for name in space])
    return lettered(
        next(order) if kind == "space" else {"time": "T", "channel": "C"}.get(kind or "", "?")
        for kind in kinds
    )


def _image(path: Path, group: Any) -> Image:
    facts, own = ome_of(group), dict(group.attrs).get("unsmear", {})
    try:
        multiscale = facts["multiscales"][0]
        data, *levels = (_checked(path, group[one["path"]]) for one in multiscale["datasets"])
        described = [
            {"name": a} if isinstance(a, str) else a for a in multiscale.get("axes", "tczyx")
        ]
        axes, moves = (
            _letters(described),
            multiscale["datasets"][0].get("coordinateTransformations", ()),
        )
    except (LookupError, TypeError) as error:
        raise ValueError(f"its multiscales lack {error}") from error
    scale, shift = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (*moves, *multiscale.get("coordinateTransformations", ())):
        scale, shift = (
            scale * step.get("scale", 1),
            shift * step.get("scale", 1) + step.get("translation", 0),
        )
    steps, units = (
        dict(zip(axes, scale.tolist(), strict=True)),
        [axis.get("unit") for axis in described],
    )
    factors = {
        a: f for a, unit in zip(axes, units, strict=True) if a in "ZYX" and (f := micrometres(unit))
    }
    sizes = {axis: abs(steps[axis]) * factor for axis, factor in factors.items()}
    unnamed = {} if sizes else {a: step for a, step in steps.items() if a in "ZYX"}
    interval = seconds(units[axes.index("T")]) if "T" in axes else None
    waves = own.get("wavelengths", [])
    channels = [
        replace(
            ChannelInfo(one.get("label"), *(waves[n] if n < len(waves) else ())),
            colour=_colour(one),
        )
        for n, one in enumerate(facts.get("omero", {}).get("channels", []))
    ]
    image = Image(
        data,
        axes,
        sizes or (unnamed if set(unnamed.values()) != {1} else {}),
        MICROMETRE if sizes else own.get("unit", ""),
        interval and interval * steps["T"],
        tuple(channels),
        headers={
            "zarr": "0.5" if "ome" in group.attrs else "0.4",
            "omero": facts.get("omero"),
            "verdict": own.get("verdict"),
            "labels": path / "labels" if (path / "labels").is_dir() else None,
        },
        notes=("The file gives no unit for Z, so its step is not known.",)
        * bool(sizes and "Z" in steps.keys() - sizes),
        name=str(multiscale.get("name") or ""),
        position={
            a: at * factors.get(a, 1)
            for a, at in zip(axes, shift.tolist(), strict=True)
            if at and a in "ZYX"
        },
        levels=tuple(levels),
    )
    return optics.with_plain(_unjoined(image, own.get("image", {})), own.get("image", {}))


def _unjoined(image: Image, written: dict[str, Any]) -> Image:
    """The axes that unsmear joined into OME's channels, apart again; and less a Y that it added."""
    lengths = dict(zip(written.get("axes", ""), written.get("shape", ()), strict=False))
    joined = sorted((axis for axis in lengths if axis not in "TZYX"), key=lambda axis: axis == "S")
    if not lengths or (joined in ([], ["C"]) and len(lengths) == len(image.axes)):
        return image
    if joined and "C" in image.axes:
        before = dict(zip(image.axes.partition("C")[0], image.shape, strict=False))
        apart = before | {axis: lengths[axis] for axis in joined}
        if (split := regrouped(image, apart, len(image.axes) - len(before) - 1)) is image:
            return image
        image = replace(split, channels=(), headers=split.headers | {"omero": None})
    return as_written(image, written["axes"])


def _colour(channel: dict[str, Any]) -> str | None:
    text = str(channel.get("color", "")).lstrip("#").upper()
    return text if len(text) == 6 and not set(text) - set("0123456789ABCDEF") else None


def _checked(path: Path, array: Any) -> Any:
    size = array.dtype.itemsize
    limits.check_size(path, math.prod(array.shape) * size, math.prod(array.chunks) * size)
    return array
