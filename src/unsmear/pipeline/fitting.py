"""Give each channel its model: fitted to a sample, or taken from an earlier fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.numerics.parallel import cores
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.bands import as_bands
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.job import Channel, Job
from unsmear.pipeline.method import Method
from unsmear.pipeline.mosaic import agreed
from unsmear.pipeline.precedents import (
    Likeness,
    Precedent,
    borrowed,
)
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import Survey, clearest
from unsmear.pipeline.together.lapse import Lapse
from unsmear.pipeline.together.smoothing import checked_on_one_frame

TRANSMITTED = "This is transmitted light, which a fluorescence PSF does not describe, so it was passed through."
BY_THE_LIMB = "The colours were aligned by the limb, which left align_channels nothing to do."
OTHER_STEP = (
    "The blur does not suit the voxel's size, and was fitted without it. The Z size may be the "
    "distance between the planes, and not the stage's step. If so, the result's Z size is too small."
)
# The windows through which a fit sees the rest of a large image, by number of axes.
WINDOW = {2: (256, 256), 3: (64, 96, 96)}


def fit_channels(
    source: Any,
    geometry: Geometry,
    methods: Sequence[Method],
    surveys: Sequence[tuple[Survey, ...]],
    run: Context,
    stated: Stated,
    precedents: Sequence[Precedent] = (),
) -> Job:
    """Fit each channel with its method, on the sample that its survey chose, unless it has a precedent."""
    layout, best = geometry.layout, [clearest(colours) for colours in surveys]
    uncertainty, models = stated.uncertainty, _passed_through(stated, methods, layout)
    if precedents and uncertainty is None and not isinstance(source, Lapse):
        for number, (method, survey) in enumerate(zip(methods, best, strict=True)):
            likeness = None if number in models else Likeness.of(source, layout, method, survey)
            if model := borrowed(likeness, precedents):
                models[number] = model
    # The clearest channel goes first, so that the dimmer ones can borrow from it.
    for number in sorted(
        range(len(best)), key=lambda n: best[n].context.noise / best[n].context.scale
    ):
        if number in models:
            continue
        survey = best[number]
        scan, region = geometry.scan, _upright_sample(geometry, survey, methods[number])
        patch = sampling.read(source, layout, survey.plane, geometry.recorded(region))
        if not np.isfinite(patch.pixels).any():
            raise InputError("The image has no finite pixels to restore.")
        sample, context = survey.prepare(patch.with_uncertainty(uncertainty, layout))
        if scan:
            sample, context = scan.upright(sample, context, region)
        context = replace(context, siblings=tuple(model.diagnostics for model in models.values()))
        partial_view = sample.ndim > 1 and sample.shape[-2:] != layout.plane_shape[-2:]
        if partial_view and not (survey.fit_on or scan):
            context = replace(
                context, elsewhere=partial(_windows, source, layout, survey, uncertainty)
            )
        part = run.part(len(models) / len(best), (len(models) + 1) / len(best))
        with fft.set_workers(cores()):
            fit = partial(_fit_scan, methods[number]) if scan else methods[number].fit
            models[number] = fit(sample, context.watched_by(part.part(0.1, 1)))
        if models[number].sites and isinstance(stated.mosaic, str):
            models[number].diagnostics["mosaic"] = stated.mosaic
    if isinstance(source, Lapse):
        for number, model in models.items():
            model.diagnostics["together"] = True
            models[number] = checked_on_one_frame(model, methods[number], source, best[number])
    fitted = agreed([models[number] for number in range(len(best))])
    if geometry.displacements and any(_moves_its_colour(model) for model in fitted):
        geometry = Geometry(layout, notes=(BY_THE_LIMB,))
    return Job(geometry, tuple(map(_channel, fitted, surveys)), uncertainty=uncertainty)


def _moves_its_colour(model: Model) -> bool:
    solver = model.diagnostics.get("solver", model.method)
    return solver == "limb" and any(model.diagnostics.get("shift", ()))


def _fit_scan(method: Method, sample: np.ndarray, context: Context) -> Model:
    """The stage's step and the planes' distance are easily confused, and a blind fit starts from that."""
    first = method.fit(sample, context.part(0, 0.8))
    if _evidence(first) > 0 or not context.pixel_size or method.settings.get("psf") is not None:
        return first
    second = method.fit(sample, replace(context, pixel_size=None, unit="").part(0.8, 1))
    if _evidence(second) <= 0:
        return first
    notes = [*second.diagnostics.get("notes", ()), OTHER_STEP]
    return replace(second, diagnostics=second.diagnostics | {"notes": notes})


def _evidence(model: Model) -> float:
    """The log odds that there is the blur which was fitted. A method that gives none is believed."""
    if model.state.get("unchanged") or model.diagnostics.get("denoised_only"):
        return 0.0
    return float(model.diagnostics.get("evidence", np.inf))


def _upright_sample(geometry: Geometry, survey: Survey, method: Method) -> tuple[slice, ...]:
    """The survey's sample; or of a stage scan, an upright box near it."""
    if (scan := geometry.scan) is None:
        return survey.region
    if method.needs_whole_planes:
        return tuple(slice(0, n) for n in scan.upright_shape)
    limits = survey.region if survey.fit_on else geometry.trusted
    return scan.box(survey.busiest, limits, sampling.SAMPLE_PIXELS[3])


def _channel(model: Model, surveys: tuple[Survey, ...]) -> Channel:
    """The model keeps the kind and the corrections, so that `apply` treats other images alike."""
    if model.state.get("unchanged"):
        surveys = tuple(survey.calibrated_only() for survey in surveys)
    corrections: dict[str, list[Any]] = {}
    for correction in (one for survey in surveys for one in survey.corrections):
        corrections.setdefault(correction.name, []).append(correction.stored)
    diagnostics = model.diagnostics | {"kind": surveys[0].context.kind}
    model = replace(model, diagnostics=diagnostics, corrections=corrections)
    return Channel(Method.behind(model), model, surveys)


def _passed_through(stated: Stated, methods: Sequence[Method], layout: Layout) -> dict[int, Model]:
    """Models that leave transmitted light alone, unless it is all there is and a method was chosen."""
    numbers = [number for number in stated.transmitted if number < len(methods)]
    alone = len(numbers) == len(methods)
    if alone and (methods[0].name != "auto" or methods[0].settings.get("psf") is not None):
        return {}
    said = {"verdict": "unchanged", "warnings" if alone else "notes": [TRANSMITTED]}
    model = Model(
        state={"unchanged": True}, diagnostics=said, method="auto", ndim=len(layout.spatial)
    )
    return dict.fromkeys(numbers, model)


def _windows(
    source: Any, layout: Layout, survey: Survey, uncertainty: Any
) -> Iterator[tuple[np.ndarray, Context]]:
    for patch in sampling.spread(source, layout, survey.plane, WINDOW[len(layout.spatial)]):
        if np.isfinite(patch.pixels).any():
            yield survey.prepare(patch.with_uncertainty(uncertainty, layout))


def stored_channels(model: Model, layout: Layout) -> tuple[Layout, list[Method], Sequence[Model]]:
    """`layout` as an earlier `model` uses it, and each channel's method and model."""
    layout = as_bands(layout, len(model.channels))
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
    for one in models:
        if one.psf_field:
            one.psf_field.within(layout.plane_shape)
    return layout, methods, models
