"""Find and fit every star in a plane, in rounds that uncover the fainter ones (as in Stetson 1987).

Every decision rests on a source's own surroundings, so tiles agree.
"""

import math

import numpy as np
from scipy import ndimage, spatial

from unsmear.core.context import Context
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.psf.stars import loops
from unsmear.psf.stars.loops import (
    ACROSS,
    ALONG,
    FLUX,
    FLUX_ERROR,
    FREE_SIZE,
    MISFIT,
    ROUGH,
    SIZE,
    SIZE_ERROR,
    SLACK,
    WIDTH,
)
from unsmear.psf.stars.profile import Profile

ROUNDS = 3
# A source stands this many deviations above the noise, and above the clutter around it. Noise alone
# passes that about once in four million pixels.
DETECTION = 5.0
# The mean of log(|z| + 0.3) for a normal z, and the widths of a star over which it is taken.
LOG_OF_NOISE, CLUTTER_WIDTHS = -0.052, 12
# The share of a star's light by which the PSF may be wrong in any pixel.
PSF_ERROR = 0.02
# The expected change in the covariance of a star, and of something wider, over the PSF's.
STAR_SLACK, WIDE_SLACK = 0.08, 0.7
# A source that leaves more than this share of its light unexplained is no star.
MOST_MISFIT = 0.25
NONE = np.empty(0)


