"""A frame's transparency, sky and blur, against those of the reference frame.

The frame is fitted as a sum of smoothed copies of the reference, on a sloping ground (after Alard and
Lupton 1998). The copies' weights add up to the transparency, whatever the two PSFs are.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.frames.aligning import without_spikes
from unsmear.numerics.robust import robust_fit

# Both are smoothed by this σ, in pixels, and then only every such pixel is kept.
STEP = 3
# In those steps: the further smoothing of the frame, and of each copy of the reference.
OWN_SIGMA, COPY_SIGMAS = 1.0, (0.0, 1.0, 2.0, 4.0)
# So many of those steps along the border hold light from beyond it.
RIM = 6
# A transparency that is less certain than this is taken to be 1.
MOST_ERROR = 0.1
# Smoothing leaves about one independent value in this many.
SHARED = 25
# A difference in blur counts if it is this many times its error.
SIGNIFICANT = 3


@dataclass(frozen=True)
class Levels:
    """The frame is `transparency` times the reference, plus a plane.

    That has the height `sky[0]` in the middle, and rises by the next two from there to the last
    row and column. The frame's PSF has a variance that is `wider`, in square pixels.
    """

    transparency: float = 1.0
    sky: tuple[float, ...] = (0.0, 0.0, 0.0)
    wider: float = 0.0

    def ground(self, places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The plane, at these `places` of a reference of this `shape`."""
        down, across = (
            2 * at / np.float32(n) - 1 for at, n in zip(places, shape[-2:], strict=True)
        )
        return np.asarray(self.sky[0] + self.sky[1] * down + self.sky[2] * across, np.float32)


def coarse(values: np.ndarray) -> np.ndarray:
    """A band as it is compared. A stack's planes are added up."""
    plane = without_spikes(values)
    plane = plane.mean(axis=0) if plane.ndim == 3 else plane
    return np.asarray(ndimage.gaussian_filter(plane, STEP, truncate=3)[::STEP, ::STEP])


def coarse_mask(mask: np.ndarray) -> np.ndarray:
    """The pixels of `coarse` that those in `mask` would spoil."""
    plane = mask.mean(axis=0) > 0.5 if mask.ndim == 3 else mask
    return np.asarray(ndimage.maximum_filter(plane, 6 * STEP + 1)[::STEP, ::STEP])


def compare(reference: np.ndarray, frame: np.ndarray, spoilt: np.ndarray) -> Levels:
    """For two `coarse` planes on one grid, without the pixels that are `spoilt`."""
    usable = np.zeros(frame.shape, bool)
    usable[tuple(slice(min(RIM, n // 8), n - min(RIM, n // 8)) for n in frame.shape)] = True
    usable &= ~spoilt
    if np.count_nonzero(usable) < 100:
        return Levels(sky=(float(np.median(frame - reference)), 0.0, 0.0))
    level = float(np.median(reference))
    copies = np.array([ndimage.gaussian_filter(reference, s)[usable] for s in COPY_SIGMAS], float)
    seen, copies = ndimage.gaussian_filter(frame, OWN_SIGMA)[usable], copies - level
    places = 2 * np.array(np.nonzero(usable)) / np.array(frame.shape)[:, None] - 1
    plane, same = np.vstack([np.ones(seen.size), places]), copies[COPY_SIGMAS.index(OWN_SIGMA)]
    others = np.array([s for s in COPY_SIGMAS if s != OWN_SIGMA])
    changes = copies[[COPY_SIGMAS.index(s) for s in others]] - same
    found, covariance = robust_fit(np.vstack([same, plane, changes]), seen, 0.02 * np.abs(same))
    error = np.sqrt(SHARED * covariance[0, 0]) or np.inf
    if not error < MOST_ERROR * found[0] and not (error < MOST_ERROR / 2 and found[0] < 0.5):
        return Levels(sky=tuple(robust_fit(plane, seen - same - level, 0 * same)[0].tolist()))
    transparency = max(float(found[0]), 1e-3)
    sky = (float(found[1] - transparency * level), *found[2:4].tolist())
    # How much more a wave of the finest period that is left has faded.
    fading = np.exp(-0.25 * (others**2 - OWN_SIGMA**2)) - 1
    faded = float(found[4:] @ fading)
    faded *= faded**2 > SIGNIFICANT**2 * SHARED * (fading @ covariance[4:, 4:] @ fading)
    kept = max(1 + faded / transparency, 0.05)
    return Levels(transparency, sky, float(-4 * np.log(kept) * STEP**2))
