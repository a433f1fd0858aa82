"""The figures that a verdict rests on."""

import math

import numpy as np

from unsmear.judge.assessment import Assessment
from unsmear.judge.error import noise_power
from unsmear.judge.forecast import Change, at_rings
from unsmear.judge.plane import Plane
from unsmear.judge.ranking import counts_light
from unsmear.judge.stars import StarFindings
from unsmear.measure.spots import width_as_a_spot
from unsmear.numerics import filters
from unsmear.numerics.convolution import transfer_function
from unsmear.psf.measure import PIXEL_WIDTH, fwhm, is_negligible
from unsmear.psf.stars.field import UNDERSAMPLED

LEAST_PIXELS = 400


def checks(seen: Assessment, stars: StarFindings) -> dict[str, float]:
    """docs/report.md defines each."""
    found, psf = {"change": seen.change, "noise_share": seen.noise_share}, seen.psf
    if (
        psf is None
        or seen.before.size < LEAST_PIXELS
        or (is_negligible(psf) and not seen.only_denoised)
    ):
        return found
    # Undersampled stars lie between the pixels, so blurring the result cannot give them back.
    if seen.star_width and max(fwhm(psf)) < UNDERSAMPLED:
        return found
    psf, found = seen.sharpest, found | seen.misfit | {"noise_gain": seen.noise_gain or 1.0}
    if seen.only_denoised:
        return found
    if stars.width and seen.star_width:  # stars show the blur directly, which a spectrum does not
        return found | {"psf_over_stars": width_as_a_spot(psf) / stars.width}
    own, *narrower = seen.scores
    return found | {"climb": seen.judge.falloff.climb(psf), "psf_odds": own - min(narrower)}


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
    taken |= _hindsight(seen) | _moats(seen) | _shape_of_the_change(seen) | seen.foreseen
    return taken | {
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


def _moats(seen: Assessment) -> dict[str, float]:
    """How much of the change goes below all that lay near, and whether the detail became sparser."""
    width = np.array(fwhm(seen.sharpest))
    before, after = (
        filters.gaussian(one.astype(np.float32), width / 4, truncate=2)
        for one in (seen.before, seen.after)
    )
    below = np.minimum(after - filters.box_minimum(before, 2 * (1.5 * width).astype(int) + 1), 0)
    change = float(np.std(after - before)) or 1.0
    slopes = [
        np.hypot(*np.gradient(one, axis=(-2, -1))) if one.ndim > 1 else abs(np.gradient(one))
        for one in (before, after)
    ]
    steep = [float(np.sqrt(np.mean(one**2))) or 1.0 for one in slopes]
    return {
        "moats": math.log(np.sqrt(np.mean(below**2)) / change + 0.01),
        "steeper": math.log(steep[1] / steep[0]),
        "sparse before": float(slopes[0].mean()) / steep[0],
        "sparser": float(slopes[1].mean()) / steep[1] - float(slopes[0].mean()) / steep[0],
        "broad change": math.log(change / seen.change),
    }


def _shape_of_the_change(seen: Assessment) -> dict[str, float]:
    """Whether it keeps off the frame's rim, is mostly noise, lies in a few places, and adds light there."""
    change = (seen.after - seen.before) / seen.change
    power = change * change
    rims = np.clip(fwhm(seen.sharpest), 1, np.array(change.shape) // 4 + 1).astype(int)
    return {
        "inner": math.log(power[(..., *(slice(r, -r) for r in rims[-2:]))].mean() + 0.01),
        "finest": math.log((change - filters.gaussian(change, 0.7)).std() + 0.01),
        "overshoot": math.log(np.ptp(seen.after) / np.ptp(seen.before) + 1e-3),
        "uneven": math.log(np.mean(power * power)),
        "lopsided": math.asinh(np.mean(power * change)),
    }


def _hindsight(seen: Assessment) -> dict[str, float]:
    """What the result would be worth if the true blur were less than the PSF, and how likely that is."""
    change, psf = (
        Change(seen.before, seen.after, noise_power(seen.before, seen.context)),
        seen.sharpest,
    )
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
        plane = Plane(seen.before, judge.falloff, seen.context)
        found |= _by_the_plane(plane, at_rings(passed, change.shape), fwhm(psf)[-1])
    return found


def _by_the_plane(plane: Plane, passed: np.ndarray, width: float) -> dict[str, float]:
    """What a plane's models make of a PSF with this FWHM, and these amplitudes at `RINGS`."""
    like, blurs = plane.likeness(passed), plane.blurs
    odds, risks = plane.foretold("choice"), plane.foretold("losses")
    return {
        "risk": like @ risks,
        "risk of denoising": risks[0],
        "least risk": risks[1:].min(),
        "regret": math.asinh(odds.max() - like @ odds),
        "wider": math.log(width / math.hypot(blurs.width, PIXEL_WIDTH)),
        "wider than the spectrum": math.log(width / plane.width),
        "true width": math.log(blurs.width / plane.width),
        "spread": blurs.spread,
        "widefield": blurs.widefield,
        "evidence": math.asinh(plane.evidence),
    }
