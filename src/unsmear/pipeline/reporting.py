"""The report on a job."""

from functools import partial
from typing import Any

from unsmear.core.context import Context
from unsmear.pipeline import runner, sampling, tiling
from unsmear.pipeline.job import Channel, Job
from unsmear.report.assessment import Assessment
from unsmear.report.report import Report

# The middle of the fitted sample is assessed, up to this size, by number of axes.
PATCH_PIXELS = {1: 2**12, 2: 448**2, 3: 64**3}


def report_on(job: Job, source: Any) -> Report:
    return Report.of([_on_channel(job, channel, source) for channel in job.channels])


def _on_channel(job: Job, channel: Channel, source: Any) -> Report:
    survey = channel.surveys[0]
    lengths = tuple(span.stop - span.start for span in survey.region)
    box = sampling.box_of(lengths, PATCH_PIXELS[len(lengths)])
    starts = [(span.start + span.stop - n) // 2 for span, n in zip(survey.region, box, strict=True)]
    core = tuple(slice(start, start + n) for start, n in zip(starts, box, strict=True))
    region = tiling.grown(core, job.reach, job.layout.plane_shape)
    # A copy, since the report may be read after the user has changed the image.
    patch = sampling.Patch(
        sampling.read(source, job.layout, survey.plane, region).pixels.copy(), survey.plane, region
    )
    assessment = Assessment(
        patch.pixels[tiling.within(core, region)],
        partial(runner.restore_patch, job, patch, core, Context()),
        channel.model.psf,
    )
    return Report.of_channel(
        channel.model, survey.context, all(s.constant for s in channel.surveys), assessment
    )
