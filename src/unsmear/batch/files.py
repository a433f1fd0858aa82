"""Restore one file to another."""

import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from unsmear.batch import storing
from unsmear.batch.cluster import sharing
from unsmear.batch.extras import psf_image, storage_notes, write_array, write_march, write_sky
from unsmear.batch.memory import in_words
from unsmear.batch.outputs import Inputs, Outputs
from unsmear.batch.parts import Part, Prepare
from unsmear.batch.request import Request
from unsmear.batch.state import Unfinished, fingerprint
from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.io import Image
from unsmear.io.reading import files_of
from unsmear.io.writing import writer_for
from unsmear.pipeline.api import FIT_SHARE
from unsmear.pipeline.executors import Executor
from unsmear.pipeline.march import March
from unsmear.pipeline.precedents import Precedent
from unsmear.pipeline.sources import check_sky
from unsmear.report.report import Report
from unsmear.report.summary import method_in_words


@dataclass(frozen=True)
class Outcome:
    """What came of restoring a file. The model is its first image's."""

    report: Report
    model: Model
    march: March | None = None


@dataclass(frozen=True)
class FileJob:
    """One input and its outputs.

    `shared` is a model that a batch fitted once, and the file it was fitted on. With `ours`, side
    outputs that exist are a killed run's own. A channel that is like one of the `precedents` takes its model,
    and `alone` says that the user has forbidden that.
    """

    source: Path
    outputs: Outputs
    request: Request
    shared: tuple[Model, Path] | None = None
    ours: bool = False
    precedents: tuple[Precedent, ...] = ()
    alone: bool = False

    @cached_property
    def images(self) -> list[Image]:
        """Those that the output has room for."""
        images, kind = self.request.open(self.source), writer_for(self.outputs.image)
        if len(images) == 1 or kind.holds_several:
            return images
        note = (
            f"The file holds {len(images)} images, and {kind.name} holds one, so the first was "
            "restored. Choose another with --image, or write OME-TIFF, OME-Zarr or FITS."
        )
        return [replace(images[0], notes=(*images[0].notes, note))]

    @cached_property
    def fingerprint(self) -> str:
        inputs = [self.source, *([self.shared[1]] if self.shared else [])]
        files = [*(file for path in inputs for file in files_of(path)), *self.request.files]
        settings = replace(self.request, overwrite=False, memory=None, models=(), parameters={})
        values = sorted(self.request.named_parameters.items()) + self.request.later_settings
        return fingerprint(
            files, (settings, values, self.source.name, [p.name for p in self.outputs.paths])
        )

    def check(self, folders: bool = True) -> None:
        """Refuse, before any work, what could not be written or would destroy something."""
        self.outputs.check_names(self.request)
        for image in self.images:
            for path in filter(None, (self.outputs.image, self.outputs.error)):
                writer_for(path, image)
        inputs = Inputs([*files_of(self.source), *self.request.files])
        self.outputs.check_places(inputs, self.request.overwrite, self.ours, folders)

    def describe(self, executor: Executor, run: Context) -> list[tuple[str, str]]:
        """The plan in words. The first model is fitted, since the halo depends on it; nothing is written."""
        self.check(folders=False)
        part, image = self._prepare(executor, None)(0, run), self.images[0]
        planned, tiles, count = part.plan, part.plan.tiles, len(self.images)
        size = (
            f"{_by(image.shape)} ({image.axes}), {in_words(4 * math.prod(image.shape))} as float32"
        )
        if planned.job.output.shape != image.shape:
            size += f", and {_by(planned.job.output.shape)} when upright"
        return [
            ("Image", size + f"; the first of {count}" * (count > 1)),
            ("Method", method_in_words(part.report)),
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
        inputs = [*files_of(self.source), *self.request.files]
        with sharing(executor, inputs, self.outputs.image.parent) as checked:
            return self._restore(checked, run)

    def _restore(self, executor: Executor, run: Context) -> Outcome:
        images, outputs, request = self.images, self.outputs, self.request
        is_zarr = writer_for(outputs.image).name == "Zarr"
        draft = Unfinished(outputs.image, self.fingerprint) if is_zarr else None
        parts: list[Part] = executor.gather(
            self._prepare(executor, draft), len(images), run.part(0, FIT_SHARE)
        )
        # An error map takes nine restorations.
        middle = FIT_SHARE + (1 - FIT_SHARE) * (0.9 if outputs.error else 0)
        first, rest = parts[0], run.part(middle, 1)
        psf = psf_image(first.plan.job, images[0]) if outputs.psf else None
        if outputs.psf and psf:
            writer_for(outputs.psf, psf[0])
        if outputs.of_sky:
            check_sky(first.plan.job)
        marched = (
            write_march(outputs.march, images[0], request, first.record) if outputs.march else None
        )
        if outputs.error:
            errors = [part.of_error() for part in parts][
                : None if writer_for(outputs.error).holds_several else 1
            ]
            storing.to_file(
                outputs.error,
                images[: len(errors)],
                errors,
                request,
                executor,
                run.part(FIT_SHARE, middle),
            )
        if draft is None:
            clipped, notes = (
                storing.to_file(outputs.image, images, parts, request, executor, rest),
                list[str](),
            )
        else:
            clipped, notes = storing.to_zarr(draft, images, parts, request, executor, rest)
        notes += [*first.encoding.notes, *storage_notes(first.encoding, clipped)]
        notes += self._write_beside(first, psf, run)
        report = Report.of_images([part.report for part in parts])
        report = replace(
            report,
            notes=report.notes + notes,
            diagnostics=report.diagnostics
            | {"clipped": 0 if first.encoding.watches_one else clipped},
        )
        if outputs.report:
            report.save(outputs.report, self.source.name)
        return Outcome(report, first.plan.job.model, marched)

    def _write_beside(
        self, first: Part, psf: tuple[Image, dict[str, Any]] | None, run: Context
    ) -> list[str]:
        """Write the first image's model, PSF and stars. Returns notes."""
        outputs, job, notes = self.outputs, first.plan.job, []
        if outputs.model:
            job.model.save(outputs.model)
        if outputs.psf and psf:
            write_array(outputs.psf, psf[0], json.dumps(psf[1] | json.loads(first.record)))
            if psf[1] and not writer_for(outputs.psf).holds_several:
                notes.append(
                    f"{outputs.psf.name} has no room for the PSFs' positions; TIFF and FITS have."
                )
        elif outputs.psf:
            notes.append(f"There is no PSF, so {outputs.psf} was not written.")
        if outputs.of_sky:
            write_sky(outputs.of_sky, self.images[0], job, first.plan.tiles.size, first.record, run)
        if len(self.images) > 1 and set(outputs.paths) - {
            outputs.image,
            outputs.report,
            outputs.error,
        }:
            notes.append(
                "What is saved beside the result is the first image's. Choose another with --image."
            )
        return notes

    def _prepare(self, executor: Executor, draft: Unfinished | None) -> Prepare:
        model = self.shared[0] if self.shared else self.request.model()
        processes = executor.width + 1 if getattr(executor, "local", False) else 1
        kind = writer_for(self.outputs.image)
        return Prepare(
            self.images,
            self.request.absolute(),
            model,
            kind,
            draft,
            executor.width,
            processes,
            self.precedents,
        )


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(f"{n:,}" for n in shape)
