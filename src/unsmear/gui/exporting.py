"""The dock's settings as Python, as a command line, or as the request of a batch."""

import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import Any

from unsmear.batch.folders import beside
from unsmear.batch.request import Request
from unsmear.core.errors import UnsmearError
from unsmear.core.optics_names import OPTICS, in_words
from unsmear.core.units import MICROMETRE
from unsmear.gui.plan import Plan
from unsmear.pipeline.optics import known_parameters


def as_python(plan: Plan) -> str:
    origin, (path, axes) = plan.sources[0].origin, _file_of(plan)
    settings: dict[str, Any] = {"axes": axes, "pixel_size": _sizes(plan), "fit_on": plan.fit_on}
    settings = {k: v for k, v in (settings | {"sharpness": plan.sharpness}).items() if v}
    arguments = [
        "image",
        repr(plan.method),
        *(f"{name}={value!r}" for name, value in (settings | plan.stated).items()),
    ]
    arguments += [f"{k}={k if k in plan.origins else repr(v)}" for k, v in _worded(plan).items()]
    arguments += [f"{role}=open_image({file!r})" for role, file in _frame_files(plan).items()]
    return "\n".join([
        "import unsmear",
        "from unsmear.io import open_image",
        "",
        f"image = open_image({str(path)!r}{f', {origin.number}' * bool(origin.number)})",
        *(f"{name} = open_image({file!r}).read()" for name, file in plan.origins.items()),
        f"result = unsmear.restore({', '.join(arguments)})",
    ])  # fmt: skip


def as_command(plan: Plan, fit_to: str = "") -> str:
    origin, (path, axes) = plan.sources[0].origin, _file_of(plan)
    words = ["unsmear", "restore", str(path), "-o", str(output_of(plan))]
    words += [
        "-m",
        plan.method,
        "--axes",
        axes,
        *["--image", str(origin.number)] * (len(origin.names) > 1),
    ]
    if sizes := _sizes(plan):
        words += ["--pixel-size", ",".join(map(str, sizes))]
    if plan.sharpness:
        words += [f"--sharpness={plan.sharpness:g}"]
    for name, value in (plan.stated | _frame_files(plan)).items():
        words += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    if fit_to:
        words += ["--fit-range", "--dtype", fit_to]
    if plan.fit_on:
        words += ["--fit-on", ",".join(f"{span.start}:{span.stop}" for span in plan.fit_on)]
    for name, value in (_worded(plan) | plan.origins).items():
        each = list(value.values()) if isinstance(value, dict) else [value]
        if name in OPTICS and None not in each:
            words += [f"--{name}", _text(each)]
            continue
        named = (
            {f"{name}.{n}": one for n, one in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
        words += [word for key, one in named.items() for word in ("-p", f"{key}={_text(one)}")]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def unsaved(plan: Plan) -> list[str]:
    """The files that the copied settings name, but which are only layers so far."""
    names = [str(_file_of(plan)[0]), *plan.origins.values(), *_frame_files(plan).values()]
    of_files = {one.origin.path for one in plan.sources}
    return [name for name in names if name not in of_files and not Path(name).exists()]


def output_of(plan: Plan) -> Path:
    """Where the result is saved, unless the user says otherwise."""
    origin, word = plan.sources[0].origin, "combined" if plan.summed else "restored"
    if origin.path is None:
        return Path(
            re.sub(r"[^\w. -]", "_", plan.sources[0].name.partition(": ")[0]) + "-restored.ome.tif"
        )
    return beside(Path(origin.path + f"[{origin.number}]" * (len(origin.names) > 1)), word=word)


def as_request(plan: Plan, fit_to: str = "") -> Request:
    """Each file of a batch keeps its own axes and optics, but for what was typed."""
    frames: dict[str, Any] = {role: Path(file) for role, file in _frame_files(plan).items()}
    for name, file in (plan.origins | frames).items():
        if not Path(file).exists():
            raise UnsmearError(
                f"Save the layer that is the {name}, and open it again, so that the batch can read it."
            )
    values = {name: value for name, value in plan.parameters.items() if name != "exclude"}
    files = {name: Path(file) for name, file in plan.origins.items()}
    axes = _file_of(plan)[1] if plan.axes != plan.sources[0].origin.axes else None
    return Request(
        plan.method,
        values | files,
        axes=axes,
        pixel_size=_sizes(plan) if "pixel_size" in plan.typed else None,
        sharpness=plan.sharpness or None,
        dtype=fit_to or None,
        fit_range=bool(fit_to),
        **plan.stated | frames,
    )


def _worded(plan: Plan) -> dict[str, Any]:
    return in_words(plan.parameters, known_parameters(plan.method, plan.values))


def _frame_files(plan: Plan) -> dict[str, str]:
    return {
        role: layers[0].origin.path or f"{layers[0].name}.tif"
        for role, layers in plan.frames.items()
    }


def _file_of(plan: Plan) -> tuple[Path, str]:
    """The file that the layers came from, or would be saved as, and its axes."""
    if plan.summed:
        raise UnsmearError(
            "These settings are for a sum of frames. Choose another image, or see unsmear combine."
        )
    source = plan.sources[0]
    origin, axes = source.origin, plan.axes
    if origin.path and origin.split:
        at = origin.image.axes.index(origin.split)
        return Path(origin.path), axes[:at] + origin.split + axes[at:]
    return Path(origin.path or f"{source.name}.tif"), "C" * (len(plan.sources) > 1) + axes


def _sizes(plan: Plan) -> tuple[float, ...] | None:
    image = plan.sources[0].origin.image
    sizes, unit = plan.typed.get("pixel_size", image.pixel_size), plan.typed.get("unit", image.unit)
    spatial = [axis for axis in plan.axes if axis in "ZYX"]
    return (
        tuple(sizes[a] for a in spatial)
        if unit == MICROMETRE and set(spatial) <= sizes.keys()
        else None
    )


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
