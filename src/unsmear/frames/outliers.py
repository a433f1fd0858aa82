"""Find what only one frame shows: cosmic rays, hot pixels, satellites and aircraft.

A frame is compared with the median of a few, which is first given the frame's own blur.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from unsmear.frames.bands import Band, filled
from unsmear.frames.exposures import Exposure
from unsmear.frames.placement import Placement
from unsmear.frames.series import Frame, Series
from unsmear.numerics.interpolation import CUBIC, enlarged
from unsmear.numerics.robust import robust_fit, scatter

# The median is taken of this many frames, all of which are in memory at once.
MOST_FRAMES = 7
# The smoothings of the median, as σ in pixels, whose differences make up another blur.
SIGMAS = (0.8, 1.6, 3.2, 6.4)
# An outlier reaches the first of these multiples of the noise, and extends as far as the second.
SURE, FRINGE = 5.0, 2.0
# A trail is sought after smoothing by this σ, and this many pixels from the border.
TRAIL_SIGMA, RIM = 2.0, 10
# Beside sharp detail a frame may miss by this share of it, or by this many times what most do.
LEAST_SLACK, SLACK = 0.15, 3.0
MOST_POINTS = 20_000
# The sky may differ over blocks of this length, as under thin cloud.
SKY_BLOCK = 32
PLANE = (-2, -1)


def levelled(frame: Frame, exposure: Exposure, number: int, band: Band) -> np.ndarray:
    """A band of a frame, on its own grid, with the reference frame's sky and transparency."""
    values, levels = band.of(frame.pixels), exposure.levels[number]
    places = exposure.placed.of_band(band).inverse.places(values.shape)
    return (values - levels.ground(places, values.shape)) / np.float32(levels.transparency)


