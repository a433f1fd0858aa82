"""The report on a job."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.judge.assessment import Assessment
from unsmear.pipeline import runner, sampling, tiling
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.sampling import Patch
from unsmear.report.report import Report

# When a patch is restored on its own, this much of its halo is enough, by number of axes.
PATCH_HALO = {1: 4096, 2: 48, 3: 12}


def assess(job: Job, source: Any, restored: Any = None) -> list[Assessment]:
    """A copy of each channel's busiest patch, and of its part of `restored` if that is in memory."""
    return [_of_channel(job, channel, source, restored) for channel in job.channels]


def report_on(job: Job, assessments: list[Assessment]) -> Report:
    """Judge each channel's patch."""
    return Report.of(
        [
            Report.of_channel(channel.model, all(s.constant for s in channel.surveys), seen)
            for channel, seen in zip(job.channels, assessments, strict=True)
        ]
    )


def _of_channel(job: Job, channel: Channel, source: Any, restored: Any) -> Assessment:
    survey = channel.clearest
    core, layout = survey.busiest, job.layout
    job = replace(job, halo_share=min(job.halo_share, PATCH_HALO[len(core)] / max(*job.halo, 1)))
    region = tiling.grown(core, job.reach, layout.plane_shape)
    # Copies, since the report may be read after the user has changed the images.
    patch = sampling.read(source, layout, survey.plane, region)
    patch, inner = replace(patch, pixels=patch.pixels.copy()), tiling.within(core, region)
    after = None
    if isinstance(restored, np.ndarray):
        after = sampling.read(restored, layout, survey.plane, core).pixels.copy()
    missing = survey.blemishes.find(patch.pixels)
    context = replace(survey.context, missing=None if missing is None else missing[inner])
    restore = partial(_with_more, job, patch, core)
    scale = channel.model.diagnostics.get("light_scale", 1.0)
    return Assessment(patch.pixels[inner], restore, channel.model.psf, context, after, scale)


def _with_more(job: Job, patch: Patch, core: tuple[slice, ...], more: np.ndarray) -> np.ndarray:
    pixels, inner = patch.pixels.copy(), tiling.within(core, patch.region)
    pixels[inner] += np.where(pixels[inner] == 0, 0, more)  # padding stays blank
    return runner.restore_patch(job, replace(patch, pixels=pixels), core, Context())
