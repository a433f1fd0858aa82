"""What goes with a restored file: its record, its notes, its PSF, its stars and its march."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.batch.request import Request
from unsmear.core.atomic import atomic_path
from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.field import centred_stack
from unsmear.core.version import __version__
from unsmear.io import Image, create_image
from unsmear.io.encoding import Encoding
from unsmear.io.writing import writer_for
from unsmear.pipeline.job import Job
from unsmear.pipeline.march import March, march
from unsmear.pipeline.sources import as_table, take_apart
from unsmear.report.report import Report, plain

TABLES = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".fits": "fits"}


def write_array(path: Path, image: Image, record: str) -> None:
    """Write an image that is in memory, as float32 where the format has it."""
    pixels = image.read()
    encoding = Encoding(np.dtype(np.float32))
    if "float32" not in writer_for(path).types:
        encoding = Encoding(np.dtype(np.uint16), 0.0, float(np.nanmax(pixels)) / 65535 or 1.0)
    with create_image(path, image, encoding.dtype, record) as target:
        target[(slice(None),) * pixels.ndim] = encoding(pixels)[0]


def record_of(report: Report, request: Request, encoding: Encoding) -> str:
    """The JSON that every output carries: method, parameters, what was found, and version."""
    given = {name: value for name, value in report.parameters.items() if value is not None}
    found = {k: v for k, v in report.diagnostics.items() if isinstance(v, str | int | float)}
    record = {
        "version": __version__,
        "method": report.method,
        "parameters": given | request.named_parameters,
        "found": found,
        "verdict": report.verdict,
    }
    record |= {name: path.name for name in ("dark", "flat") if (path := getattr(request, name))}
    record |= {k: v for k, v in report.diagnostics.items() if k in ("skew", "alignment")}
    if encoding.is_stretched:
        record["stored"] = {"offset": encoding.offset, "step": encoding.step}
    return json.dumps(plain(record))


def storage_notes(encoding: Encoding, clipped: int) -> list[str]:
    notes = []
    if encoding.fitted:
        shifted = f", less {encoding.offset:.6g}," * bool(encoding.offset)
        notes.append(f"The result{shifted} was divided by {encoding.step:.6g}, so that it fits.")
    elif encoding.is_stretched:
        notes.append(
            f"PNG cannot hold these values, so value = {encoding.offset:.6g} + "
            f"{encoding.step:.6g} × stored. TIFF and FITS keep them as they are."
        )
    offer = " --fit-range scales the result to fit." * (not encoding.fitted)
    if clipped and encoding.watches_one:
        notes.append(
            f"The input lay within 0 to 1, and {clipped:,} pixels of the result are above 1, which "
            f"some programs clip.{offer}"
        )
    elif clipped:
        notes.append(f"{clipped:,} pixels did not fit in {encoding.dtype} and were clipped.{offer}")
    return notes


def psf_image(job: Job, image: Image) -> tuple[Image, dict[str, Any]] | None:
    """The channels' PSFs, and what to add to their record. A field is a series, in the order of its grid."""
    models, ndim = [channel.model for channel in job.channels], len(job.layout.spatial)
    if all(model.psf is None for model in models):
        return None
    axes = "".join(image.axes[axis] for axis in job.layout.spatial)
    sizes = {axis: size for axis, size in image.pixel_size.items() if axis in axes}
    sizes = job.geometry.upright_sizes(sizes)
    field = next((model.psf_field for model in models if model.psf_field), None)
    places = [None] if field is None else list(field.positions)
    psfs = [model.psf_at(place) if field else model.psf for place in places for model in models]
    stack = centred_stack([np.ones((1,) * ndim) if psf is None else psf for psf in psfs])
    looped = {axis: n for axis, n in (("T", len(places)), ("C", len(models))) if n > 1}
    saved = Image(
        stack.reshape(*looped.values(), *stack.shape[1:]), "".join(looped) + axes, sizes, image.unit
    )
    return saved, {"psf_grid": [field.positions.tolist(), job.layout.plane_shape]} if len(
        places
    ) > 1 and field else {}


def write_sky(
    paths: dict[str, Path], image: Image, job: Job, tile: tuple[int, ...], record: str, run: Context
) -> None:
    """Write those of "points", "extended" and "stars" that `paths` names."""
    with ExitStack() as stack:
        points, extended = (
            stack.enter_context(create_image(paths[kind], image, np.dtype(np.float32), record))
            if kind in paths
            else None
            for kind in ("points", "extended")
        )
        stars = take_apart(job, image.data, tile, run, points, extended)
    if "stars" in paths:
        with atomic_path(paths["stars"]) as draft:
            as_table(stars, image).write(draft, format=TABLES[paths["stars"].suffix.lower()])


def write_march(path: Path, image: Image, request: Request, record: str) -> March:
    if "T" in image.axes:
        raise ParameterError("--march needs the T axis for itself; give it a single frame.")
    if request.skew or request.align_channels:
        raise ParameterError("--march cannot be used with --skew or --align-channels.")
    values = {name: value for name, value in request.values(image)[0].items() if name != "t"}
    marched = march(image.read(), request.method, axes=image.axes, **values)
    stack = Image(marched.images, "T" + image.axes, image.pixel_size, image.unit)
    write_array(path, stack, json.dumps(json.loads(record) | {"times": marched.times}))
    return marched
