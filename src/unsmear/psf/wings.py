"""The faint outer parts of a bead in a stack. They hold most of a widefield PSF's light, and lie in the noise."""

import itertools

import numpy as np
from scipy import ndimage

from unsmear.measure.noise import finest_detail

# The Gaussians, in pixels across, that part the PSF into octaves.
OCTAVES = (0, 0.7, 1.4, 2.8, 5.6)
# The wings end where the broadest of those falls below this many times its noise.
SIGNIFICANT = 3.0


def dark_level(cutout: np.ndarray, own: np.ndarray, centre: np.ndarray, depth: float) -> float:
    """Haze fills a cone, so the darkest voxels are those far from the axis and within the `depth` of focus."""
    lines = (np.arange(n) - at for n, at in zip(cutout.shape, centre, strict=True))
    heights, rows, columns = np.ix_(*lines)
    level = own & (np.abs(heights) <= depth / 2 + 0.5)
    radius = np.broadcast_to(np.hypot(rows, columns), cutout.shape)[level]
    values = cutout[level][radius >= np.quantile(radius, 0.9)]
    return float(np.clip(values, *np.quantile(values, [0.02, 0.98])).mean())


def denoised(psf: np.ndarray) -> np.ndarray:
    """Each octave is kept where it stands above the noise. So the core stays, and the wings are smoothed."""
    # For Gaussian noise, the median absolute value is 0.6745 σ.
    noise = float(np.median(np.abs(finest_detail(psf)))) / 0.6745
    impulse = np.zeros((9, 49, 49))
    impulse[4, 24, 24] = 1

    def smoothed(image: np.ndarray) -> list[np.ndarray]:
        return [ndimage.gaussian_filter(image, (min(s / 4, 0.7), s, s)) for s in OCTAVES]

    levels, responses = smoothed(psf), smoothed(impulse)
    kept = levels[-1].copy()
    for (fine, coarse), pair in zip(*map(itertools.pairwise, (levels, responses)), strict=True):
        chance = noise**2 * np.sum((pair[0] - pair[1]) ** 2)
        power = ndimage.uniform_filter((fine - coarse) ** 2, (3, 5, 5))
        kept += (fine - coarse) * np.clip(1 - 3 * chance / (np.abs(power) + 1e-30), 0, 1)
    # Around a compact PSF there is only noise, and the half of that which is positive would add up.
    lit = levels[-1] > SIGNIFICANT * noise * np.linalg.norm(responses[-1])
    lit = ndimage.binary_propagation(levels[1] == levels[1].max(), mask=lit)
    return np.maximum(kept, 0) * lit
