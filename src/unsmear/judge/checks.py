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
    taken |= _hindsight(seen) | seen.foreseen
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
    found |= _moats(seen)
    if seen.star_width:
        return found
    judge = seen.judge
    if not seen.only_denoised:
        own = seen.scores[0]
        found |= {f"narrower {n}": math.asinh(one - own) for n, one in enumerate(seen.scores[1:])}
        found["no blur"] = math.asinh(judge.score(np.ones((1,) * psf.ndim)) - own)
    if seen.context.kind == "fluorescence" and psf.ndim == 2:
        plane = Plane(seen.before, judge.falloff, seen.context)
        like, gains = plane.likeness(at_rings(passed, change.shape)), plane.foretold("gains")
        found["risk"] = like @ plane.foretold("losses")
        found["regret"] = math.asinh(gains.max() - like @ gains)
        found["wider"] = math.log(fwhm(psf)[-1] / math.hypot(plane.blurs.width, PIXEL_WIDTH))
        found["spread"] = plane.blurs.spread
    return found
