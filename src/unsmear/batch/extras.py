"""What goes with a restored file: its record, its notes, its PSF and its march."""

import json
from pathlib import Path

import numpy as np

from unsmear.batch.request import Request
from unsmear.core.errors import ParameterError
from unsmear.core.version import __version__
from unsmear.io import Image, create_image
from unsmear.io.encoding import Encoding
from unsmear.io.formats import writer_for
from unsmear.pipeline.job import Job
from unsmear.pipeline.march import March, march
from unsmear.report.report import Report, plain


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
    if encoding.is_stretched:
        record["stored"] = {"offset": encoding.offset, "step": encoding.step}
    return json.dumps(plain(record))


def storage_notes(encoding: Encoding, clipped: int) -> list[str]:
    notes = []
    if encoding.is_stretched:
        notes.append(
            f"PNG cannot hold these values, so value = {encoding.offset:.6g} + "
            f"{encoding.step:.6g} × stored. TIFF and FITS keep them as they are."
        )
    if clipped:
        notes.append(f"{clipped:,} pixels did not fit in {encoding.dtype} and were clipped.")
    return notes


def psf_image(job: Job, image: Image) -> Image | None:
    psfs = [channel.model.psf for channel in job.channels if channel.model.psf is not None]
    if len(psfs) < len(job.channels):
        return None
    axes = "".join(image.axes[axis] for axis in job.layout.spatial)
    sizes = {axis: size for axis, size in image.pixel_size.items() if axis in axes}
    if len(psfs) == 1:
        return Image(psfs[0], axes, sizes, image.unit)
    shape = np.max([psf.shape for psf in psfs], axis=0)
    stack = np.zeros((len(psfs), *shape))
    for plane, psf in zip(stack, psfs, strict=True):
        starts = shape // 2 - np.array(psf.shape) // 2
        plane[tuple(map(slice, starts, starts + psf.shape))] = psf
    return Image(stack, "C" + axes, sizes, image.unit)


def write_march(path: Path, image: Image, request: Request, record: str) -> March:
    if "T" in image.axes:
        raise ParameterError("--march needs the T axis for itself; give it a single frame.")
    values = {name: value for name, value in request.values(image)[0].items() if name != "t"}
    marched = march(image.read(), request.method, axes=image.axes, **values)
    stack = Image(marched.images, "T" + image.axes, image.pixel_size, image.unit)
    write_array(path, stack, json.dumps(json.loads(record) | {"times": marched.times}))
    return marched
