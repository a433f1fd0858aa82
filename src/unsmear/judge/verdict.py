"""The judge's finding on a result. No method vouches for itself, so every one is checked here.

The checks are measurements. A fitted model weighs them into the odds that the result is a real gain.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy import special

from unsmear.core.fitted import fitted
from unsmear.judge.assessment import NARROWER, Assessment
from unsmear.judge.forecast import RINGS, Change
from unsmear.judge.plane import Plane
from unsmear.judge.ranking import counts_light
from unsmear.judge.stars import MOST_CHANGE, VARIES, StarFindings, cannot_follow, look_at_stars
from unsmear.measure.spots import width_as_a_spot
from unsmear.numerics.convolution import transfer_function
from unsmear.psf.measure import PIXEL_WIDTH, fwhm, is_negligible
from unsmear.psf.resample import resampled

Verdict = Literal["restored", "doubtful", "unchanged"]

LEAST_PIXELS = 400
# A change of less than this share of the noise, or of the range of clean data, is none.
NO_CHANGE, ROUNDING = 0.02, 1e-5
# If noise is half of the change that was made, it cancels the gain.
MOST_NOISE = 0.5

_TOO_WIDE = (
    "The PSF is too wide, by a factor of about {too_wide_by:.1f}, or has the wrong shape: the image "
    "holds finer detail than it could pass. The usual causes are a wrong pixel size, binning, a PSF "
    "from another objective, or an image that was deconvolved already. If you gave the PSF, try auto "
    "without it."
)
_MISSES = (
    "The result, blurred again, misses the data by {structure:.1f} times their noise. The PSF may be "
    "too wide or of the wrong kind, the smoothing too strong, or the image deconvolved already. Use "
    "the raw data, check the PSF or the modality, and look at the residual in the report."
)
_NOISY = (
    "Most of what changed is amplified noise. Try photon with a larger weight, or fewer iterations."
)
_UNSURE = (
    "The image does not show its blur clearly enough to be sure that the result is nearer the truth. "
    "Compare the two, and give the PSF or the optics if you have them."
)
_ONE_PIXEL = (
    "The PSF lies almost within one pixel, so hardly any blur was undone. The image may be "
    "undersampled, or the PSF made for larger pixels."
)
_DENOISED = "The result is mainly denoised: more of the change is noise taken out than blur undone."


@dataclass(frozen=True)
class Finding:
    verdict: Verdict
    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    checks: dict[str, float] = field(default_factory=dict)


def judged(
    seen: Assessment, constant: bool, claimed: Verdict | None, warnings: list[str]
) -> Finding:
    """The verdict, its warnings, and the figures behind them, given what the method said.

    A method may say that it did nothing, or cast doubt on itself. It cannot claim more.
    """
    context = seen.context
    if constant:
        return Finding(
            "unchanged", [context.unfit or "The image is constant: there is nothing to restore."]
        )
    stars = look_at_stars(seen.windows, context)
    warnings = [*warnings, *stars.warnings]
    if claimed == "unchanged":
        return Finding("unchanged", warnings)
    found = _checks(seen, stars) | ({"width_change": stars.change} if stars.change > 1 else {})
    if found["change"] <= max(NO_CHANGE * context.noise, ROUNDING * context.scale):
        same = "The result is the same as the input: no blur was undone."
        return Finding("unchanged", [*warnings, same], [], found)
    if stars.change > MOST_CHANGE and seen.field is None and not any(VARIES in w for w in warnings):
        warnings.append(cannot_follow("this run"))
    warnings += [context.unfit] if context.unfit else []
    if (
        seen.psf is not None
        and is_negligible(seen.psf)
        and not (seen.star_width or seen.only_denoised)
    ):
        warnings.append(_ONE_PIXEL)
    if "structure" in found:
        warnings += _doubts(seen, found)
    if found["noise_share"] > MOST_NOISE and _NOISY not in warnings:
        warnings.append(_NOISY)
    if warnings or claimed == "doubtful":
        return Finding("doubtful", warnings, stars.notes, found)
    denoised = seen.only_denoised or found.get("sharpening", np.inf) < found.get("residual", 0)
    return Finding("restored", [], stars.notes + [_DENOISED] * denoised, found)


def measures(seen: Assessment, found: dict[str, float]) -> dict[str, float]:
    """The checks as the fitted model takes them, and what it must know of the case."""
    assert seen.psf is not None
    ratios = ("structure", "residual", "sharpening", "noise_gain", "psf_over_stars")
    taken = {name: math.log(found[name] + 0.01) for name in ratios if name in found}
    taken |= {
        name: math.asinh(found[name])
        for name in ("climb", "psf_odds", "noise_share")
        if name in found
    }
    return (
        taken
        | _hindsight(seen)
        | {
            "change": math.log(found["change"] / seen.noise),
            "unexplained": found["unexplained"],
            "ringing": math.log(seen.ringing + 1e-3),
            "width": math.log(fwhm(seen.psf)[-1]),
            "counted": counts_light(seen.before, seen.context),
            "stack": seen.before.ndim == 3,
            "stars": seen.star_width is not None,
            "only denoised": seen.only_denoised,
            "given": seen.psf_given,
        }
    )


def _hindsight(seen: Assessment) -> dict[str, float]:
    """What the result would be worth if the true blur were less than the PSF, and how likely that is."""
    change, psf = Change(seen.before, seen.after, seen.noise_power), seen.sharpest
    passed = np.abs(transfer_function(psf / psf.sum(), change.shape))
    found = {
        f"worth {share}": math.asinh(change.worth(passed**share)) for share in (0, 0.3, 0.6, 1)
    }
    if seen.star_width:
        return found
    judge = seen.judge
    if not seen.only_denoised:
        own = seen.scores[0]
        found |= {f"narrower {n}": math.asinh(one - own) for n, one in enumerate(seen.scores[1:])}
        found["no blur"] = math.asinh(judge.score(np.ones((1,) * psf.ndim)) - own)
    if seen.context.kind == "fluorescence" and psf.ndim == 2:
        blurs = Plane(seen.before, judge.falloff, seen.context).blurs
        transfers, chances = blurs.transfers(RINGS)
        worths = change.worths(transfers)
        found["chance"] = special.logit(0.005 + 0.99 * (chances @ special.expit(5 * worths)))
        found["worth"] = chances @ np.arcsinh(worths)
        found["wider"] = math.log(fwhm(psf)[-1] / math.hypot(blurs.width, PIXEL_WIDTH))
        found["spread"], found["blurred"] = blurs.spread, special.logit(0.999 * blurs.blurred)
    return found


def _checks(seen: Assessment, stars: StarFindings) -> dict[str, float]:
    """docs/report.md defines each."""
    found, psf = {"change": seen.change, "noise_share": seen.noise_share}, seen.psf
    if (
        psf is None
        or seen.before.size < LEAST_PIXELS
        or (is_negligible(psf) and not seen.only_denoised)
    ):
        return found
    psf, found = seen.sharpest, found | seen.misfit | {"noise_gain": seen.noise_gain or 1.0}
    if seen.only_denoised:
        return found
    if stars.width and seen.star_width:  # stars show the blur directly, which a spectrum does not
        return found | {"psf_over_stars": width_as_a_spot(psf) / stars.width}
    own, *narrower = seen.scores
    return found | {"climb": seen.judge.falloff.climb(psf), "psf_odds": own - min(narrower)}


def doubt(taken: dict[str, float], odds: float) -> str | None:
    """If the `odds` fall short, the warning for the first cause that the `measures` bear out."""
    if odds > 0:
        return None
    wide = math.sinh(taken.get("psf_odds", 0)) > 2 or math.sinh(taken.get("climb", 0)) > 1
    if wide or taken.get("psf_over_stars", 0) > 0.1:
        return _TOO_WIDE
    if taken["structure"] > 0.15:
        return _MISSES
    if taken["noise_share"] > MOST_NOISE / 2:
        return _NOISY
    # To take out no more than the noise, and sharpen little, is a gain whatever the true blur is.
    safe = taken["residual"] < 0.1 and taken["sharpening"] < taken["residual"] + 0.3
    return None if safe else _UNSURE


def _doubts(seen: Assessment, found: dict[str, float]) -> list[str]:
    """The `doubt` in words. Its figures are added to `found`."""
    taken = measures(seen, found)
    found["odds"] = fitted("verdict")(taken)["gain"]
    if (cause := doubt(taken, found["odds"])) == _TOO_WIDE:
        found["too_wide_by"] = found.get("psf_over_stars") or _too_wide_by(seen)
    return [cause.format(**found)] if cause else []


def _too_wide_by(seen: Assessment) -> float:
    """The score is nearly flat on the narrow side, so the widest PSF that passes gives the factor."""
    judge, psf = seen.judge, seen.sharpest
    narrower = [resampled(psf, [factor] * psf.ndim) for factor in NARROWER]
    scores = np.array([judge.score(one) for one in narrower])
    climbs = np.array([judge.falloff.climb(one) for one in narrower])
    scores[climbs > max(climbs.min(), 0)] = np.inf
    return float(1 / NARROWER[np.argmax(scores < scores.min() + 1)])
