"""Undo a known blur on a bright body with no rim at its limb.

`photon` keeps a surface's soft marks, but overshoots inside a step. `tv` keeps the step, but turns the
marks to patches. So each has its part of the image.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.psf.measure import fwhm
from unsmear.psf.stars.field import with_noise
from unsmear.restorers.photon import Photon
from unsmear.restorers.tv import TotalVariation

# The overshoot and the dip behind it lie within this many widths of the PSF from a step.
RIM = 2.0
# A step is in part `tv`'s from the first of these shares of the image's range, and wholly from the second.
STEPS = (0.15, 0.3)
# Beyond this share of the cut-off a telescope passes under a sixth of the contrast.
FADING = 0.75


def fit_body(
    sample: np.ndarray, psf: np.ndarray, sky: float | None, weight: float | None, context: Context
) -> Model:
    """The sky is stored as a share of the range below the darkest level, which suits other frames."""
    context = with_noise(context)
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
    context, size = with_noise(context), 2 * _reach(model.psf) + 1
    photon, tv = _solvers(model.psf, model.state, context)
    marks = photon.apply(tile, replace(model, state=model.state["marks"]), context.part(0, 0.5))
    steps = tv.apply(tile, replace(model, state=model.state["steps"]), context.part(0.5, 1))
    # A step counts for less the further its foot is above the sky.
    low, high = (near(steps, size) for near in (ndimage.minimum_filter, ndimage.maximum_filter))
    rise = high - low - np.maximum(low - np.float32(tv.background or 0), 0)
    share = np.interp(rise / context.scale, STEPS, (0, 1)).astype(np.float32)
    return marks + ndimage.gaussian_filter(share, size / 12) * (steps - marks)


def within_cut_off(image: np.ndarray, cut_off: float) -> np.ndarray:
    """`image` with no detail beyond `cut_off`, in cycles per pixel.

    A filter rings at a limb, so each pixel is then kept within the range of its neighbours.
    """
    frequency = np.hypot(*np.ix_(*(np.arange(n) / (2 * n) for n in image.shape))) / cut_off
    passed = np.sin(np.pi / 2 * np.clip((1 - frequency) / (1 - FADING), 0, 1)) ** 2
    smooth, size = (
        fft.idctn(fft.dctn(image) * passed.astype(np.float32)),
        2 * math.ceil(0.5 / cut_off) + 1,
    )
    return np.clip(smooth, ndimage.minimum_filter(image, size), ndimage.maximum_filter(image, size))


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
