"""Give each channel its model: fitted to a sample, or taken from an earlier fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.numerics.parallel import cores
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.method import Method
from unsmear.pipeline.survey import Survey, clearest


def fit_channels(
    source: Any,
    layout: Layout,
    methods: Sequence[Method],
    surveys: Sequence[tuple[Survey, ...]],
    run: Context,
) -> Job:
    """Fit each channel with its method, on the sample that its survey chose."""
    best = [clearest(colours) for colours in surveys]
    models: dict[int, Model] = {}
    # The clearest channel goes first, so that the dimmer ones can borrow from it.
    for number in sorted(
        range(len(best)), key=lambda n: best[n].context.noise / best[n].context.scale
    ):
        survey = best[number]
        pixels = sampling.read(source, layout, survey.plane, survey.region).pixels
        if not np.isfinite(pixels).any():
            raise InputError("The image has no finite pixels to restore.")
        sample, context = survey.prepare(pixels, tuple(span.start for span in survey.region))
        context = replace(context, siblings=tuple(model.diagnostics for model in models.values()))
        part = run.part(len(models) / len(best), (len(models) + 1) / len(best))
        with fft.set_workers(cores()):
            models[number] = methods[number].fit(sample, context.watched_by(part.part(0.1, 1)))
    channels = (Channel(Method.behind(models[n]), models[n], one) for n, one in enumerate(surveys))
    return Job(layout, tuple(channels))


def stored_channels(model: Model, layout: Layout) -> tuple[Layout, list[Method], Sequence[Model]]:
    """`layout` as an earlier `model` uses it, and each channel's method and model."""
    if len(model.channels) == layout.colours == 3 and layout.channels == 1:
        layout = replace(layout, dyes=True)
    models = model.channels or (model,) * layout.channels
    if len(models) != layout.channels:
        raise InputError(
            f"The model has {len(models)} channels and the image has {layout.channels}."
        )
    ndim = model.ndim or len(layout.spatial)
    if ndim > len(layout.spatial):
        raise InputError(f"The model is for {ndim}-D images; this is {len(layout.spatial)}-D.")
    layout, methods = layout.limited_to(ndim), [Method.behind(one) for one in models]
    for method in methods:
        method.arrange(layout)
    return layout, methods, models
