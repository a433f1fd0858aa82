"""Combine the frames in some files, and restore that to another."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from unsmear.batch.cluster import sharing
from unsmear.batch.extras import record_of
from unsmear.batch.files import FileJob, Outcome
from unsmear.batch.outputs import Inputs, Outputs
from unsmear.batch.parts import Part, Prepare
from unsmear.batch.request import Request
from unsmear.batch.state import Unfinished, fingerprint
from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.frames.api import COMBINING_SHARE
from unsmear.frames.combination import Combination, Combined
from unsmear.frames.series import Series
from unsmear.frames.sources import items_of, sources_of
from unsmear.io import Image
from unsmear.io.reading import files_of
from unsmear.io.writing import writer_for
from unsmear.pipeline.executors import Executor


@dataclass(frozen=True)
class CombineJob:
    """`inputs` are files, folders or patterns. `unsmear.combine` describes the last two fields."""

    inputs: tuple[Path, ...]
    outputs: Outputs
    request: Request
    scale: int = 1
    register: bool = True

    @property
    def source(self) -> Path:
        return self.inputs[0]

    @cached_property
    def _paths(self) -> list[Path]:
        return items_of(self.inputs)

    @cached_property
    def _files(self) -> list[Path]:
        return [*(file for path in self._paths for file in files_of(path)), *self.request.files]

    @cached_property
    def _series(self) -> Series:
        opener = partial(_first_image, self.request.absolute())
        return Series.of(*sources_of(self._paths, self.request.axes, opener))

    def check(self, folders: bool = True) -> None:
        """Refuse, before any work, what could not be written or would destroy something."""
        if self.request.together:
            raise ParameterError(
                "--together is for restore, which keeps every frame; leave it out."
            )
        self.request.check()
        self.outputs.check_names(self.request)
        self.outputs.check_places(Inputs(self._files), self.request.overwrite, False, folders)
        writer_for(self.outputs.image, self._series.first().image)

    def describe(self, executor: Executor, run: Context) -> list[tuple[str, str]]:
        """The plan in words. Only the files' headers and the first frame are read."""
        series, first = self._series, self._series.sources[0]
        return [
            ("Frames", f"{len(series):,} of {' × '.join(map(str, first.shape))} ({first.axes})"),
            *(("Left out", f"{name}: {reason}") for name, reason in series.faults),
            ("Output", str(self.outputs.image)),
        ]

    def restore(self, executor: Executor, run: Context) -> Outcome:
        self.check()
        settings, request = self._combination(), self.request
        with sharing(executor, self._files, self.outputs.image.parent) as checked:
            combined = settings.of(self._series, checked, run.part(0, COMBINING_SHARE))
        if combined.psf is not None:
            request = replace(request, parameters=request.parameters | {"psf": combined.psf})
        request = replace(request, dark=None, flat=None, mosaic=combined.mosaic, kind=combined.kind)
        earlier = fingerprint(self._files, (self.scale, self.register))
        job = _SumJob(self._paths[0], self.outputs, request, of=(combined, self.scale, earlier))
        return job.restore(executor, run.part(COMBINING_SHARE, 1))

    def _combination(self) -> Combination:
        series, request = self._series, self.request
        first = series.first().image
        stated, psf = request.stated(first), request.values(first)[0].get("psf")
        if isinstance(psf, dict) and len(psf) != series.layers:
            psf = [psf[number] for number in sorted(psf)]
        frames = {"mosaic": request.mosaic, "dark": stated.dark, "flat": stated.flat}
        return Combination(
            self.scale, self.register, psf, stated.kind, memory=request.memory, **frames
        )


def _first_image(request: Request, path: Path) -> Image:
    return request.open(path)[0]


@dataclass(frozen=True)
class _SumJob(FileJob):
    """Restores what was combined, in place of its source: the sum, its scale, and its frames' fingerprint."""

    of: tuple[Combined, int, str] = field(kw_only=True)

    @cached_property
    def images(self) -> list[Image]:
        return [self.of[0].image]

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(
            [], (self.of[2], FileJob(self.source, self.outputs, self.request).fingerprint)
        )

    def _prepare(self, executor: Executor, draft: Unfinished | None) -> Any:
        return partial(self._with_frames, super()._prepare(executor, draft))

    def _with_frames(self, prepare: Prepare, number: int, run: Context) -> Part:
        part, (combined, scale, _) = prepare(number, run), self.of
        report = combined.account.described_in(part.report, scale)
        return replace(part, report=report, record=record_of(report, self.request, part.encoding))
