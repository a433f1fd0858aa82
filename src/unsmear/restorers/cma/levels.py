"""Find evenly spaced grey levels in an image whose blur is partly undone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, special

MOST_LEVELS = 64


@dataclass(frozen=True)
class Levels:
    """`count` levels, from `lowest` in steps of `step`."""

    count: int
    lowest: float
    step: float

    @property
    def highest(self) -> float:
        return self.lowest + (self.count - 1) * self.step

    def index(self, values: np.ndarray) -> np.ndarray:
        return np.clip(np.round((values - self.lowest) / self.step), 0, self.count - 1)

    def nearest(self, values: np.ndarray) -> np.ndarray:
        return self.lowest + self.step * self.index(values)

    def clarity(self, values: np.ndarray) -> float:
        """1 if all `values` lie on a level, and 0 if they are spread evenly between."""
        return float(np.cos(2 * np.pi * (values - self.lowest) / self.step).mean())

    def expected(self, values: np.ndarray, clarity: float) -> np.ndarray:
        """The mean level that each value may have come from, given the scatter that `clarity` implies.

        Clear levels are rounded to, and unclear ones are only kept within range.
        """
        variance = -np.log(np.clip(clarity, 1e-3, 0.99)) / (2 * np.pi**2)
        position = np.clip((values - self.lowest) / self.step, 0, self.count - 1)
        below = np.floor(position)
        upward = special.expit((position - below - 0.5) / variance)
        return self.lowest + self.step * np.minimum(below + upward, self.count - 1)

    def refitted(self, values: np.ndarray) -> "Levels":
        """The levels moved to the values that they are nearest to."""
        index = self.index(values)
        if np.ptp(index) == 0:
            return self
        return self.through(index, values)

    def through(self, index: np.ndarray, values: np.ndarray) -> "Levels":
        """The levels that best turn the level numbers `index` into `values`."""
        step = np.mean((index - index.mean()) * values) / index.var()
        return Levels(self.count, float(values.mean() - step * index.mean()), float(step))


def drift(image: np.ndarray, levels: Levels) -> float:
    """How far whole neighbourhoods lie from their levels, in steps.

    About 0.1 for levels that fit by chance, and more for too few. Noise adds little to it.
    """
    return (
        float(np.sqrt(np.mean(ndimage.uniform_filter(image - levels.nearest(image), 3) ** 2)))
        / levels.step
    )


def fault(image: np.ndarray, levels: Levels) -> float:
    """The drift, with a price on each level, since enough of them fit anything."""
    return drift(image, levels) * levels.count**0.5


def find_levels(image: np.ndarray, count: int | None) -> Levels:
    """Of the combs that match the histogram, the one with least fault. `count` fixes its teeth."""
    values = image.ravel()
    low, high = np.quantile(values, [0.005, 0.995])
    span = float(high - low) or 1.0
    bins, padded = 1024, 2**14
    histogram = np.histogram(values, bins, (low - span / 2, high + span / 2))[0]
    # The square root keeps one crowded level, such as the paper under text, from deciding alone.
    strength = np.abs(fft.rfft(np.sqrt(histogram), padded))
    gaps = fft.rfftfreq(padded) * bins / 2  # how many steps fit in the span
    fewest, most = (count - 1, count - 1) if count else (1, MOST_LEVELS - 1)
    strength *= (gaps >= 0.97 * fewest) & (gaps <= 1.05 * most + 1)
    peaks = np.flatnonzero((strength == ndimage.maximum_filter1d(strength, 9)) & (strength > 0))
    strongest = peaks[np.argsort(-(strength * gaps**0.25)[peaks])[:2]]
    # A comb also matches at a half or a third of the true step.
    trials = {gaps[peak] / k for peak in strongest for k in (1, 2, 3, 4)}
    combs = [_comb(values, span / n, count) for n in sorted(trials) if n >= 0.97 * fewest]
    return min(combs, key=lambda levels: fault(image, levels))


def _comb(values: np.ndarray, step: float, count: int | None) -> Levels:
    some = values[::5]
    anchor = np.angle(np.exp(2j * np.pi * some / step).mean()) / (2 * np.pi) * step
    index = np.round((some - anchor) / step).astype(int)
    population = np.bincount(index - index.min(), minlength=count or 0)
    if count is None:
        # Overshoot at edges puts a few pixels beyond the true levels.
        usual = np.median(population[population > 0.002 * some.size])
        first, last = np.flatnonzero(population > min(0.25 * usual, 0.02 * some.size))[[0, -1]]
        count = max(int(last - first + 1), 2)
    else:
        first = np.argmax(np.convolve(population, np.ones(count), "valid"))
    return Levels(count, float(anchor + (index.min() + first) * step), float(step)).refitted(some)
