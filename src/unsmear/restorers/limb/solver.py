"""Undo a known blur on a bright body with no rim at its limb.

`photon` keeps a surface's soft marks, but overshoots inside a step. `tv` keeps the step, but turns the
marks to patches. So each has its part of the image.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.psf.measure import fwhm
from unsmear.restorers.photon import Photon
from unsmear.restorers.tv import TotalVariation

# The overshoot and the dip behind it lie within this many widths of the PSF from a step.
RIM = 2.0
# A step is in part `tv`'s from the first of these shares of the image's range, and wholly from the second.
STEPS = (0.15, 0.3)


def fit_body(
    sample: np.ndarray, psf: np.ndarray, sky: float | None, weight: float | None, context: Context
) -> Model:
    """The sky is stored as a share of the range below the darkest level, which suits other frames."""
    assert context.detector is not None
    state: dict[str, Any] = {
        "sky": None if sky is None else (context.detector.dark - sky) / context.scale
    }
    photon, tv = _solvers(psf, state, context)
    marks = replace(photon, weight=weight).fit(sample, context)
    steps = tv.fit(sample, context)
    halo = max(*np.ravel(marks.halo).tolist(), *np.ravel(steps.halo).tolist()) + 2 * _reach(psf)
    state |= {"marks": marks.state, "steps": steps.state}
    return Model(psf, halo, state, marks.diagnostics)


def restore_body(tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
    assert model.psf is not None
    size = 2 * _reach(model.psf) + 1
    photon, tv = _solvers(model.psf, model.state, context)
    marks = photon.apply(tile, replace(model, state=model.state["marks"]), context.part(0, 0.5))
    steps = tv.apply(tile, replace(model, state=model.state["steps"]), context.part(0.5, 1))
    # A step counts for less the further its foot is above the sky.
    low, high = (near(steps, size) for near in (ndimage.minimum_filter, ndimage.maximum_filter))
    rise = high - low - np.maximum(low - np.float32(tv.background or 0), 0)
    share = np.interp(rise / context.scale, STEPS, (0, 1)).astype(np.float32)
    return marks + ndimage.gaussian_filter(share, size / 12) * (steps - marks)


def _reach(psf: np.ndarray) -> int:
    return math.ceil(RIM * max(fwhm(psf)))


def _solvers(
    psf: np.ndarray, state: dict[str, Any], context: Context
) -> tuple[Photon, TotalVariation]:
    seen = context.detector
    assert seen is not None
    sky = None if state["sky"] is None else seen.dark - state["sky"] * context.scale
    # `tv` works at the limb, where the noise is that of the body and not of the sky.
    noise = math.sqrt(seen.dark_variance + 0.6 * seen.gain * context.scale)
    floor = context.background if sky is None else sky
    return Photon(psf, offset=sky), TotalVariation(
        psf, background=floor, noise_model="gaussian", noise=noise
    )
