"""Separate compact sources from a sky that varies across the image."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.numerics import filters

# Smoothing, in pixels, that lifts faint sources out of the noise.
DETECTION_SIGMA = 1.0
_DETECTION_REACH = 4
# A pixel counts as source in part from the first, and wholly from the second, in sky deviations.
SOURCE_LEVELS = (1.5, 4.0)
# A source is a point, or broad, if this share of its height is as wide as 1.5 times the PSF.
BREADTHS = (0.3, 0.5)
# Below these heights, in sky deviations, a speck may be noise and is not taken for a point.
CERTAIN = (5.0, 10.0)
# From these heights, its wings are sought too, at this smoothing.
WINGED, WING_SIGMA = (40.0, 160.0), 3.0


def lower_envelope(image: np.ndarray, radius: int) -> tuple[np.ndarray, np.ndarray]:
    """The smoothed image, and a smooth surface under all that is narrower than 2 · `radius`."""
    smooth = ndimage.gaussian_filter(image, DETECTION_SIGMA, radius=_DETECTION_REACH)
    opened = filters.box_maximum(filters.box_minimum(smooth, 2 * radius + 1), 2 * radius + 1)
    return smooth, filters.box_mean(opened, radius | 1)


@dataclass(frozen=True)
class Sky:
    """A recipe for the local sky.

    `width` is the PSF's, in pixels. The sky lies `offset` above the image's lower envelope, and
    the smoothed image scatters about it by `deviation`. Sources are at most `radius` across from their middle.
    """

    width: float
    offset: float
    deviation: float
    radius: int

    @classmethod
    def fit(cls, image: np.ndarray, width: float, wings: int) -> "Sky":
        """For an image in units of its noise, and a PSF whose light reaches `wings` pixels."""
        radius = int(np.ceil(2.5 * width))
        radius = 3 * wings // 2 if wings > 1.4 * radius else radius
        smooth, envelope = lower_envelope(image, radius)
        # Only the lower half of the values is free of sources.
        low, median = np.quantile(smooth - envelope, [0.1587, 0.5])
        return cls(width, float(median), max(float(median - low), 0.1), radius)

    @property
    def reach(self) -> int:
        """How far `sources` looks from each pixel."""
        return _DETECTION_REACH + 4 * self.radius

    def sources(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The light that stands clear of the sky, and how much like a point it is, from 0 to 1."""
        radius = int(np.ceil(2.5 * self.width))
        smooth, envelope = lower_envelope(image, self.radius)
        sky = envelope + np.float32(self.offset)
        excess = smooth - sky
        light = _ramp(excess / self.deviation, *SOURCE_LEVELS) * np.maximum(image - sky, 0)
        if self.radius > radius:
            # A bright star's wings are too faint for that, but show when smoothed more.
            wings = ndimage.gaussian_filter(image - sky - light, WING_SIGMA)
            bright = ndimage.maximum_filter(excess, 2 * self.radius + 1) / self.deviation
            light += np.maximum(wings, 0) * _ramp(bright, *WINGED)
        broad = ndimage.minimum_filter(excess, int(1.5 * self.width + 1) | 1)
        height = np.maximum(ndimage.maximum_filter(excess, 2 * radius + 1), self.deviation)
        breadth = ndimage.maximum_filter(broad, 2 * radius + 1) / height
        return light, (1 - _ramp(breadth, *BREADTHS)) * _ramp(height / self.deviation, *CERTAIN)


def _ramp(values: np.ndarray, start: float, full: float) -> np.ndarray:
    return np.clip((values - start) / (full - start), 0, 1)
