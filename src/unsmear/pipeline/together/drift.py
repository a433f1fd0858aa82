"""How the whole field moves and fades from one frame to the next."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from unsmear.numerics.peaks import highest
from unsmear.numerics.robust import robust_fit
from unsmear.numerics.windows import window

# Frames are compared by their detail between these σ, in pixels.
FINE, BROAD = 1.5, 6.0
# Frames show a shift if they correlate this many times better than by chance.
CERTAIN = 4.5
# A greater change in brightness is no bleaching or flicker, and is left for each place to judge.
MOST_CHANGE = 0.3
MOST_POINTS = 8000


@dataclass(frozen=True)
class Drift:
    """A later frame shows the scene moved by `shift`, times `gain`, plus `offset`."""

    shift: np.ndarray
    gain: float = 1.0
    offset: float = 0.0

    @classmethod
    def between(cls, earlier: np.ndarray, later: np.ndarray) -> "Drift":
        """For two finite frames."""
        sigmas = np.array([0.5, 1, 1][-earlier.ndim :])
        smooth = [
            ndimage.gaussian_filter(one, FINE * sigmas, truncate=3) for one in (earlier, later)
        ]
        fade = window(earlier.shape, 0.15).astype(np.float32)
        size = np.maximum(np.round(3 * BROAD * sigmas), 1).astype(int) | 1
        details = [fade * (one - ndimage.uniform_filter(one, size)) for one in smooth]
        match = fft.irfftn(fft.rfftn(details[1]) * fft.rfftn(details[0]).conj(), earlier.shape)
        independent = earlier.size / np.prod(2 * np.pi**0.5 * FINE * sigmas)
        chance = np.linalg.norm(details[0]) * np.linalg.norm(details[1]) / independent**0.5
        shift = highest(match) * (match.max() > CERTAIN * chance)
        moved = ndimage.shift(smooth[1], -shift, order=1, cval=np.nan, mode="constant")
        return cls(shift, *_fading(smooth[0], moved))

    def then(self, other: "Drift") -> "Drift":
        gain, offset = other.gain * self.gain, other.gain * self.offset + other.offset
        return Drift(self.shift + other.shift, gain, offset)

    @property
    def inverse(self) -> "Drift":
        return Drift(-self.shift, 1 / self.gain, -self.offset / self.gain)


def _fading(earlier: np.ndarray, later: np.ndarray) -> tuple[float, float]:
    """The gain and the offset. The change is fitted to the mean of both, which their noise does not bias."""
    at = np.flatnonzero(np.isfinite(later))
    at = at[:: at.size // MOST_POINTS | 1]
    if at.size < 50:
        return 1.0, 0.0
    before, after = earlier.flat[at].astype(float), later.flat[at].astype(float)
    level = float(np.median(before + after)) / 2
    light, change = (before + after) / 2 - level, after - before
    # Each bright pixel counts little, or a spot that flashes would pass for the whole field.
    (slope, lift), _ = robust_fit(np.array([light, light**0]), change, 0.1 * np.abs(light))
    if not abs(slope) < MOST_CHANGE:
        return 1.0, 0.0
    return (1 + slope / 2) / (1 - slope / 2), (lift - slope * level) / (1 - slope / 2)