class Catalogue:
    """The sources of a plane, with fluxes in units of its noise.

    A source is a star unless its variance exceeds the PSF's by clearly more than the share
    `tolerance`, or falls short of it by as much.
    """

    def __init__(
        self,
        image: np.ndarray,
        context: Context,
        profile: Profile,
        tolerance: float,
        rounds: int = ROUNDS,
    ) -> None:
        assert context.detector is not None
        seen, self.profile, self._tolerance = context.detector, profile, tolerance
        self.unit = np.float32(math.sqrt(seen.dark_variance))
        self.data = (image - np.float32(seen.dark)) / self.unit
        self.gain = seen.gain / float(self.unit)
        self._origin, self._width = (
            np.array(context.origin or (0, 0)),
            float(np.median(profile.widths)),
        )
        level = ndimage.uniform_filter(self.data, int(5 * self._width) | 1)
        self.variance = 1 + np.float32(self.gain) * np.maximum(level, 0, out=level)
        if context.extra_variance is not None:
            more = context.extra_variance / self.unit / self.unit
            self.variance = np.maximum(self.variance + more, np.float32(0.1))
        self._usable = self.variance.copy()
        if context.missing is not None:
            self._usable[context.missing] = 0
        self._missing = context.missing
        if context.saturation is not None:
            self._usable[image >= context.saturation] = 0
        self.sources, self.model = np.empty((0, loops.COLUMNS)), np.zeros(image.shape, np.float32)
        self._filter = _StarFilter(image.shape, self._width)
        for done in range(rounds):
            context.step()
            self._look()
            self._add(self._detected())
            self._fit()
            if done < rounds - 1:
                self._split_pairs()
        self._fit()

    @staticmethod
    def reach(width: float) -> int:
        """How far the sources within a region depend on the pixels beyond it."""
        return math.ceil((CLUTTER_WIDTHS / 2 + 4) * width) + 12

    @property
    def wide(self) -> np.ndarray:
        size, error = self.sources[:, FREE_SIZE], self.sources[:, SIZE_ERROR]
        stretched = np.hypot(*self.sources[:, [ALONG, ACROSS]].T) / _spread(self.sources)
        misfit = max(MOST_MISFIT, 0.85 * self._tolerance)
        odd = (self.sources[:, MISFIT] > misfit) | (stretched > 2 * self._tolerance)
        return (size > np.hypot(self._tolerance, 2 * error)) | odd

    @property
    def narrow(self) -> np.ndarray:
        size, error = self.sources[:, FREE_SIZE], self.sources[:, SIZE_ERROR]
        return size < -(0.15 + self._tolerance + 3 * error)

    def light(self, sources: np.ndarray) -> np.ndarray:
        canvas = np.zeros(self.data.shape, np.float32)
        loops.stamp(canvas, self.profile.tables, self._mixes(sources), sources, NONE)
        return canvas

    def overlaps(self, sources: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The inner product of each source's light with `image`."""
        sums = np.zeros(len(sources))
        loops.stamp(image, self.profile.tables, self._mixes(sources), sources, sums)
        return sums

    def pixels(self, sources: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of the pixel in which each source lies, or of the nearest."""
        places = np.clip(np.round(sources[:, :2]), 0, np.array(self.data.shape) - 1)
        return tuple(places.astype(np.intp).T)

    def _mixes(self, sources: np.ndarray) -> np.ndarray:
        return self.profile.at(sources[:, :2] + self._origin)[0]

    def _look(self) -> None:
        """Filter what the sources so far leave, and measure its clutter over that of noise."""
        self._heights = self._filter(self.data - self.model)
        self._clearness = self._heights / (np.sqrt(self.variance) * np.float32(self._filter.noise))
        logs = np.log(np.abs(self._clearness) + np.float32(0.3))
        self._logs = ndimage.uniform_filter(logs, int(CLUTTER_WIDTHS * self._width + 8) | 1)

    def _clutter(self, at: tuple[np.ndarray, ...]) -> np.ndarray:
        # The geometric mean, which a few sources hardly raise, rises more slowly than the scatter.
        return np.maximum(1.55 * (np.exp(self._logs[at] - LOG_OF_NOISE) - 1) + 1, 1)

    def _detected(self) -> np.ndarray:
        at = np.nonzero(self._clearness > DETECTION)
        places, last = np.transpose(at), np.array(self.data.shape) - 1
        heights, found = self._heights[at], self._clearness[at] > DETECTION * self._clutter(at)
        nearby = np.zeros(len(places), np.float32)
        for step in np.indices((3, 3)).reshape(2, -1).T - 1:
            found &= heights >= self._heights[tuple((places + step).clip(0, last).T)]
            ring = places + np.round(step * self._width).astype(int)
            nearby = np.maximum(nearby, self.model[tuple(ring.clip(0, last).T)])
        # The errors of the PSF leave ghosts beside a bright star.
        found &= heights > 0.15 * self.model[at] + 0.04 * nearby
        if self._missing is not None:
            found &= ~self._missing[at]
        new = np.zeros((np.count_nonzero(found), loops.COLUMNS))
        new[:, :2], new[:, SLACK] = places[found], STAR_SLACK
        for axis, step in enumerate(np.eye(2, dtype=int)):
            a, b, c = (
                self._heights[tuple((places[found] + n * step).clip(0, last).T)] for n in (-1, 0, 1)
            )
            new[:, axis] += (a - c) / np.minimum(2 * (a - 2 * b + c), -1e-6)
        new[:, WIDTH] = self.profile.at(new[:, :2] + self._origin)[1]
        new[:, FLUX] = heights[found] * 1.4 * new[:, WIDTH] ** 2
        return new

    def _add(self, new: np.ndarray) -> None:
        if len(self.sources) and len(new):
            gaps = spatial.KDTree(self.sources[:, :2]).query(new[:, :2])[0]
            new = new[gaps > np.maximum(0.75 * new[:, WIDTH], 1.2)]
        self.sources = np.concatenate([self.sources, new])
        self.model += self.light(new)

    def _fit(self) -> None:
        """Two sweeps, the brightest first. Then drop what is not there."""
        self.sources = sources = self.sources[np.argsort(-self.sources[:, FLUX], kind="stable")]
        at, mixes = self.pixels(sources), self._mixes(sources)
        clutter = self._clutter(at)
        beyond = np.sqrt(self.variance[at] * np.maximum(clutter**2 - 1.3, 0))
        sources[:, ROUGH] = 0.05 + 4 * self._filter.noise * beyond
        for _ in range(2):
            noise = (self.gain, min(max(PSF_ERROR, (self._tolerance - 0.15) / 3), 0.08))
            loops.sweep(
                self.data, self.model, self._usable, noise, self.profile.tables, mixes, sources
            )
            sources[:, SLACK] = np.where(
                self.wide, WIDE_SLACK, max(STAR_SLACK, self._tolerance / 2)
            )
        kept = sources[:, FLUX] > 3 * sources[:, FLUX_ERROR]
        kept &= (np.abs(sources[:, :2] - np.transpose(self.pixels(sources))) < 2).all(axis=1)
        merged = spatial.KDTree(sources[:, :2]).query_pairs(
            0.35 * self._width, output_type="ndarray"
        )
        kept[merged.max(axis=1, initial=0)] = False
        self.sources = sources[kept]
        self.model = self.light(self.sources)

    def _split_pairs(self) -> None:
        """Make two stars of a source that is too long, but no wider than one."""
        sources, spread = self.sources, _spread(self.sources)
        longer = np.hypot(sources[:, ALONG], sources[:, ACROSS])
        pair = (
            self.wide & (np.abs(sources[:, SIZE] - longer) < 0.3 * longer) & (longer > 0.1 * spread)
        )
        pair &= (sources[:, SIZE_ERROR] < 0.1) & (sources[:, MISFIT] < MOST_MISFIT)
        turn = np.arctan2(sources[pair, ACROSS], sources[pair, ALONG]) / 2
        apart = np.sqrt(2 * longer[pair]) * np.array([np.cos(turn), np.sin(turn)])
        halves = np.concatenate([sources[pair]] * 2)
        halves[:, :2] += np.concatenate([apart.T, -apart.T])
        halves[:, FLUX] /= 2
        halves[:, [ALONG, ACROSS, SIZE]], halves[:, SLACK] = 0, STAR_SLACK
        self.model += self.light(halves) - self.light(sources[pair])
        self.sources = np.concatenate([sources[~pair], halves])


def _spread(sources: np.ndarray) -> np.ndarray:
    return (np.maximum(sources[:, WIDTH], loops.SMALLEST) / 2.355) ** 2


class _StarFilter:
    """Gives the height of a star, and nothing for a slope. `noise` is what it passes of white noise."""

    def __init__(self, shape: tuple[int, ...], width: float) -> None:
        sigma = max(width / 2.355, 0.5)
        radius = math.ceil(5.5 * sigma)
        squares = ((np.indices((2 * radius + 1,) * 2) - radius) ** 2).sum(axis=0) / (2 * sigma**2)
        star, ground = np.exp(-squares), np.exp(-squares / 4)
        kernel = star - ground * star.sum() / ground.sum()
        kernel /= (kernel * star).sum()
        self.noise, self._frame = float(np.linalg.norm(kernel)), Frame(shape, (radius,) * 2, True)
        self._blur = Convolution.of(kernel, self._frame.transform)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        return self._blur(self._frame.pad(image))[self._frame.inside]
