"""From proposals to a model: the judge ranks them, and the best goes to the solver that suits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.proposal import Proposal
from unsmear.judge.error import noise_power
from unsmear.judge.forecast import Change
from unsmear.judge.plane import Plane
from unsmear.judge.prediction import Prediction
from unsmear.judge.ranking import NO_BLUR, Judge, Ranked
from unsmear.psf.measure import UNDERSAMPLED, is_negligible
from unsmear.restorers.handover import HandsOver, hand_over, saying, with_estimated_psf
from unsmear.restorers.identity import is_unchanged, unchanged

SHORTEST = 8
# With fewer planes than this, a blur along Z alone cannot be undone.
FEW_PLANES = 4
# An image is worth denoising if this share of its variance is noise.
NOISY = 0.01
# With no blur to undo, a smaller weight than this leaves the image all but as it was.
SLIGHT = 0.04
SHARP = "No blur was found that could be undone safely: the image is as sharp as its pixels allow."
_DENOISED = "the pixels are too coarse to show one, so only the noise was reduced"
ALL_NOISE = "The image is nearly all noise, which sharpening would only amplify."


def why_hopeless(sample: np.ndarray, context: Context) -> str | None:
    """The reason, if no blur could be found in `sample`, whatever it shows."""
    if context.unfit:
        return context.unfit
    if min(sample.shape[-2:]) < SHORTEST or np.ptp(sample) == 0:
        return "The image is too small or too flat to show a blur."
    return None


def choose(
    judge: Judge, proposals: Sequence[Proposal], sample: np.ndarray, context: Context, **sky: Any
) -> Model:
    """The model for the best of the `proposals`, with the list of them all."""
    ranked = judge.rank(proposals)
    context.step(0.1)
    best = ranked[0].proposal
    if best.name != NO_BLUR:
        model = solve(best, judge.counted, sample, context.part(0.1, 1), **sky)
    elif coarse := next(filter(_is_coarse, proposals), None):
        model = _undersampled(coarse)
    else:
        model = unchanged(SHARP if judge.falloff.clear_cells > 2 else ALL_NOISE)
    if is_unchanged(model) and context.kind == "fluorescence" and judge.falloff.clear_cells > 2:
        model, best = (
            _denoised(model, judge, sample, context),
            Proposal(best.psf, _DENOISED, name=NO_BLUR),
        )
    if is_unchanged(model):
        why = model.diagnostics["warnings"][0]
        losers = [one for one in ranked if one.proposal.name != NO_BLUR]
        return saying(model, candidates=_listed(NO_BLUR, why, losers, ranked[0].score))
    listed = _listed(best.name, best.reason, ranked[1:], ranked[0].score)
    return saying(model, chosen=best.name, reason=best.reason, candidates=listed)


def solve(best: Proposal, counted: bool, sample: np.ndarray, context: Context, **sky: Any) -> Model:
    """Fit the solver that the proposal names, or else the one for this kind of image.

    `sky` holds settings for that solver and for `limb`, should either be the one.
    """
    nothing = is_negligible(best.psf) or (
        _is_coarse(best) and sample.ndim == 3 and len(sample) < FEW_PLANES
    )
    if best.solver in (None, "photon") and nothing:
        return _undersampled(best)
    blur = best.psf_field or best.psf
    if best.solver is not None:
        model = hand_over(best.solver, sample, context, psf=blur, **best.settings)
    elif context.sky and sample.ndim == 2:
        model = hand_over("sky", sample, context, psf=blur, **_own("sky", sky))
    elif context.kind == "planet" and sample.ndim == 2 and not best.psf_field:
        model = hand_over("limb", sample, context, psf=blur, **_own("limb", sky))
    elif counted or best.psf_field:
        model = hand_over("photon", sample, context, psf=blur)
    elif best.error:
        model = with_estimated_psf(best.psf, sample, context, best.error)
    else:
        model = hand_over("tv", sample, context, psf=best.psf)
    if is_unchanged(model):
        return model
    if best.share != 1 and not counted:
        model = replace(model, state=model.state | {"share": best.share})
    return saying(model, **best.diagnostics)


def _own(solver: str, settings: dict[str, Any]) -> dict[str, Any]:
    known = parameters.parameters(registry.lookup(solver))
    return {name: value for name, value in settings.items() if name in known}


def _is_coarse(proposal: Proposal) -> bool:
    return bool(proposal.diagnostics.get("sampling", (0,))[-1] > 2 * UNDERSAMPLED)


def _denoised(left: Model, judge: Judge, sample: np.ndarray, context: Context) -> Model:
    """With no blur to undo, there may still be noise to take out. Otherwise the image is `left`."""
    if context.detector is None:
        return left
    point, trial = np.ones((1,) * sample.ndim), Prediction(sample, context)
    before = sample[trial.part]
    noise = noise_power(before, context)
    if noise.mean() < NOISY * before.var():
        return left
    found = trial.best_weight(point, False)
    # Below this, even a pixel that is hidden is predicted better than its own noisy value gives it.
    if min(found.costs) >= trial.count or found.weight < SLIGHT:
        return left
    # Noise that is shared over many pixels is predicted too, so the trial's weight is the least that will do.
    weight = max(
        found.weight, Plane(sample, judge.falloff, context).weight if sample.ndim == 2 else 0
    )
    model = hand_over("photon", sample, context, psf=point, weight=weight)
    after = HandsOver().apply(before, model, context.cut(trial.part))
    # It may take out more of the scene than of the noise.
    if Change(before, after, noise).worth(np.ones(1)) <= 0:
        return left
    return saying(model, sampling=left.diagnostics.get("sampling"), denoised_only=True)


def _undersampled(best: Proposal) -> Model:
    sampling = best.diagnostics.get("sampling")
    figure = f" Its pixels are {sampling[-1]:.1f} times the Nyquist size." if sampling else ""
    why = (
        "The image is undersampled or sharp already: the PSF lies almost within one pixel, so there "
        f"is no blur to undo.{figure} Smaller pixels would record one."
    )
    return unchanged(why, {"sampling": sampling})


def _listed(name: str, why: str, losers: Sequence[Ranked], best: float) -> list[dict[str, Any]]:
    """A row for the winner, and one for the best try of each other name."""
    rows = {name: {"name": name, "chosen": True, "why": why}}
    for one in losers:
        behind = one.score - best
        said = f"It explains the spectrum less well: its score is worse by {behind:.0f}."
        if one.mispredicts or behind < 0:
            said = "A trial restoration with another PSF predicts the data better."
        if behind == 0:
            said = "Its PSF is too small to undo."
        rows.setdefault(
            one.proposal.name, {"name": one.proposal.name, "chosen": False, "why": said}
        )
    return list(rows.values())
