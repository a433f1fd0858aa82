"""One image of a file, fitted, planned and judged: all that is needed to write it."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from unsmear.batch.extras import record_of
from unsmear.batch.memory import Plan, plan
from unsmear.batch.request import Request
from unsmear.batch.scaling import with_range
from unsmear.batch.state import Unfinished
from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.io.encoding import Encoding
from unsmear.io.formats import Format
from unsmear.io.image import Image, Output
from unsmear.io.writing import losses
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.job import Job
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.precedents import Precedent
from unsmear.pipeline.preparing import reused_job, surveyed
from unsmear.pipeline.reporting import assess, report_on
from unsmear.report.report import Report

# The reports on a file's later images keep no pictures, so that a plate of any size fits in memory.
MOST_PICTURED = 12


@dataclass(frozen=True)
class Part:
    plan: Plan
    report: Report
    encoding: Encoding
    record: str
    resumed: bool

    def output(self, image: Image) -> Output:
        return Output(
            self.plan.job.geometry.described(image),
            self.encoding.dtype,
            self.record,
            self.encoding.blank,
        )

    def of_error(self) -> "Part":
        """The same tiles, of the standard deviation that the noise leaves in the result."""
        planned = replace(self.plan, job=replace(self.plan.job, of_error=True))
        record = json.dumps(json.loads(self.record) | {"holds": "error"})
        return replace(self, plan=planned, encoding=Encoding(np.dtype(np.float32)), record=record)


def fitted(
    image: Image,
    request: Request,
    model: Model | None,
    run: Context,
    precedents: Sequence[Precedent] = (),
) -> tuple[Job, list[str]]:
    """The job, and notes on what was assumed. With a `model` there is only the survey to do."""
    layout, stated = Layout.of(image.shape, image.axes), request.stated(image)
    values, notes = request.values(image)
    if model is None:
        methods = methods_for(request.method, values, layout)
        seen = surveyed(image.data, layout, methods, stated, run, request.fit_on)
        job = seen.fitted(run, precedents)
    else:
        job = reused_job(image.data, layout, model, stated, run)
    return job.adjusted(request.sharpness), [*image.notes, *notes]


@dataclass(frozen=True)
class Prepare:
    """The work that makes the `Part` of an image by its number. `draft` is an earlier run's, if any."""

    images: Sequence[Image]
    request: Request
    model: Model | None
    kind: Format
    draft: Unfinished | None
    width: int
    processes: int
    precedents: Sequence[Precedent] = ()

    def __call__(self, number: int, run: Context) -> Part:
        image, request = self.images[number], self.request
        earlier = self.draft.resumable(number) if self.draft else None
        job, notes = fitted(
            image, request, earlier[0] if earlier else self.model, run, self.precedents
        )
        if earlier:  # with the same tiles, for the same bytes
            job = replace(job, halo_share=earlier[2])
            notes.append("An unfinished run was resumed.")
        planned = plan(
            job, earlier[1] if earlier else request.tile, request.memory, self.width, self.processes
        )
        seen = assess(planned.job, image.data, keep=number < MOST_PICTURED)
        report = report_on(planned.job, seen, image.data)
        report = report.warned(planned.warnings)
        encoding = Encoding.choose(self.kind, request.dtype, image.data.dtype, *job.value_range)
        encoding = with_range(encoding, image, planned, request.fit_range, run.part(1, 1))
        if self.kind.name == "FITS" and _has_holes(image, job):
            encoding = encoding.with_blank()
        report = replace(
            report, name=image.name, notes=[*notes, *report.notes, *losses(self.kind, image)]
        )
        report = report if number < MOST_PICTURED else report.without_pictures()
        return Part(planned, report, encoding, record_of(report, request, encoding), bool(earlier))


def _has_holes(image: Image, job: Job) -> bool:
    blank = "fits" in image.headers and "BLANK" in image.headers["fits"].header
    return blank or any(survey.holes for channel in job.channels for survey in channel.surveys)
