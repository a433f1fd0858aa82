"""The grey scales on which an image and its result are compared, and a thumbnail of the two."""

from typing import Any

import numpy as np
from PIL import Image as Pillow

from unsmear.judge.assessment import Assessment
from unsmear.numerics.quantiles import quantile

THUMBNAIL = 96
# If one image's range is more than this many times the other's, no one grey scale shows both.
MOST_GROWTH = 2


def is_stretched(seen: Assessment) -> bool:
    return bool(seen.context.sky or seen.star_width) and seen.before.ndim == 2


def on_one_scale(
    before: np.ndarray, after: np.ndarray, sky: bool
) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
    """The two, under an asinh stretch if they show the `sky`, and their black and white."""
    if sky:
        level = np.nanmedian(before)
        scatter = 3 * np.nanmedian(np.abs(before - level)) or 1.0
        before, after = (np.arcsinh((x - level) / scatter) for x in (before, after))
    above = [x.max(axis=0) if x.ndim == 3 else x for x in (before, after)]
    if before.ndim == 1:
        return before, after, (float(np.nanmin(above)), float(np.nanmax(above)))
    # Restored points are far brighter than blurred ones, so white lies between the two.
    white = np.mean([_level(x, 0.999) for x in above])
    return before, after, (_level(before, 0.001), float(white))


def comparable(seen: Assessment) -> tuple[np.ndarray, np.ndarray, tuple[float, float], float]:
    """The patch before and after, their black and white, and by how much the second was dimmed."""
    before, after, limits = on_one_scale(seen.before, seen.after, is_stretched(seen))
    if before.ndim == 1 or is_stretched(seen):
        return before, after, limits, 1.0
    (black, white), (low, high) = _own_limits(before), _own_limits(after)
    if not high - low > MOST_GROWTH * (white - black) > 0:
        return before, after, limits, 1.0
    growth = (high - low) / (white - black)
    return before, black + (after - low) / growth, (black, white), growth


def _own_limits(image: np.ndarray) -> tuple[float, float]:
    above = image.max(axis=0) if image.ndim == 3 else image
    return _level(above, 0.001), _level(above, 0.999)


def _level(image: np.ndarray, share: float) -> float:
    level = quantile(image, share)
    return float(np.nanquantile(image, share) if np.isnan(level) else level)


def thumbnail(seen: Assessment) -> Pillow.Image | None:
    """The middle of the patch, before and after, pixel for pixel. None for a spectrum."""
    if seen.before.ndim == 1:
        return None
    before, after, (black, white), _ = comparable(seen)
    starts = [max((n - THUMBNAIL) // 2, 0) for n in seen.before.shape[-2:]]
    middle: Any = (..., *(slice(start, start + THUMBNAIL) for start in starts))
    left, right = (x[middle].max(axis=0) if x.ndim == 3 else x[middle] for x in (before, after))
    grey = (np.hstack([left, np.full((len(left), 2), white), right]) - black) / (white - black or 1)
    return Pillow.fromarray(np.rint(255 * np.clip(np.nan_to_num(grey), 0, 1)).astype(np.uint8))
