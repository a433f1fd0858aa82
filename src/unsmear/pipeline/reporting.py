"""The report on a job."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.judge.assessment import Assessment
from unsmear.measure.spots import Patch as Spotted
from unsmear.numerics.parallel import lengths
from unsmear.pipeline import mosaic, runner, sampling, tiling
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.measuring import NOISE_PIXELS, missing_in
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.survey import Survey
from unsmear.pipeline.together.notes import notes_on
from unsmear.psf.stars.field import uncrowded
from unsmear.report.report import Report
from unsmear.report.slips import slips_in

# When a patch is restored on its own, this much of its halo is enough, by number of axes.
PATCH_HALO = {1: 4096, 2: 48, 3: 12}
COLOURS = ("Red", "Green", "Blue")


@dataclass(frozen=True)
class Excerpt:
    """Copies of all that a channel is judged by, since the report may be read after the images have changed.

    They are its busiest patch with a halo, that patch's result, and windows all over a larger plane.
    """

    patch: Patch
    after: np.ndarray | None
    windows: list[Patch] | None


def assess(job: Job, source: Any, restored: Any = None, keep: bool = False) -> list[Assessment]:
    """A copy of each channel's busiest patch, and of its part of `restored` if that is in memory.

    With `keep`, a patch that is a whole plane joins the job's `finished` ones once it is restored.
    """
    if job.geometry.scan:
        return [_of_scan(job, channel, job.pixels(source)) for channel in job.channels]
    return assessed(job, excerpts(job, source, restored), keep)


def excerpts(job: Job, source: Any, restored: Any) -> list[Excerpt]:
    restored = None if job.geometry.moves else restored
    return [_excerpt(job, channel, job.pixels(source), restored) for channel in job.channels]


def assessed(job: Job, copies: list[Excerpt], keep: bool = False) -> list[Assessment]:
    return [_of_channel(job, *both, keep) for both in zip(job.channels, copies, strict=True)]


def report_on(job: Job, assessments: list[Assessment], source: Any = None) -> Report:
    """Judge each channel's patch. A time-lapse's `source` shows what its frames have in common."""
    channels = [
        Report.of_channel(
            channel.model,
            seen.context,
            all(s.constant for s in channel.surveys),
            seen,
            [one.note for one in channel.clearest.corrections],
        )
        for channel, seen in zip(job.channels, assessments, strict=True)
    ]
    if job.layout.dyes:
        channels = [replace(one, name=name) for one, name in zip(channels, COLOURS, strict=True)]
    report = _with_geometry(Report.of(channels), job.geometry)
    report = replace(report, notes=[*slips_in(report), *report.notes])
    if source is None:
        return report
    notes = notes_on(job.pixels(source), job.layout, job.channels[0].clearest)
    return replace(report, notes=[*report.notes, *notes])


def _with_geometry(report: Report, geometry: Geometry) -> Report:
    """What is doubted of the geometry comes first, since it is the likely cause of any other doubt."""
    doubted = report.warned(geometry.warnings)
    return replace(
        doubted,
        warnings=[*geometry.warnings, *report.warnings],
        notes=[*geometry.notes, *report.notes],
        diagnostics=report.diagnostics | geometry.diagnostics,
        channels=tuple(
            replace(one, verdict=one.warned(geometry.warnings).verdict) for one in report.channels
        ),
    )


def _with_short_halo(job: Job) -> Job:
    share = PATCH_HALO[len(job.halo)] / max(*job.halo, 1)
    return replace(job, halo_share=min(job.halo_share, share))


def _of_scan(job: Job, channel: Channel, source: Any) -> Assessment:
    """A stage scan is judged as it was restored: upright."""
    survey, scan, job = channel.clearest, job.geometry.scan, _with_short_halo(job)
    assert scan is not None
    core = scan.box(survey.busiest, job.geometry.trusted, NOISE_PIXELS)
    patch = sampling.read(source, job.layout, survey.plane, runner.to_read(job, core))
    tile, context, inner = runner.prepared(job, patch, core)
    restore = partial(_tile_with_more, channel, tile, context, inner)
    return Assessment(tile[inner], restore, channel.model, context.cut(inner))


def _tile_with_more(
    channel: Channel, tile: np.ndarray, context: Context, inner: tuple[slice, ...], more: np.ndarray
) -> np.ndarray:
    tile = tile.copy()
    tile[inner] += more
    return channel.method.apply(tile, channel.model, context)[inner]


def _excerpt(job: Job, channel: Channel, source: Any, restored: Any) -> Excerpt:
    survey, layout, shape = channel.clearest, job.layout, job.layout.plane_shape
    region = tiling.grown(survey.busiest, _with_short_halo(job).reach, shape)
    patch, after, windows = sampling.read(source, layout, survey.plane, region), None, None
    if isinstance(restored, np.ndarray):
        after = sampling.read(restored, layout, survey.plane, survey.busiest).pixels.copy()
    if len(shape) == 2 and lengths(survey.busiest) != shape and not channel.model.sites:
        window = tuple(int(np.clip(n // 5, 96, 160)) for n in shape)
        windows = list(map(_copied, sampling.spread(source, layout, survey.plane, window)))
    return Excerpt(_copied(patch), after, windows)


def _copied(patch: Patch) -> Patch:
    return replace(patch, pixels=patch.pixels.copy())


def _of_channel(job: Job, channel: Channel, seen: Excerpt, keep: bool = False) -> Assessment:
    if "clear" in (channel.model.sites or [channel.model])[0].state:
        plain = replace(channel, model=_uncleared(channel.model))
        channels = tuple(plain if one is channel else one for one in job.channels)
        return _of_channel(replace(job, channels=channels), plain, replace(seen, after=None))
    survey, patch, after = channel.clearest, seen.patch, seen.after
    core, layout, job = survey.busiest, job.layout, _with_short_halo(job)
    inner = tiling.within(core, patch.region)
    restore, patch = partial(_with_more, job, patch, core, keep), survey.corrected(patch)
    missing = missing_in(patch.with_uncertainty(job.uncertainty, layout), survey.blemishes)
    origin = tuple(span.start for span in patch.region)
    context = replace(survey.context, missing=missing, origin=origin).cut(inner)
    if (width := channel.model.diagnostics.get("star_width")) and context.detector:
        context = uncrowded(context, width)
    before, model = patch.pixels[inner], channel.model
    if model.sites:
        return _of_site(before, restore, model, context, after)
    windows = partial(_prepared, survey, seen.windows) if seen.windows else None
    return Assessment(before, restore, model, context, after, windows)


def _uncleared(model: Model) -> Model:
    """A plane without its haze cannot be blurred into the data again, so it is judged with it."""
    state = {name: value for name, value in model.state.items() if name != "clear"}
    return replace(model, state=state, sites=tuple(map(_uncleared, model.sites)))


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


def _with_more(
    job: Job, patch: Patch, core: tuple[slice, ...], keep: bool, more: np.ndarray
) -> np.ndarray:
    pixels, inner = patch.pixels.copy(), tiling.within(core, patch.region)
    pixels[inner] += np.where(pixels[inner] == 0, 0, more)  # padding stays blank
    restored = runner.restore_patch(job, replace(patch, pixels=pixels), core, Context())
    if keep and restored.shape == job.layout.plane_shape and not more.any():
        job.finished[patch.plane] = restored.copy()
    return restored
