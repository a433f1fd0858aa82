"""How wide the brightest peaks of a stack are. No structure is narrower than the PSF, and a small spot is as wide."""

import numpy as np
from scipy import ndimage

from unsmear.measure.points import FWHM_PER_SIGMA

# So many peaks are measured, if they have this share of the highest one's height.
MOST_PEAKS, LEAST_HEIGHT = 12, 0.3
# The stack is smoothed by this share of the widths that are expected, and followed this many of them from a peak.
SMOOTHING, REACH = 0.5, 3.0
DIRECTIONS, SAMPLES = 6, 31


def peak_widths(stack: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """A row for each peak: its FWHM along Z, and its least and greatest across.

    They are shares of the `expected` FWHM along Z and across.
    """
    sigma = np.repeat(expected, (1, 2)) / FWHM_PER_SIGMA
    smooth = ndimage.gaussian_filter(stack, SMOOTHING * sigma)
    band = smooth - ndimage.gaussian_filter(smooth, 2 * sigma * (0, 1, 1))
    tops = band == ndimage.maximum_filter(band, 2 * np.ceil(2 * sigma).astype(int) + 1)
    places = np.argwhere(tops[2:-2, 3:-3, 3:-3]) + np.array([2, 3, 3])
    heights = band[tuple(places.T)]
    order = np.argsort(-heights, kind="stable")[:MOST_PEAKS]
    places = places[order[heights[order] > LEAST_HEIGHT * heights.max(initial=0)]]

    turns = np.arange(DIRECTIONS) * np.pi / DIRECTIONS
    ways = np.vstack([(1, 0, 0), np.stack([0 * turns, np.sin(turns), np.cos(turns)], axis=1)])
    distances, step = np.linspace(0, REACH, SAMPLES, retstep=True)
    rays = (ways * FWHM_PER_SIGMA * sigma).T[:, None, :, None] * distances
    starts = places.T[:, :, None, None]
    profiles = np.mean(
        [
            ndimage.map_coordinates(smooth, starts + r, order=1, mode="nearest")
            for r in (rays, -rays)
        ],
        axis=0,
    )
    profiles -= profiles[:, 1:, -SAMPLES // 5 :].mean(axis=2).min(axis=1)[:, None, None]
    falling = np.minimum.accumulate(profiles / np.maximum(profiles[..., :1], 1e-30), axis=2)
    # Samples near the half height count in part, so that the width is finer than their step.
    widths = step * (2 * np.clip(8 * (falling - 0.5) + 0.5, 0, 1).sum(axis=2) - 1)
    widths = np.sqrt(np.maximum(widths**2 - SMOOTHING**2, 0.04))
    return np.stack([widths[:, 0], widths[:, 1:].min(axis=1), widths[:, 1:].max(axis=1)], axis=1)
