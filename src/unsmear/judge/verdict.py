"""The judge's finding on a result. No method vouches for itself, so every one is checked here.

The checks are measurements. A fitted model weighs them into the gain that is to be expected.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from unsmear.core.fitted import figures, fitted
from unsmear.judge.assessment import NARROWER, Assessment
from unsmear.judge.checks import checks, measures
from unsmear.judge.stars import MOST_CHANGE, VARIES, cannot_follow, look_at_stars
from unsmear.psf.measure import is_negligible
from unsmear.psf.resample import resampled

Verdict = Literal["restored", "doubtful", "unchanged"]

# A change of less than this share of the noise, or of the range of clean data, is none.
NO_CHANGE, ROUNDING = 0.02, 1e-5
# If noise is half of the change that was made, it cancels the gain.
MOST_NOISE = 0.5
# Beyond these ratios, a PSF is wider than the stars, and a residual holds more than noise.
WIDER_THAN_STARS, MOST_STRUCTURE = 1.1, 1.15

_TOO_WIDE = (
    "The PSF is too wide, by a factor of about {too_wide_by:.1f}, or has the wrong shape: the image "
    "holds finer detail than it could pass. {check}"
)
_MISSES = (
    "The result, blurred again, misses the data by {structure:.1f} times their noise. The PSF may be "
    "too wide or of the wrong kind, or the smoothing too strong: look at the residual in the report. "
    "{check}"
)
_NOISY = (
    "Most of what changed is amplified noise. Try a sharpness below 0, a larger weight, or fewer "
    "iterations."
)
_UNSURE = (
    "The image does not show its blur clearly enough to be sure that the result is nearer the truth. "
    "Compare the two{give}."
)
# By kind: where a given PSF must come from, what misleads a fit, and what would help one.
_ADVICE = {
    "fluorescence": (
        "the same objective, pixel size and binning",
        "deconvolved already, and that any optics and pixel size are right",
        "the PSF or the optics if you have them",
    ),
    "deep-sky": (
        "the same exposure and pixel scale",
        "stretched, sharpened or denoised already",
        "a star as the PSF if you have one",
    ),
    "planet": (
        "the same telescope, night and pixel scale",
        "sharpened already, as by wavelets in the stacking program",
        "a star from the same night as the PSF if you have one",
    ),
    "other": (
        "the same instrument and pixel size",
        "sharpened or deconvolved already",
        "the PSF if you have it",
    ),
}
_ONE_PIXEL = (
    "The PSF lies almost within one pixel, so hardly any blur was undone. The image may be "
    "undersampled, or the PSF made for larger pixels."
)
DENOISED = "The result is mainly denoised: more of the change is noise taken out than blur undone."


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
    found = checks(seen, stars) | ({"width_change": stars.change} if stars.change > 1 else {})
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
    return Finding("restored", [], stars.notes + [DENOISED] * denoised, found)


def group_of(taken: dict[str, float]) -> str:
    """Each group is judged by other checks than the rest, and so has a bar of its own."""
    return next((name for name in ("stars", "only denoised") if taken[name]), "others")


def is_gain(taken: dict[str, float], margin: float) -> bool:
    """Stars show directly that a PSF fits, even on a grainy plate, where the gain is small."""
    over_stars, structure = np.exp([taken.get("psf_over_stars", np.inf), taken["structure"]])
    return bool(margin > 0 or (over_stars < WIDER_THAN_STARS and structure < MOST_STRUCTURE))


def _doubts(seen: Assessment, found: dict[str, float]) -> list[str]:
    """If the gain may be none, a warning for the first cause that the figures bear out. They join `found`."""
    taken = measures(seen, found)
    found["margin"] = fitted("verdict")(taken)["gain"] - figures("verdict_bars")[group_of(taken)]
    if is_gain(taken, found["margin"]):
        return []
    if (
        found.get("psf_odds", 0) > 2
        or found.get("climb", 0) > 1
        or found.get("psf_over_stars", 0) > WIDER_THAN_STARS
    ):
        found["too_wide_by"] = found.get("psf_over_stars") or _too_wide_by(seen)
        cause = _TOO_WIDE
    elif found["structure"] > MOST_STRUCTURE:
        cause = _MISSES
    else:
        cause = _NOISY if found["noise_share"] > MOST_NOISE / 2 else _UNSURE
    return [cause.format(**found, **_advice(seen))]


def _advice(seen: Assessment) -> dict[str, str]:
    origin, spoilt, wanted = _ADVICE.get(seen.context.kind, _ADVICE["other"])
    check = f"Check that the image was not {spoilt}."
    if seen.psf_given and not seen.only_denoised:
        return {"check": f"{check} The PSF must be for {origin}; try auto without it.", "give": ""}
    return {"check": check, "give": f", and give {wanted}"}


def _too_wide_by(seen: Assessment) -> float:
    """The score is nearly flat on the narrow side, so the widest PSF that passes gives the factor."""
    judge, psf = seen.judge, seen.sharpest
    narrower = [resampled(psf, [factor] * psf.ndim) for factor in NARROWER]
    scores = np.array([judge.score(one) for one in narrower])
    climbs = np.array([judge.falloff.climb(one) for one in narrower])
    scores[climbs > max(climbs.min(), 0)] = np.inf
    return float(1 / NARROWER[np.argmax(scores < scores.min() + 1)])
