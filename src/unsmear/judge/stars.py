"""What the point sources of a whole frame say against a restoration."""

from collections.abc import Sequence

import numpy as np

from unsmear.core.context import Context
from unsmear.core.units import MICROMETRE
from unsmear.measure.points import shines_in_points
from unsmear.measure.spots import Patch, Spots, find_spots
from unsmear.psf.trend import fit_trend

LEAST_SPOTS = 15
# One PSF does not serve points whose widths differ by this factor across the frame.
MOST_CHANGE = 1.35
# A linear detector gives bright and faint stars one width. These are beyond what galaxies do to it:
# the rank correlation of width with brightness, and the log of the growth.
RISING, GROWTH = 0.7, 0.12

STRETCHED = (
    "This looks like a stretched, non-linear picture: its stars grow wider as they grow brighter. "
    "Restore the linear image, before any stretch or curve is applied."
)
PLATE = (
    "Bright stars are wider than faint ones, as on a photographic plate, so fluxes are not linear."
)


def cannot_follow(method: str) -> str:
    return (
        f"The blur varies across the field, and {method} used one PSF for all of it. Try auto or "
        "stars with varying=true, or give photon, sky or richardson-lucy a PsfField."
    )


def star_checks(
    patches: Sequence[Patch], context: Context, follows: bool
) -> tuple[list[str], list[str], dict[str, float]]:
    """(warnings, notes, figures). `follows` says whether the method's PSF varied."""
    if not patches or patches[0][0].ndim != 2 or not (context.sky or _mostly_points(patches)):
        return [], [], {}
    spots = find_spots(patches)
    if len(spots) < LEAST_SPOTS:
        return [], [], {}
    if context.unit != MICROMETRE and _grow_with_brightness(spots):
        grainy = context.detector is not None and context.detector.grain > 1
        plate = grainy and len(np.unique(patches[0][0])) > 256
        return ([], [PLATE], {}) if plate else ([STRETCHED], [], {})
    trend = fit_trend(spots, context.shape or patches[0][0].shape)
    least, most = trend.widths
    sure = trend.varies and trend.scatter < 0.06 and trend.points.mean() > 0.5
    doubt = sure and most > MOST_CHANGE * least and not follows
    return (
        [cannot_follow("this run")] * bool(doubt),
        [],
        {"width_change": most / least} if sure else {},
    )


def _mostly_points(patches: Sequence[Patch]) -> bool:
    return bool(np.mean([shines_in_points(pixels) for pixels, _ in patches]) >= 0.5)


def _grow_with_brightness(spots: Spots) -> bool:
    order = np.argsort(spots.heights)
    faint, bright = (spots.shapes[part] for part in np.array_split(order, 3)[::2])
    growth = np.quantile(bright[:, 0], 0.25) - np.median(faint[:, 0])
    are_round = np.median(np.hypot(*(bright[:, 1:] - np.median(bright[:, 1:], axis=0)).T)) < 0.04
    rising = np.corrcoef(np.argsort(order), np.argsort(np.argsort(spots.shapes[:, 0])))[0, 1]
    return bool(growth > GROWTH and are_round and rising > RISING)
