"""The report on a job."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.judge.assessment import Assessment
from unsmear.measure.spots import Patch as Spotted
from unsmear.numerics.parallel import lengths
from unsmear.pipeline import mosaic, runner, sampling, tiling
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.measuring import missing_in
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.survey import Survey
from unsmear.pipeline.together.notes import notes_on
from unsmear.psf.stars.field import uncrowded
from unsmear.report.report import Report

# When a patch is restored on its own, this much of its halo is enough, by number of axes.
PATCH_HALO = {1: 4096, 2: 48, 3: 12}


def assess(job: Job, source: Any, restored: Any = None) -> list[Assessment]:
    """A copy of each channel's busiest patch, and of its part of `restored` if that is in memory."""
    return [_of_channel(job, channel, job.pixels(source), restored) for channel in job.channels]


def report_on(job: Job, assessments: list[Assessment], source: Any = None) -> Report:
    """Judge each channel's patch. A time-lapse's `source` shows what its frames have in common."""
    report = Report.of(
        [
            Report.of_channel(
                channel.model,
                seen.context,
                all(s.constant for s in channel.surveys),
                seen,
                [one.note for one in channel.clearest.corrections],
            )
            for channel, seen in zip(job.channels, assessments, strict=True)
        ]
    )
    if source is None:
        return report
    notes = notes_on(job.pixels(source), job.layout, job.channels[0].clearest)
    return replace(report, notes=[*report.notes, *notes])


def _of_channel(job: Job, channel: Channel, source: Any, restored: Any) -> Assessment:
    if "clear" in (channel.model.sites or [channel.model])[0].state:
        plain = replace(channel, model=_uncleared(channel.model))
        channels = tuple(plain if one is channel else one for one in job.channels)
        return _of_channel(replace(job, channels=channels), plain, source, None)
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
    restore, patch = partial(_with_more, job, patch, core), survey.corrected(patch)
    missing = missing_in(patch.with_uncertainty(job.uncertainty, layout), survey.blemishes)
    origin = tuple(span.start for span in patch.region)
    context = replace(survey.context, missing=missing, origin=origin).cut(inner)
    if (width := channel.model.diagnostics.get("star_width")) and context.detector:
        context = uncrowded(context, width)
    before, model = patch.pixels[inner], channel.model
    if model.sites:
        return _of_site(before, restore, model, context, after)
    return Assessment(before, restore, model, context, after, _whole_frame(job, survey, source))


def _uncleared(model: Model) -> Model:
    """A plane without its haze cannot be blurred into the data again, so it is judged with it."""
    state = {name: value for name, value in model.state.items() if name != "clear"}
    return replace(model, state=state, sites=tuple(map(_uncleared, model.sites)))


def _whole_frame(job: Job, survey: Survey, source: Any) -> Callable[[], list[Spotted]] | None:
    """Copies of windows all over a plane that is larger than its busiest patch, to be prepared later."""
    shape = job.layout.plane_shape
    if len(shape) != 2 or lengths(survey.busiest) == shape:
        return None
    window = tuple(int(np.clip(n // 5, 96, 160)) for n in shape)
    patches = sampling.spread(source, job.layout, survey.plane, window)
    return partial(_prepared, survey, [replace(one, pixels=one.pixels.copy()) for one in patches])


def _prepared(survey: Survey, patches: list[Patch]) -> list[Spotted]:
    return [survey.prepare(patch) for patch in patches]


def _of_site(
    before: np.ndarray,
    restore: Callable[[np.ndarray], np.ndarray],
    model: Model,
    context: Context,
    after: np.ndarray | None,
) -> Assessment:
    """A mosaic is judged by the site whose findings its model shows."""
    number = model.diagnostics["site"]
    at = mosaic.site_of(number, context.origin)
    site = partial(_site_with_more, restore, before.shape, at)
    own, after = mosaic.site_context(number, context), None if after is None else after[at]
    return Assessment(before[at], site, model.sites[number], own, after, stride=2)


def _site_with_more(
    restore: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, ...],
    at: tuple[slice, ...],
    more: np.ndarray,
) -> np.ndarray:
    whole = np.zeros(shape)
    whole[at] = more
    return restore(whole)[at]


def _with_more(job: Job, patch: Patch, core: tuple[slice, ...], more: np.ndarray) -> np.ndarray:
    pixels, inner = patch.pixels.copy(), tiling.within(core, patch.region)
    pixels[inner] += np.where(pixels[inner] == 0, 0, more)  # padding stays blank
    return runner.restore_patch(job, replace(patch, pixels=pixels), core, Context())
