"""Restore one file to another."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import FileError, ParameterError
from unsmear.core.model import Model
from unsmear.core.version import __version__
from unsmear.io import Image, create_image, open_image
from unsmear.io.encoding import Encoding, check_type
from unsmear.io.formats import split_part, writer_for
from unsmear.pipeline import runner
from unsmear.pipeline.api import FIT_SHARE, methods_for, report_on
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.job import Job
from unsmear.pipeline.march import March, check_marches, march
from unsmear.pipeline.method import Method
from unsmear.pipeline.request import Request
from unsmear.report.verdict import Report, plain
from unsmear.report.writing import check_report_name, write_report


@dataclass(frozen=True)
class Outputs:
    """Where one restoration goes."""

    image: Path
    report: Path | None = None
    psf: Path | None = None
    model: Path | None = None
    march: Path | None = None

    @property
    def paths(self) -> list[Path]:
        return [path for item in fields(self) if (path := getattr(self, item.name))]

    def check(self, inputs: Iterable[Path], request: Request) -> None:
        """Refuse, before any work, what could not be written or would destroy something."""
        check_type(writer_for(self.image), request.dtype)
        for path in (self.psf, self.march):
            if path:
                writer_for(path)
        if self.report:
            check_report_name(self.report)
        if self.march:
            check_marches(Method.class_of(request.method))
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise FileError(f"Two outputs have the same name, among those for {self.image}.")
        inputs = [path for path in (*inputs, *request.files) if path.exists()]
        for path in self.paths:
            if not path.parent.is_dir():
                raise FileError(f"Cannot write {path}: the folder {path.parent} does not exist.")
            if path.exists() and any(path.samefile(source) for source in inputs):
                raise FileError(f"{path} is also an input; choose another name for the output.")
            if path.exists() and not request.overwrite:
                raise FileError(f"{path} exists; pass --overwrite to replace it.")


@dataclass(frozen=True)
class Outcome:
    """What came of restoring a file."""

    report: Report
    model: Model
    march: March | None = None


@dataclass(frozen=True)
class _Store:
    """Encodes a tile and writes it, wherever the tile was computed. Returns the pixels clipped."""

    target: Any
    encoding: Encoding

    def __call__(self, region: tuple[slice, ...], values: np.ndarray) -> int:
        self.target[region], clipped = self.encoding(values)
        return clipped


def restore_file(source: Path, outputs: Outputs, request: Request, run: Context) -> Outcome:
    """Restore the image in `source`. Each output appears whole or not at all."""
    image = open_image(source).with_axes(request.axes)
    outputs.check([split_part(source)[0]], request)
    layout = Layout.of(image.shape, image.axes)
    kind = writer_for(outputs.image, image)
    fitting, rest = run.part(0, FIT_SHARE), run.part(FIT_SHARE, 1)
    values, notes = request.values(image)
    if (saved := request.model()) is not None:
        job = Job.reuse(image.data, layout, saved, image.pixel_size, fitting)
    else:
        methods = methods_for(request.method, values, layout)
        job = Job.fit(image.data, layout, methods, image.pixel_size, fitting)
    report = report_on(job)
    psf = _psf_image(job, image) if outputs.psf else None
    if outputs.psf and psf:
        writer_for(outputs.psf, psf)
    encoding = Encoding.choose(kind, request.dtype, image.data.dtype, *job.value_range)
    record = _record(report, request, encoding)
    with create_image(outputs.image, image, encoding.dtype, record) as target:
        store = _Store(target, encoding)
        clipped = sum(runner.store(job, image.data, store, job.tile_shape(request.tile), rest))
    notes = [*image.notes, *notes, *report.notes, *_storage_notes(encoding, clipped)]
    report = replace(report, notes=notes, diagnostics=report.diagnostics | {"clipped": clipped})
    if outputs.model:
        job.model.save(outputs.model)
    if outputs.psf and psf:
        write_array(outputs.psf, psf, record)
    elif outputs.psf:
        notes.append(f"There is no PSF, so {outputs.psf} was not written.")
    marched = _write_march(outputs.march, image, request, values, record) if outputs.march else None
    if outputs.report:
        write_report(outputs.report, report)
    return Outcome(report, job.model, marched)


def write_array(path: Path, image: Image, record: str) -> None:
    """Write an image that is in memory, as float32 where the format has it."""
    pixels = image.read()
    encoding = Encoding(np.dtype(np.float32))
    if "float32" not in writer_for(path).types:
        encoding = Encoding(np.dtype(np.uint16), 0.0, float(np.nanmax(pixels)) / 65535 or 1.0)
    with create_image(path, image, encoding.dtype, record) as target:
        target[(slice(None),) * pixels.ndim] = encoding(pixels)[0]


def _record(report: Report, request: Request, encoding: Encoding) -> str:
    """The JSON that every output carries: method, parameters, what was found, and version."""
    named = {k: v.name for k, v in request.parameters.items() if isinstance(v, Path)}
    given = {name: value for name, value in report.parameters.items() if value is not None}
    found = {k: v for k, v in report.diagnostics.items() if isinstance(v, str | int | float)}
    record = {
        "version": __version__,
        "method": report.method,
        "parameters": given | named,
        "found": found,
        "verdict": report.verdict,
    }
    if encoding.is_stretched:
        record["stored"] = {"offset": encoding.offset, "step": encoding.step}
    return json.dumps(plain(record))


def _storage_notes(encoding: Encoding, clipped: int) -> list[str]:
    notes = []
    if encoding.is_stretched:
        notes.append(
            f"PNG cannot hold these values, so value = {encoding.offset:.6g} + "
            f"{encoding.step:.6g} × stored. TIFF and FITS keep them as they are."
        )
    if clipped:
        notes.append(f"{clipped:,} pixels did not fit in {encoding.dtype} and were clipped.")
    return notes


def _psf_image(job: Job, image: Image) -> Image | None:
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


def _write_march(
    path: Path, image: Image, request: Request, values: dict[str, Any], record: str
) -> March:
    if "T" in image.axes:
        raise ParameterError("--march needs the T axis for itself; give it a single frame.")
    values = {name: value for name, value in values.items() if name != "t"}
    marched = march(image.read(), request.method, axes=image.axes, **values)
    stack = Image(marched.images, "T" + image.axes, image.pixel_size, image.unit)
    write_array(path, stack, json.dumps(json.loads(record) | {"times": marched.times}))
    return marched
