"""Restore one file to another."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

from unsmear.batch import storing
from unsmear.batch.extras import psf_image, record_of, storage_notes, write_array, write_march
from unsmear.batch.memory import Plan, in_words, plan
from unsmear.batch.request import Request
from unsmear.batch.state import Unfinished, fingerprint
from unsmear.core.context import Context
from unsmear.core.errors import FileError
from unsmear.core.model import Model
from unsmear.io import Image
from unsmear.io.encoding import Encoding, check_type
from unsmear.io.formats import is_zarr, split_part, writer_for
from unsmear.pipeline.api import FIT_SHARE, new_job, reused_job
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.executors import Executor
from unsmear.pipeline.job import Job
from unsmear.pipeline.march import March, check_marches
from unsmear.pipeline.method import Method, methods_for
from unsmear.pipeline.reporting import assess, report_on
from unsmear.pipeline.told import Told
from unsmear.report.report import Report, check_report_name
from unsmear.report.summary import method_in_words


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

    def check_names(self, request: Request) -> None:
        check_type(writer_for(self.image), request.dtype)
        for path in (self.psf, self.march):
            if path and writer_for(path).name == "Zarr":
                raise FileError(f"Cannot write {path}: only the restored image is written as Zarr.")
        if self.report:
            check_report_name(self.report)
        if self.march:
            check_marches(Method.class_of(request.method))
        if len({path.resolve() for path in self.paths}) < len(self.paths):
            raise FileError(f"Two outputs have the same name, among those for {self.image}.")


@dataclass(frozen=True)
class Outcome:
    """What came of restoring a file."""

    report: Report
    model: Model
    march: March | None = None


@dataclass(frozen=True)
class FileJob:
    """One input and its outputs.

    `shared` is a model that a batch fitted once, and the file it was fitted on. `others` are the
    batch's inputs. With `ours`, side outputs that exist are a killed run's own.
    """

    source: Path
    outputs: Outputs
    request: Request
    shared: tuple[Model, Path] | None = None
    others: tuple[Path, ...] = ()
    ours: bool = False

    @cached_property
    def image(self) -> Image:
        return self.request.open(self.source)

    @cached_property
    def methods(self) -> tuple[list[Method], list[str]]:
        """Each channel's checked method, and notes on its parameters. Saved models need none."""
        values, notes = self.request.values(self.image)
        layout = Layout.of(self.image.shape, self.image.axes)
        fitted = self.shared or self.request.models
        return [] if fitted else methods_for(self.request.method, values, layout), notes

    @cached_property
    def fingerprint(self) -> str:
        inputs = [self.source, *([self.shared[1]] if self.shared else [])]
        files = [*(split_part(path)[0] for path in inputs), *self.request.files]
        settings = replace(self.request, overwrite=False, memory=None, models=(), parameters={})
        values = sorted(self.request.named_parameters.items())
        values += [("channels", self.request.channels)] if self.request.channels else []
        return fingerprint(
            files, (settings, values, self.source.name, [p.name for p in self.outputs.paths])
        )

    def check(self, folders: bool = True) -> None:
        """Refuse, before any work, what could not be written or would destroy something."""
        self.outputs.check_names(self.request)
        kind = writer_for(self.outputs.image, self.image)
        inputs = [split_part(path)[0] for path in (self.source, *self.others, *self.request.files)]
        for path in self.outputs.paths:
            if folders and not path.parent.is_dir():
                raise FileError(f"Cannot write {path}: the folder {path.parent} does not exist.")
            if self.source.is_dir() and path.resolve().is_relative_to(self.source.resolve()):
                raise FileError(
                    f"{path} is also an input, or lies within one; choose another name."
                )
            if not path.exists():
                continue
            if any(
                i.exists() and (path.samefile(i) or i.resolve().is_relative_to(path.resolve()))
                for i in inputs
            ):
                raise FileError(f"{path} is also an input; choose another name for the output.")
            if not self.request.overwrite and not (self.ours and path != self.outputs.image):
                raise FileError(f"{path} exists; pass --overwrite to replace it.")
            if path.is_dir() and (
                kind.name != "Zarr" or not (is_zarr(path) or not any(path.iterdir()))
            ):
                raise FileError(f"{path} is a folder that is no Zarr, and will not be replaced.")

    def fitted(self, run: Context, model: Model | None = None) -> tuple[Job, list[str]]:
        """The job, and notes on what was assumed. With a `model` there is only the survey to do."""
        image, request = self.image, self.request
        layout = Layout.of(image.shape, image.axes)
        methods, notes = self.methods
        model = model or (self.shared[0] if self.shared else request.model())
        if model is None:
            job = new_job(image.data, layout, methods, Told.by(image), run, request.fit_on)
        else:
            job = reused_job(image.data, layout, model, Told.by(image), run)
        return job, [*image.notes, *notes]

    def describe(self, executor: Executor, run: Context) -> list[tuple[str, str]]:
        """The plan in words. The model is fitted, since the halo depends on it; nothing is written."""
        self.check(folders=False)
        planned = self._plan(self.fitted(run)[0], executor)
        tiles, shape = planned.tiles, self.image.shape
        return [
            (
                "Image",
                f"{_by(shape)} ({self.image.axes}), {in_words(4 * math.prod(shape))} as float32",
            ),
            (
                "Method",
                method_in_words(report_on(planned.job, assess(planned.job, self.image.data))),
            ),
            (
                "Tiles",
                f"{tiles.count:,} of {_by(tiles.size)}, with a halo of {_by(planned.job.halo)}",
            ),
            ("Memory", f"about {in_words(planned.memory)}, for {planned.width} at once"),
            *(("Warning", warning) for warning in planned.warnings),
            ("Output", str(self.outputs.image)),
        ]

    def restore(self, executor: Executor, run: Context) -> Outcome:
        """Each output appears whole or not at all."""
        self.check()
        image, outputs, request = self.image, self.outputs, self.request
        kind = writer_for(outputs.image)
        draft = Unfinished(outputs.image, self.fingerprint) if kind.name == "Zarr" else None
        earlier = draft.resumable() if draft else None
        job, notes = self.fitted(run.part(0, FIT_SHARE), earlier[0] if earlier else None)
        if earlier:  # with the same tiles, for the same bytes
            job = replace(job, halo_share=earlier[2])
            notes.append("An unfinished run was resumed.")
        planned = self._plan(job, executor, earlier[1] if earlier else None)
        report = report_on(planned.job, assess(planned.job, image.data))
        encoding = Encoding.choose(kind, request.dtype, image.data.dtype, *job.value_range)
        record = record_of(report, request, encoding)
        psf = psf_image(job, image) if outputs.psf else None
        if outputs.psf and psf:
            writer_for(outputs.psf, psf)
        marched = write_march(outputs.march, image, request, record) if outputs.march else None
        rest = run.part(FIT_SHARE, 1)
        if draft is None:
            clipped = storing.to_file(
                outputs.image, image, planned, encoding, record, executor, rest
            )
        else:
            from unsmear.io.ome_zarr import Pyramid

            pyramid = Pyramid.at(draft.image, outputs.image.name, image, request.zarr_version)
            if not earlier:
                if draft.clear():
                    notes.append(
                        "An unfinished output of another input or other settings was started afresh."
                    )
                pyramid.create(encoding.dtype, planned.tiles.full_size)
                draft.begin(job.model, planned.tiles.size, planned.job.halo_share)
            clipped = storing.to_zarr(
                draft, pyramid, image.data, planned, encoding, record, executor, rest
            )
        notes += [*report.notes, *storage_notes(encoding, clipped)]
        if outputs.model:
            job.model.save(outputs.model)
        if outputs.psf and psf:
            write_array(outputs.psf, psf, record)
        elif outputs.psf:
            notes.append(f"There is no PSF, so {outputs.psf} was not written.")
        report = replace(report, notes=notes, diagnostics=report.diagnostics | {"clipped": clipped})
        report = report.warned(planned.warnings)
        if outputs.report:
            report.save(outputs.report, self.source.name)
        return Outcome(report, job.model, marched)

    def _plan(self, job: Job, executor: Executor, tile: tuple[int, ...] | None = None) -> Plan:
        processes = executor.width + 1 if getattr(executor, "local", False) else 1
        return plan(job, tile or self.request.tile, self.request.memory, executor.width, processes)


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{n:,}" for n in shape)
