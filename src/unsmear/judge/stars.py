"""What the point sources of a whole frame say against a restoration."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from unsmear.core.context import Context
from unsmear.measure.points import shines_in_points
from unsmear.measure.spots import Patch, find_spots, fwhm_of, grow_with_brightness
from unsmear.psf.stars.field import StarField
from unsmear.psf.trend import fit_trend

# One PSF does not serve points whose widths differ by this factor across the frame.
MOST_CHANGE = 1.35

VARIES = "The blur varies across the field"
STRETCHED = (
    "This looks like a stretched, non-linear picture: its stars grow wider as they grow brighter. "
    "Restore the linear image, before any stretch or curve is applied."
)
PLATE = (
    "Bright stars are wider than faint ones, as on a photographic plate, so fluxes are not linear."
)


def cannot_follow(method: str) -> str:
    return (
        f"{VARIES}, and {method} used one PSF for all of it. Try auto or "
        "stars with varying=true, or give photon, sky or richardson-lucy a PsfField."
    )


@dataclass(frozen=True)
class StarFindings:
    """`width` is that of the stars as spots, if they are clearly stars. `change` is over the frame."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    width: float | None = None
    change: float = 1.0


def look_at_stars(patches: Sequence[Patch], context: Context) -> StarFindings:
    if not patches or patches[0][0].ndim != 2 or not (context.sky or _mostly_points(patches)):
        return StarFindings()
    spots, notes = find_spots(patches), []
    if len(spots) < 5:
        return StarFindings()
    # Under a microscope, larger spots are simply brighter.
    if not context.under_a_microscope and grow_with_brightness(spots):
        grainy = context.detector is not None and context.detector.grain > 1
        if not (grainy and len(np.unique(patches[0][0])) > 256):
            return StarFindings([STRETCHED])
        notes.append(PLATE)
    trend = fit_trend(spots, context.shape or patches[0][0].shape)
    (least, most), seen = trend.widths, StarField(patches, spots, trend)
    sure = trend.varies and trend.scatter < 0.06 and trend.points.mean() > 0.5
    width = (
        float(fwhm_of(trend.at(trend.nodes)).min())
        if seen.are_stars(replace(context, sky=True))
        else None
    )
    return StarFindings([], notes, width, most / least if sure else 1.0)


def _mostly_points(patches: Sequence[Patch]) -> bool:
    return bool(np.mean([shines_in_points(pixels) for pixels, _ in patches]) >= 0.5)
