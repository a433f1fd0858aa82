"""Sum exposures on the reference frame's grid. Only their differences from the median are summed,
so that where a frame ends it leaves no step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.frames.bands import filled
from unsmear.frames.exposures import Exposure
from unsmear.frames.finer import Finer
from unsmear.frames.matching import Matching
from unsmear.frames.outliers import Median, levelled
from unsmear.frames.series import Series
from unsmear.frames.spreading import Crew, counted
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.interpolation import LINEAR

# A pixel with less than this share of the lightest frame's weight is unknown.
LEAST_COVERAGE = 0.3
# Whitening raises the finest noise's power by no more than the inverse of this.
LEAST_PASSED = 0.1
# Light is summed without a filter in this square around a saturated pixel, and a trail this long.
BLOOM_SIZE, BLOOM_LENGTH = 5, 16


@dataclass
class Totals:
    """One band's sums over some frames, each by its weight.

    `light` is a spectrum, and `gain` and `passed` are what the filters leave of light and of the
    noise's power. `loudness` is the `coverage`, with each frame counted by the power of its filter.
    `blooms` is the light of saturated stars, which is not in `light`.
    """

    light: Any = 0
    gain: Any = 0
    passed: Any = 0
    coverage: Any = 0
    loudness: Any = 0
    clipped: Any = 0
    blooms: Any = 0
    finer: Any = 0

    def add(self, other: "Totals") -> "Totals":
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)
        return self


@dataclass(frozen=True)
class Summed:
    """A band of the sum, with NaN where no frame has data. Most frames saturate where it is `clipped`."""

    values: np.ndarray
    coverage: np.ndarray
    clipped: np.ndarray


@dataclass(frozen=True)
class BandSum:
    """All that is needed to sum one band."""

    median: Median
    matching: Matching
    finer: Finer | None
    rejects: bool

    def of_frame(
        self, which: int, values: np.ndarray, known: np.ndarray, clipped: np.ndarray | None
    ) -> Totals:
        """The part of the frame that has these clean `values`."""
        grid, placed = self.matching.grid, self.matching.places[which]
        weight, own = self.matching.weights[which], self.matching.filter(which)
        share = weight * placed.share(known, grid.shape)
        at_top: Any = 0
        blooms: Any = 0
        if clipped is not None:
            # A saturated star has hard edges, at which a sinc or a filter would ring.
            whole, values = values, fill_holes(values, _blooms(values, clipped))
            blooms = share * placed.fetch(whole - values, grid.shape, LINEAR)
            at_top = weight * placed.share(clipped, grid.shape)
        light = share * (placed.fetch(values, grid.shape) - self.median.values)
        power = np.abs(own) ** 2
        return Totals(
            light=grid.forward(light) * own.conj(),
            gain=weight * own.conj(),
            passed=weight * power * placed.passed_power(grid.shape, grid.frequencies),
            coverage=share,
            loudness=share * power.mean(),
            clipped=at_top,
            blooms=blooms,
            finer=self.finer.of_frame(which, values) if self.finer else 0,
        )

    def finished(self, totals: Totals, crew: Crew, run: Context) -> Summed:
        grid, weights = self.matching.grid, self.matching.weights
        least = LEAST_COVERAGE * weights[weights > 0].min()
        # Where only the sharpest frames reach, their filters would raise the noise.
        divisor = np.maximum(np.maximum(totals.coverage, totals.loudness), least)
        level = np.float32(np.median(self.median.values))
        spectrum = grid.forward(self.median.values - level) * (totals.gain / totals.gain.flat[0])
        spectrum += grid.forward(grid.back(totals.light) / divisor)
        passed = np.maximum(totals.passed / totals.passed.flat[0], LEAST_PASSED)
        values, coverage = level + grid.back(spectrum / np.sqrt(passed)), totals.coverage
        clipped, blooms = totals.clipped > coverage / 2, totals.blooms / np.maximum(coverage, least)
        if self.finer:
            values = self.finer.solved(values, coverage, totals.finer, crew, run)
            coverage, clipped = self.finer.repeated(coverage), self.finer.repeated(clipped)
            blooms = self.finer.enlarging.fetch(blooms, values.shape, LINEAR)
        values = (self.finer or self).matching.shaped(values)
        return Summed(np.where(coverage < least, np.nan, values + blooms), coverage, clipped)


def _blooms(values: np.ndarray, clipped: np.ndarray) -> np.ndarray:
    """Around the saturated pixels, and the trails along which their charge has spilt."""
    bright = values > (values.max() + np.median(values[..., ::4, ::4])) / 2
    spilt = ndimage.binary_dilation(clipped, iterations=BLOOM_LENGTH, mask=bright)
    return np.asarray(ndimage.maximum_filter(spilt, BLOOM_SIZE, axes=(-2, -1)))


def sum_bands(
    series: Series,
    exposures: Sequence[Exposure],
    bands: Sequence[BandSum],
    crew: Crew,
    run: Context,
) -> tuple[list[Summed], dict[int, int]]:
    """Each band's sum, and the number of pixels that were rejected in each frame."""
    first = 0.5 if bands[0].finer else 1.0
    work = partial(_sum_some, series, exposures, bands)
    shares = crew.share(work, range(len(exposures)), run.part(0, first))
    rejected = {number: count for _, counts in shares for number, count in counts.items()}
    sums, ends = [], np.linspace(first, 1, len(bands) + 1)
    for number, band in enumerate(bands):
        totals = reduce(Totals.add, (share[0][number] for share in shares))
        sums.append(band.finished(totals, crew, run.part(*ends[number : number + 2])))
    return sums, rejected


def _sum_some(
    series: Series,
    exposures: Sequence[Exposure],
    bands: Sequence[BandSum],
    some: Sequence[int],
    run: Context,
) -> tuple[list[Totals], dict[int, int]]:
    totals, rejected = [Totals() for _ in bands], dict[int, int]()
    which_of = {exposures[which].number: which for which in some}
    for frame in counted(series.frames(list(which_of)), len(some), run):
        which, rejected[frame.number] = which_of[frame.number], 0
        exposure = exposures[which]
        for number, (band, summing) in enumerate(zip(series.bands, bands, strict=True)):
            values = levelled(frame, exposure, number, band)
            gain = exposure.gains[number] / exposure.levels[number].transparency
            placed, noise = summing.matching.places[which], exposure.noise(number)
            if summing.rejects:
                clean, count = summing.median.cleaned(values, placed, noise, gain)
            else:
                clean, count = filled(values), 0
            clipped = None if frame.clipped is None else band.of(frame.clipped)
            totals[number].add(summing.of_frame(which, clean, ~np.isnan(values), clipped))
            rejected[frame.number] += count
    return totals, rejected