@dataclass(frozen=True)
class Median:
    """A band's median over a few frames, and the `count` of them at each pixel. Of two, the lower."""

    values: np.ndarray
    count: np.ndarray

    @classmethod
    def of_bands(
        cls, series: Series, exposures: Sequence[Exposure], reference: int
    ) -> list["Median"]:
        """Of the sharpest frame in each stretch of the night, since a blur is easier added than undone."""
        lengths = {one.number: one.length or np.inf for one in exposures if one.number != reference}
        parts = [part for part in np.array_split(list(lengths), MOST_FRAMES - 1) if len(part)]
        some = [min(np.roll(part, -(len(part) // 2)), key=lengths.__getitem__) for part in parts]
        chosen = {one.number: one for one in exposures if one.number in (reference, *some)}
        stacks: list[list[np.ndarray]] = [[] for _ in series.bands]
        for frame in series.frames(list(chosen)):
            for number, band in enumerate(series.bands):
                values = levelled(frame, chosen[frame.number], number, band)
                placed = chosen[frame.number].placed.of_band(band)
                known = placed.share(~np.isnan(values), values.shape) > 0.5
                moved = placed.fetch(filled(values), values.shape, CUBIC)
                stacks[number].append(np.where(known, moved, np.nan))
        return [cls._of(np.array(stacks.pop(0))) for _ in series.bands]

    @classmethod
    def _of(cls, stack: np.ndarray) -> "Median":
        stack.sort(axis=0)
        count = np.isfinite(stack).sum(axis=0, dtype=np.int8)
        middle = np.array([(count - 1) // 2, np.where(count == 2, 0, count // 2)])
        return cls(filled(np.take_along_axis(stack, middle, 0).mean(axis=0)), count)

    def cleaned(
        self, values: np.ndarray, placed: Placement, noise: float, gain: float
    ) -> tuple[np.ndarray, int]:
        """`values` with what the median predicts for their holes and outliers, and how many of those."""
        shape, back = values.shape, placed.inverse
        median, known = back.fetch(self.values, shape), ~np.isnan(values)
        two, three = (known & (back.share(self.count >= n, shape) > 0.99) for n in (2, 3))
        if not two.any():
            return filled(values), 0
        predicted, slack = _predicted(median, values, two)
        left = np.where(two, values - predicted, 0)
        left = np.where(two, left - _ground(left), 0)
        noise = max(noise, scatter(left[two]))
        light = np.maximum(predicted - np.median(median[..., ::4, ::4]), 0)
        growth = np.sqrt(1 + gain * light / np.float32(noise**2))
        # A few photons have a longer tail than a Gaussian.
        excess = (np.where(three, np.abs(left), left) - slack - 3 * gain) / (noise * growth)
        wild = _grown(excess > SURE, excess > FRINGE)
        smooth = _smooth(np.where(wild | ~three, 0, left), TRAIL_SIGMA)
        usual = max(scatter(smooth[three]), noise / (2 * np.pi**0.5 * TRAIL_SIGMA))
        excess = (smooth - slack / 2) / (usual * growth)
        # Near the border, worse seeing brings in the light of stars that lie beyond it.
        inner = ndimage.minimum_filter(three, 2 * RIM + 1, mode="constant", axes=PLANE)
        trails = _grown(inner & (excess > SURE), excess > FRINGE)
        wild |= ndimage.maximum_filter(trails, 3, axes=PLANE) & two
        inside = back.covers(shape, shape)
        mended = filled(np.where(wild | (~known & inside), predicted, values))
        return mended, int(np.count_nonzero(wild))


def _predicted(
    median: np.ndarray, values: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `median` with the blur of the frame's `values`, and by how much that may miss."""
    copies = [_smooth(median, sigma) for sigma in SIGMAS]
    detail = np.abs(copies[0] - copies[2])
    floor = 4 * np.quantile(detail[..., ::3, ::3], 0.25)
    clear = np.flatnonzero(usable & (detail > 2 * floor))
    near = np.maximum(ndimage.maximum_filter(detail, 5, axes=PLANE) - floor, 0)
    near += np.maximum(np.abs(copies[2] - copies[3]) - floor / 4, 0)
    if clear.size < 50:
        return median, near
    down, across = np.gradient(copies[0], axis=PLANE)
    terms = [finer - coarser for finer, coarser in pairwise(copies)]
    terms += [*np.gradient(down, axis=PLANE), np.gradient(across, axis=-1)]
    at = clear[:: clear.size // MOST_POINTS + 1]
    sampled, left = np.array([term.flat[at] for term in terms], float), (values - median).flat[at]
    weights = robust_fit(sampled, left, 0.1 * near.flat[at])[0]
    misses = np.abs(left - weights @ sampled) / near.flat[at]
    bright = near.flat[at] >= np.quantile(near.flat[at], 0.8)
    slack = max(LEAST_SLACK, SLACK * float(np.quantile(misses[bright], 0.95)))
    change = sum(np.float32(weight) * term for weight, term in zip(weights, terms, strict=True))
    # A much sharper frame has higher peaks than these few terms can give a star.
    return median + change, slack * near + np.maximum(change, 0)


def _smooth(values: np.ndarray, sigma: float) -> np.ndarray:
    return np.asarray(ndimage.gaussian_filter(values, sigma, truncate=3, axes=PLANE))


def _ground(values: np.ndarray) -> np.ndarray:
    """The medians of blocks, joined smoothly."""
    size = min(SKY_BLOCK, *values.shape[-2:])
    rows, columns = (n // size for n in values.shape[-2:])
    blocks = values[..., : rows * size, : columns * size].reshape(-1, rows, size, columns, size)
    medians = np.median(blocks[:, :, ::2, :, ::2], axis=(2, 4))
    return enlarged(medians, values.shape, 0.5 / size - 0.5, 1 / size).reshape(values.shape)


def _grown(seeds: np.ndarray, fringe: np.ndarray) -> np.ndarray:
    """The parts of `fringe` that hold one of the `seeds`."""
    if not seeds.any():
        return seeds
    labels, count = ndimage.label(fringe, np.ones((3,) * seeds.ndim))
    kept = np.zeros(count + 1, bool)
    kept[labels[seeds]] = True
    return np.asarray(kept[labels])
