"""The judge's finding on a result. No method vouches for itself, so every one is checked here."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from unsmear.judge.assessment import Assessment
from unsmear.judge.ranking import Judge
from unsmear.judge.stars import MOST_CHANGE, VARIES, StarFindings, cannot_follow, look_at_stars
from unsmear.measure.spots import width_as_a_spot
from unsmear.psf.measure import is_negligible
from unsmear.psf.resample import resampled

Verdict = Literal["restored", "doubtful", "unchanged"]

LEAST_PIXELS = 400
# A change of less than this share of the noise, or of the range of clean data, is none.
NO_CHANGE, ROUNDING = 0.02, 1e-5
# Odds of e to this power against a PSF are beyond the chance of a scene's own spectrum; and no
# sharp scene's power climbs by a factor of e.
REFUTED, MOST_CLIMB = 12.0, 1.0
# In a plane of counted light the right PSF never loses to a narrower one, so smaller odds suffice.
REFUTED_PLANE = 3.5
# Stars are narrower than their PSF by this factor only if it is not theirs.
WIDER = 1.2
NARROWER = 0.89 ** np.arange(1, 13)
# The residual may be this many times the noise, or else this share of the image's detail, which is
# what the small errors of any real PSF leave.
MOST_STRUCTURE, MOST_UNEXPLAINED = 1.3, 0.4
# The spectrum of a thick or dim stack says little, so there a slighter residual counts too: if it is
# this share of the detail, or if these log odds are against the PSF as well.
SLIGHT_STRUCTURE, MUCH_UNEXPLAINED, SUSPECT = 1.17, 0.55, 2.0
# If noise is half of the change that was made, it cancels the gain.
MOST_NOISE = 0.5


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
    warnings += _failures(seen, found)
    verdict: Verdict = "doubtful" if warnings or claimed == "doubtful" else "restored"
    return Finding(verdict, warnings, stars.notes, found)


def _checks(seen: Assessment, stars: StarFindings) -> dict[str, float]:
    """docs/report.md defines each."""
    found, psf = {"change": seen.change, "noise_share": seen.noise_share}, seen.psf
    if psf is None or seen.before.size < LEAST_PIXELS or is_negligible(psf):
        return found
    psf, judge = (
        seen.sharpest,
        Judge(seen.before.astype(np.float32), seen.context, seen.context.sky or None),
    )
    found |= seen.misfit
    if stars.width and seen.star_width:  # stars show the blur directly, which a spectrum does not
        ratio = width_as_a_spot(psf) / stars.width
        return found | {"psf_over_stars": ratio} | ({"too_wide_by": ratio} if ratio > WIDER else {})
    found["climb"] = judge.falloff.climb(psf)
    narrower = [resampled(psf, [factor] * psf.ndim) for factor in NARROWER]
    scores = [judge.score(one) for one in narrower[::3]]
    found["psf_odds"] = judge.score(psf) - min(scores)
    # A measured PSF has errors in its faintest frequencies, so one that the odds favour may climb more.
    most = MOST_CLIMB * (2 if found["psf_odds"] < -REFUTED / 2 else 1)
    refuted = REFUTED_PLANE if judge.counted and psf.ndim == 2 else REFUTED
    if psf.ndim == 3 and _structure(seen) > SLIGHT_STRUCTURE:
        refuted = SUSPECT
    if found["psf_odds"] > refuted or found["climb"] > most:
        found["too_wide_by"] = _too_wide_by(narrower, judge)
    return found


def _too_wide_by(narrower: list[np.ndarray], judge: Judge) -> float:
    """The score is nearly flat on the narrow side, so the widest PSF that passes gives the factor."""
    scores = np.array([judge.score(one) for one in narrower])
    climbs = np.array([judge.falloff.climb(one) for one in narrower])
    scores[climbs > max(climbs.min(), 0)] = np.inf
    return float(1 / NARROWER[np.argmax(scores < scores.min() + 1)])


def _structure(seen: Assessment) -> float:
    """Noise that neighbours share is strongest at just the scale that is looked at."""
    grain = seen.context.detector.grain if seen.context.detector else 1
    return seen.misfit["structure"] / grain**0.5


def _misses_the_data(seen: Assessment) -> bool:
    structure, unexplained = _structure(seen), seen.misfit["unexplained"]
    if seen.before.ndim == 3 and unexplained > MUCH_UNEXPLAINED:
        return structure > SLIGHT_STRUCTURE
    return structure > MOST_STRUCTURE and unexplained > MOST_UNEXPLAINED


def _failures(seen: Assessment, found: dict[str, float]) -> list[str]:
    said = [seen.context.unfit] if seen.context.unfit else []
    if seen.psf is not None and seen.star_width is None and is_negligible(seen.psf):
        said.append(
            "The PSF lies almost within one pixel, so hardly any blur was undone. The image may be "
            "undersampled, or the PSF made for larger pixels."
        )
    if "too_wide_by" in found:
        said.append(
            f"The PSF is too wide, by a factor of about {found['too_wide_by']:.1f}, or has the wrong "
            "shape: the image holds finer detail than it could pass. The usual causes are a wrong "
            "pixel size, binning, a PSF from another objective, or an image that was deconvolved "
            "already. If you gave the PSF, try auto without it."
        )
    elif "structure" in found and _misses_the_data(seen):
        said.append(
            f"The result, blurred again, misses the data by {found['structure']:.1f} times their "
            "noise. The PSF may be too wide or of the wrong kind, the smoothing too strong, or the "
            "image deconvolved already. Use the raw data, check the PSF or the modality, and look "
            "at the residual in the report."
        )
    if found["noise_share"] > MOST_NOISE:
        said.append(
            "Most of what changed is amplified noise. Try photon with a larger weight, or fewer iterations."
        )
    return said
