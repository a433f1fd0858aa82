"""The decision-directed finish: once most pixels are near their true level, learn from those levels.

The paper stops at the least dispersion, and suggests it as a start for such a method.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from unsmear.numerics.descent import DataTerm, projected_descent
from unsmear.numerics.fir import patch_matrix
from unsmear.restorers.cma.dispersion import supervised_filter
from unsmear.restorers.cma.levels import Levels, fault, find_levels

FILTER_ROUNDS = 30
BOX_STEPS = 100


@dataclass(frozen=True)
class Equaliser:
    """A filter of unit sum, the levels in its output, and how badly they fit it."""

    taps: np.ndarray
    levels: Levels
    fault: float


class Training:
    """Part of the image as patches, in which to judge and improve a filter."""

    def __init__(self, image: np.ndarray, size: int) -> None:
        self.shape = image.shape
        patches = patch_matrix(image, size, np.nonzero(np.ones(image.shape)))
        self.mean = float(patches.mean())
        self.patches = patches - self.mean

    def output(self, taps: np.ndarray) -> np.ndarray:
        return (self.patches @ taps + self.mean).reshape(self.shape)

    def judge(self, taps: np.ndarray, count: int | None) -> Equaliser:
        taps = taps / taps.sum()
        levels = find_levels(self.output(taps), count)
        return Equaliser(taps, levels, fault(self.output(taps), levels))

    def improve(
        self, start: Equaliser, count: int | None, checkpoint: Callable[[], None]
    ) -> Equaliser:
        """Refit the filter to its own rounded output, as if that were the sharp image."""
        taps, levels = start.taps, start.levels
        for _ in range(FILTER_ROUNDS):
            checkpoint()
            decided = levels.nearest(self.output(taps))
            if np.ptp(decided) == 0:
                return start
            taps = supervised_filter(self.patches, decided.ravel())
            taps /= taps.sum()
            levels = levels.refitted(self.output(taps))
        return self.judge(taps, count)


def within_levels(
    image: np.ndarray,
    psf: np.ndarray,
    levels: Levels,
    missing: np.ndarray | None,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """The image between the lowest and highest level that best explains the data."""
    term = DataTerm((image - levels.lowest) / (levels.highest - levels.lowest), psf, missing)
    for estimate in islice(
        projected_descent(term.data, term.gradient, lambda x: x.clip(0, 1)), BOX_STEPS
    ):
        checkpoint()
        unit = estimate[term.frame.inside]
    return levels.lowest + unit * np.float32(levels.highest - levels.lowest)
