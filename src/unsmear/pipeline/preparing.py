"""From an image to its `Job`: with a new fit, or with a model that was fitted before."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.kind import checked_kind
from unsmear.core.model import Model
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.bands import has_colours_to_align, with_psf_for_each
from unsmear.pipeline.fitting import fit_channels, stored_channels
from unsmear.pipeline.geometry.settling import new_geometry, stored_geometry
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.method import Method, arranged
from unsmear.pipeline.precedents import (
    Likeness,
    Precedent,
    borrowed,
    can_be_lent,
    fits_a_weight,
    is_a_grey_plane,
)
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import Survey, can_wait_for_its_kind, survey, with_dyes_apart
from unsmear.pipeline.together.lapse import as_lapse, is_lapse


@dataclass(frozen=True)
class Surveyed:
    """An image that is ready to be fitted, with a method and the surveys for each of its channels."""

    pixels: Any
    layout: Layout
    methods: list[Method]
    stated: Stated
    surveys: list[tuple[Survey, ...]]

    def fitted(self, run: Context, precedents: Sequence[Precedent] = ()) -> Job:
        pixels, surveys, stated = self.pixels, self.surveys, self.stated
        geometry, methods = new_geometry(pixels, self.layout, self.methods, surveys, stated, run)
        return fit_channels(pixels, geometry, methods, surveys, run, stated, precedents)


def surveyed(
    source: Any,
    layout: Layout,
    methods: list[Method],
    stated: Stated,
    run: Context,
    fit_on: tuple[slice, ...] | None,
    in_a_hurry: bool = False,
) -> Surveyed:
    """Settle what the channels are, and survey each. `in_a_hurry`, the kind waits if it can."""
    layout, methods = _as_used(layout, methods)
    pixels, stated = as_lapse(source, layout, stated, run)
    layout, methods = with_dyes_apart(pixels, layout, methods, run)
    waits = in_a_hurry and can_wait_for_its_kind(layout, methods, stated)
    surveys = survey(pixels, layout, methods, stated, run, fit_on, kind_may_wait=waits)
    if has_colours_to_align(pixels, layout, methods[0], surveys[0]):
        layout, methods = replace(layout, dyes=True), methods * 3
        surveys = [(colour,) for colour in surveys[0]]
    return Surveyed(pixels, layout, methods, stated, surveys)


def _as_used(layout: Layout, methods: list[Method]) -> tuple[Layout, list[Method]]:
    layout, methods = with_psf_for_each(layout, methods)
    return arranged(layout, methods), methods


def new_precedents(
    name: str,
    source: Any,
    layout: Layout,
    methods: list[Method],
    stated: Stated,
    run: Context,
    fit_on: tuple[slice, ...] | None,
    known: Sequence[Precedent],
) -> list[Precedent]:
    """Those channels of the image of this `name` that can lend their fits, and are like none that is `known`."""
    plain = stated.uncertainty is None and not stated.together and all(map(fits_a_weight, methods))
    if not (plain and is_a_grey_plane(_as_used(layout, methods)[0])):
        return []
    # A precedent lends no geometry, so none is measured.
    stated = replace(stated, align_channels=False)
    seen = surveyed(source, layout, methods, stated, run, fit_on)
    channels = zip(seen.methods, seen.surveys, strict=True)
    each = [Likeness.of(source, seen.layout, method, colours[0]) for method, colours in channels]
    new = {n: one for n, one in enumerate(each) if one and not borrowed(one, known)}
    if not new:
        return []
    job = seen.fitted(run, known)
    found = (Precedent(name, one, job.channels[n].model) for n, one in new.items())
    return [one for one in found if can_be_lent(one.model)]


def reused_job(source: Any, layout: Layout, model: Model, stated: Stated, run: Context) -> Job:
    """Survey `source`, to restore it with a `model` that was fitted before."""
    if not isinstance(model, Model):
        raise ParameterError("model must be a Model, from unsmear.fit or Model.load.")
    layout, methods, models = stored_channels(model, layout)
    kind = stated.kind or checked_kind(models[0].diagnostics.get("kind"))
    stated = replace(stated, mosaic=bool(models[0].sites), kind=kind)
    if stated.together is None and is_lapse(layout):
        stated = replace(stated, together=models[0].diagnostics.get("together"))
    stored = [one.corrections for one in models]
    source, stated = as_lapse(source, layout, stated, run, stored)
    surveys = survey(source, layout, methods, stated, run, stored=stored)
    geometry = stored_geometry(source, layout, models, surveys, stated, run)
    return Job(
        geometry, tuple(map(Channel, methods, models, surveys)), uncertainty=stated.uncertainty
    )
