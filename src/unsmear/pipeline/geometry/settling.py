"""Decide an image's geometry once, after its survey and before any fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.aligning import with_alignment
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.geometry.skew import with_skew, with_steady_planes, with_stored_skew
from unsmear.pipeline.geometry.windows import Field
from unsmear.pipeline.method import Method
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import Survey, clearest

Surveys = Sequence[tuple[Survey, ...]]


def new_geometry(
    source: Any,
    layout: Layout,
    methods: list[Method],
    surveys: Surveys,
    stated: Stated,
    run: Context,
) -> tuple[Geometry, list[Method]]:
    """The geometry, and the methods with their PSFs upright."""
    sample, first = _stack(source, layout, surveys)
    geometry, methods = with_skew(layout, methods, stated, sample)
    geometry = with_steady_planes(geometry, sample, first)
    return with_alignment(geometry, _field(source, geometry, surveys), stated, (), run), methods


def stored_geometry(
    source: Any,
    layout: Layout,
    models: Sequence[Model],
    surveys: Surveys,
    stated: Stated,
    run: Context,
) -> Geometry:
    """That of the channels' `models`, as far as the user states no other."""
    stored = [one.geometry for one in dict.fromkeys(models)]
    sample, first = _stack(source, layout, surveys)
    geometry = with_stored_skew(layout, stored[0] or {}, stated, sample)
    geometry = with_steady_planes(geometry, sample, first)
    return with_alignment(geometry, _field(source, geometry, surveys), stated, stored, run)


def _stack(source: Any, layout: Layout, surveys: Surveys) -> tuple[np.ndarray | None, int]:
    """The sample of the clearest channel, if that is a stack, and its first plane."""
    if len(layout.spatial) != 3:
        return None, 0
    best = min(
        map(clearest, surveys), key=lambda s: (s.constant, s.context.noise / s.context.scale)
    )
    return best.prepare(sampling.read(source, layout, best.plane, best.region))[0], best.region[
        0
    ].start


def _field(source: Any, geometry: Geometry, surveys: Surveys) -> Field:
    each = [colours[0] for colours in surveys] if len(surveys) > 1 else surveys[0]
    return Field(source, geometry.layout, geometry.scan, [one.corrections for one in each])
