"""The PSF of a sample's limb, with the checks that it must pass."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.proposal import PROVEN, Proposal
from unsmear.judge.photons import Photons
from unsmear.judge.prediction import Prediction
from unsmear.measure.regions import busiest_part
from unsmear.psf.limb.fitting import fit_limb
from unsmear.psf.limb.outline import Outline
from unsmear.psf.resample import resampled

MOST_PIXELS, SHORTEST = 512**2, 24
# The restorations between the rounds of the fit: their weight and steps.
WEIGHT, STEPS = 0.03, 30
# An edge that fades with this power of the depth is a terminator, whose softness is its own.
TERMINATOR = 0.75
# Profiles that are missed by this many times their errors are no limb's.
MOST_MISFIT = 2.5
# Too wide a PSF needs negative light. So a narrower one wins if it leaves this share of the error.
NARROWER, BETTER = (0.85, 0.72), 0.8
# The points of the edge that are kept for the other colours, and the least shift that is worth a note.
KEPT_POINTS, NOTABLE = 96, 0.2
# Colours are compared under a Gaussian of this σ, in pixels.
BROAD = 5.0

_UNLIKE = (
    "The edge is not that of a sharp limb under one round blur, so the PSF may be wrong. Use the "
    "linear stack, before any sharpening or stretch, or give the PSF."
)


def limb_proposal(sample: np.ndarray, context: Context) -> Proposal | None:
    """Its settings are those of `limb`. None if no limb is in view."""
    if min(sample.shape) < SHORTEST or context.unfit:
        return None
    part = _around_the_limb(sample)
    image, context = sample[part], context.cut(part)
    assert context.detector is not None
    variance = context.detector.variance(image).astype(float)
    if context.missing is not None:
        variance[context.missing] = np.inf
    if context.saturation is not None:
        variance[image >= context.saturation] = np.inf

    def restore(psf: np.ndarray, sky: float) -> np.ndarray:
        photons = replace(Photons.of(context, False), floor=sky)
        counts, ground = photons.problem(image, psf, context)
        counts.run(WEIGHT, STEPS, lambda _: context.step())
        return ground + photons.gain * counts.light

    found = fit_limb(image, variance, restore, context.detector.dark)
    if found is None or found.power > TERMINATOR:
        return None
    lowered = replace(context, detector=replace(context.detector, dark=found.sky))
    psf = _no_wider_than_fits(found.psf, Prediction(image, lowered))
    # The air also smears each colour to one side, which only a broad view of the edge takes in.
    broad = Outline.of(
        ndimage.gaussian_filter(restore(psf, found.sky) - found.sky, BROAD), 3 * BROAD
    )
    shift, said = _against_other_colours(broad or found.outline, context)
    said |= {"warnings": [_UNLIKE] * (found.misfit > MOST_MISFIT), "limb_misfit": found.misfit}
    settings = {"sky": found.sky, "shift": shift}
    return Proposal(
        psf, "PSF from the limb", PROVEN, solver="limb", settings=settings, diagnostics=said
    )


def _around_the_limb(sample: np.ndarray) -> tuple[slice, ...]:
    """The part with the most edge between light and dark. A body's own marks do not count."""
    if sample.size <= MOST_PIXELS:
        return tuple(slice(0, n) for n in sample.shape)
    low, high = np.quantile(sample[::4, ::4], [0.01, 0.999])
    return busiest_part(sample > low + 0.2 * (high - low), MOST_PIXELS)


def _no_wider_than_fits(psf: np.ndarray, prediction: Prediction) -> np.ndarray:
    best, least = psf, prediction.cost(psf, WEIGHT, False)
    for share in NARROWER:
        trial = resampled(psf, (share, share))
        cost = prediction.cost(trial, WEIGHT, False)
        if not cost < BETTER * least:
            break
        best, least = trial, cost
    return best


def _against_other_colours(
    outline: Outline, context: Context
) -> tuple[tuple[float, ...] | None, dict[str, Any]]:
    """The shift from the first colour that showed a limb, and the diagnostics."""
    origin = np.array(context.origin)
    first = next((one["limb"] for one in context.siblings if "limb" in one), None)
    if first is None:
        points = outline.points[:: len(outline.points) // KEPT_POINTS + 1] + origin
        return None, {"limb": points.round(2).tolist()}
    points = np.array(first) - origin
    points = points[((points >= 0) & (points < outline.body.shape)).all(axis=1)]
    if len(points) < 8:
        return None, {}
    shift = outline.shift_from(points)
    note = (
        f"A colour lay {np.hypot(*shift):.1f} pixels from the clearest one, and was moved onto it."
    )
    return tuple(shift.tolist()), {
        "shift": shift.tolist(),
        "notes": [note] * bool(np.hypot(*shift) > NOTABLE),
    }
