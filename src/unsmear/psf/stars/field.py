"""What the compact sources of a frame say: whether they are stars, and how alike those are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.units import MICROMETRE
from unsmear.measure.spots import Patch, Spots, find_spots, fwhm_of, grow_with_brightness
from unsmear.psf.trend import Trend, fit_trend

LEAST_STARS = 3
# Stars share one size to within this, as a log, and differ in brightness by at least this factor.
# Fluorescent spots do neither.
TIGHT, WIDE_RANGE = 0.045, 12.0
# Or their sizes differ by no more than this many times their errors, and a few far outshine the rest:
# by this factor, and by the last one over the share of the sources that are stars.
ERRORS, OUTSHONE, SHARED = 3.0, 6.5, 3.6
# The variance of a star may exceed the PSF's by this share, or by more if real stars scatter more.
LEAST_TOLERANCE, MOST_TOLERANCE = 0.2, 0.6
# With a narrower PSF than this, in pixels, only stars have anything to gain.
UNDERSAMPLED = 1.9
# On a plate, the sources within one of these shares of the range from its top are fat: wider by at
# least this log. It takes this many to show that.
FAT_SHARES, FATTER, LEAST_FAT = (0.45, 0.25, 0.12), 0.12, 4
FAINT_SHARE = 0.4
# A sky that is all photons shows the gain, and this many times that is no detector's. The noise
# is then taken as the last share of what the crowd of stars gives, or more.
MOST_GAIN, LEAST_OF_CROWD = 30.0, 0.3
# A crowd makes a typical pixel scatter this many times as much as the darkest ones.
CONFUSED = 2.0
# The noise is never taken to be less than this share of the range.
LEAST_NOISE = 1e-5


@dataclass(frozen=True)
class StarField:
    """The `patches` that were looked at, their `spots`, and the `trend` of the stars among those.

    It is not `linear` if its stars grow wider as they grow brighter.
    """

    patches: Sequence[Patch]
    spots: Spots
    trend: Trend
    linear: bool = True

    @classmethod
    def of(cls, sample: np.ndarray, context: Context, varying: bool | None) -> "StarField | None":
        """None if there is no compact source."""
        patches = list(context.elsewhere()) if context.elsewhere else []
        frame = context.shape or sample.shape
        spots = find_spots(patches) if patches else None
        if spots is None or len(spots) < 40:
            patches = [*(p for p in patches if not _meets(p, sample, context)), (sample, context)]
            spots = find_spots(patches)
        if not len(spots):
            return None
        width = float(np.median(fwhm_of(spots.shapes)))
        patches = [(pixels, uncrowded(with_noise(one), width)) for pixels, one in patches]
        if not grow_with_brightness(spots):
            return cls(patches, spots, fit_trend(spots, frame, varying))
        # Only the fainter stars are recorded in proportion to their light.
        faint = spots.heights <= np.quantile(spots.heights, FAINT_SHARE)
        trend = fit_trend(spots[faint], frame, varying)
        faint[faint] = trend.points
        return cls(patches, spots, replace(trend, points=faint), linear=False)

    @property
    def stars(self) -> Spots:
        return self.spots[self.trend.points]

    @property
    def width(self) -> float:
        return float(np.median(fwhm_of(self.stars.shapes)))

    @property
    def tolerance(self) -> float:
        # A star's size then depends on where it falls in its pixel, or on how bright it is.
        if self.width < UNDERSAMPLED or not self.linear:
            return MOST_TOLERANCE
        return float(np.clip(6 * self.trend.scatter, LEAST_TOLERANCE, MOST_TOLERANCE))

    @property
    def are_alike(self) -> bool:
        return self.trend.scatter < TIGHT and len(self.stars) >= max(6, 0.3 * len(self.spots))

    def are_stars(self, context: Context) -> bool:
        """Whether the sources are surely points. Where the file says sky, it takes less."""
        stars = self.stars
        if context.unit == MICROMETRE or len(stars) < LEAST_STARS:
            return False
        if context.sky:  # they may be few among galaxies and clouds, but nothing is narrower
            excess = (self.spots.shapes - self.trend.at(self.spots.positions))[:, 0]
            narrower = np.count_nonzero((excess < 0) & ~self.trend.points)
            return bool(self.trend.scatter < 0.15 and narrower < len(stars))
        faint, bright = np.quantile(stars.heights, [0.05, 0.95])
        if self.are_alike and bright > WIDE_RANGE * faint:
            return True
        # In a rich field only the brightest are listed, so their own range says little.
        allowed = np.clip(ERRORS * np.quantile(stars.errors, 0.25), TIGHT, 2 * TIGHT)
        if len(stars) < 6 or self.trend.scatter > allowed:
            return False
        # Among many spots of one size, the brightest passes the smaller factor by chance.
        least = WIDE_RANGE if self.are_alike else OUTSHONE
        return self._outshone() > max(least, SHARED * len(self.spots) / len(stars))

    def _outshone(self) -> float:
        """The light of the brightest source, saturated or not, over that of the usual one."""
        width, brightest, usual = max(self.width, 2), 0.0, []
        for pixels, context in self.patches:
            light = ndimage.gaussian_filter(pixels, width) - ndimage.gaussian_filter(
                pixels, 4 * width
            )
            at = np.round(self.spots.positions - (context.origin or 0)).astype(int)
            usual += light[tuple(at[((at >= 0) & (at < light.shape)).all(axis=1)].T)].tolist()
            brightest = max(brightest, float(light.max()))
        return brightest / max(float(np.median(usual)), 1e-30)

    def fat_level(self, context: Context) -> float | None:
        """The level above which stars grow wider and not brighter, if they do, in ranges above the background."""
        excess = (self.spots.shapes - self.trend.at(self.spots.positions))[:, 0]
        brightest = max(float(pixels.max()) for pixels, _ in self.patches)
        for share in FAT_SHARES:
            level = brightest - share * context.scale
            top = self.spots.levels > level
            if top.sum() >= LEAST_FAT and np.mean(excess[top] > FATTER) > 0.6:
                return (level - context.background) / context.scale
        return None

    def around_stars(self, pixels: int) -> list[Patch]:
        """The patches with the most stars, up to about this many `pixels`."""
        places = self.stars.positions

        def count(patch: Patch) -> int:
            at = places - (patch[1].origin or 0)
            return int(((at >= 0) & (at < patch[0].shape)).all(axis=1).sum())

        patches = sorted(filter(count, self.patches), key=count, reverse=True)
        sizes = np.cumsum([patch[0].size for patch in patches])
        few = np.cumsum([count(patch) for patch in patches]) < 40
        return patches[: np.count_nonzero((sizes < pixels) | few) + 1] or list(self.patches[:1])


def with_noise(context: Context) -> Context:
    """`context` with a detector, whose variance is positive."""
    seen = context.detector or Detector(0.0, context.background, context.noise**2)
    least = (LEAST_NOISE * context.scale) ** 2
    return replace(context, detector=replace(seen, dark_variance=max(seen.dark_variance, least)))


def uncrowded(context: Context, width: float) -> Context:
    """`context` without the gain that undersampled stars of this `width` mimic, by their number."""
    seen = context.detector
    assert seen is not None
    mimicked = seen.gain * max(seen.dark, context.noise) > MOST_GAIN * seen.dark_variance
    confused = context.noise**2 > CONFUSED**2 * seen.dark_variance
    if width >= UNDERSAMPLED or seen.stated or not (mimicked and confused):
        return context
    variance = max(seen.dark_variance, (LEAST_OF_CROWD * context.noise) ** 2)
    return replace(context, detector=replace(seen, gain=0.0, dark_variance=variance))


def _meets(patch: Patch, sample: np.ndarray, context: Context) -> bool:
    spans = zip(patch[1].region(patch[0].shape), context.region(sample.shape), strict=True)
    return all(a.start < b.stop and b.start < a.stop for a, b in spans)
