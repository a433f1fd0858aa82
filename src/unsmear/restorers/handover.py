"""A blind method finds a PSF, and hands the deblurring over to a solver."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parts import Parts
from unsmear.restorers.identity import is_unchanged

# A PSF estimated from one image is never exact. Its error acts as noise of this share of the range.
PSF_ERROR = 0.004


def hand_over(name: str, sample: np.ndarray, context: Context, **settings: Any) -> Model:
    """The model of the solver `name`, wrapped so that `HandsOver.apply` can use it."""
    solver = registry.lookup(name)
    if "psf" not in parameters.parameters(solver):  # it finds its own
        settings.pop("psf", None)
    model = solver(**settings).fit(sample, context)
    if is_unchanged(model):
        return model
    # The model has the PSF already, and holds the noise in a form that suits other images.
    kept = {key: value for key, value in settings.items() if key not in ("psf", "fine", "noise")}
    state = dict(model.state)
    shared = {"shared": state.pop("shared")} if "shared" in state else {}
    return replace(
        model,
        state={"chosen": name, "settings": kept, "state": state} | shared,
        diagnostics=model.diagnostics | {"solver": name},
    )


def with_estimated_psf(
    psf: np.ndarray, sample: np.ndarray, context: Context, doubt: float = 1.0, **settings: Any
) -> Model:
    """Hand over to `tv`, allowing for the error of a PSF that was estimated, times `doubt`."""
    noise = float(np.hypot(context.noise, doubt * PSF_ERROR * context.scale))
    return hand_over("tv", sample, context, psf=psf, noise=noise, **settings)


def saying(model: Model, **diagnostics: Any) -> Model:
    """`model` with more diagnostics. Warnings and notes are added to those it has."""
    for key in ("warnings", "notes"):
        diagnostics[key] = [*model.diagnostics.get(key, ()), *diagnostics.get(key, ())]
    return replace(model, diagnostics=model.diagnostics | diagnostics)


class HandsOver:
    """The `apply` of a restorer whose `fit` ends in `hand_over`."""

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        solver, inner = _solver_of(model)
        restored: np.ndarray = solver.apply(tile, inner, context)
        share = model.state.get("share", 1.0)
        return restored if share == 1 else tile + np.float32(share) * (restored - tile)

    def adjusted(self, model: Model, sharper: float) -> Model:
        solver, inner = _solver_of(model)
        if not hasattr(solver, "adjusted"):
            return model
        inner = solver.adjusted(inner, sharper)
        shared = {"shared": inner.state["shared"]} if "shared" in inner.state else {}
        return replace(inner, state=model.state | {"state": inner.state} | shared)

    def parts(self, tile: np.ndarray, model: Model, context: Context) -> Parts:
        solver, inner = _solver_of(model)
        return solver.parts(tile, inner, context)


def _solver_of(model: Model) -> tuple[Any, Model]:
    """The solver that `model` was handed over to, and its own model."""
    solver = registry.lookup(model.state["chosen"])
    psf = {"psf": model.blur} if "psf" in parameters.parameters(solver) else {}
    shared = {"shared": model.state["shared"]} if "shared" in model.state else {}
    return solver(**psf, **model.state["settings"]), replace(
        model, state=model.state["state"] | shared
    )
