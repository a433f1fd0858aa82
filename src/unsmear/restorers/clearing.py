"""`clear`: take the light from out of focus off a restored plane. `numerics.defocus` finds it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.judge.photons import Photons
from unsmear.numerics import defocus
from unsmear.psf.measure import fwhm
from unsmear.restorers.handover import saying
from unsmear.restorers.identity import is_unchanged

# In pixels. However coarse they are, nothing in focus is thinner.
LEAST_WIDTH = 2.0
_CLEARED = (
    "Light from out of focus was taken away (clear={:g}), about {:.0%} of all. Intensities are no longer "
    "totals: do not measure amounts of dye on this result. The verdict, and the report's figures and "
    "pictures, are of the deblurring before that step."
)
_LEFT_OUT = "clear was left out, since {}."
_NO_PLANE = "it is for a single plane. A widefield stack's haze is undone with its PSF"


def with_clearing(
    model: Model,
    share: float,
    sample: np.ndarray,
    context: Context,
    apply: Callable[..., np.ndarray],
) -> Model:
    """`model`, made to take away this `share` of the haze. `apply` restores with it."""
    if not share:
        return model
    if sample.ndim != 2:
        return saying(model, notes=[_LEFT_OUT.format(_NO_PLANE)])
    if is_unchanged(model):
        return saying(model, notes=[_LEFT_OUT.format("the image was not restored")])
    width = max(*(() if model.psf is None else fwhm(model.psf)), 0.0, LEAST_WIDTH)
    light = _light(apply(sample, model, replace(context, progress=None)), context)[0]
    layers = defocus.Layers(light, width, context.origin or (0, 0))
    usual = layers.usual_sharpness()
    taken = share * layers.out_of_focus(usual).sum() / (light.clip(0).sum() or 1)
    model = replace(
        model,
        halo=tuple((np.broadcast_to(model.halo, 2) + defocus.reach(width)).tolist()),
        state=model.state | {"clear": {"share": share, "width": width, "sharpness": usual}},
    )
    return saying(model, notes=[_CLEARED.format(share, taken)], cleared=float(taken))


def cleared(restored: np.ndarray, model: Model, context: Context) -> np.ndarray:
    if not (stored := model.state.get("clear")):
        return restored
    light, span = _light(restored, context)
    layers = defocus.Layers(light, stored["width"], context.origin or (0, 0))
    return restored - np.float32(stored["share"] * span) * layers.out_of_focus(stored["sharpness"])


def _light(restored: np.ndarray, context: Context) -> tuple[np.ndarray, float]:
    """Above the level of no light, as a share of the image's range; and that range."""
    unlit, darkest = (Photons.of(context, lowered).floor for lowered in (True, False))
    span = context.scale + darkest - unlit
    return ((restored - unlit) / span).astype(np.float32), span
