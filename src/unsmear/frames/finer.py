"""Solve for the sum on a finer grid, which dithered frames sample between each other's pixels.

It is the image that, through each frame's blur and sampling, comes nearest to them all. Unlike
drizzling, that adds no blur. What the dithers leave open stays as the enlarged sum has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import linalg

from unsmear.core.context import Context
from unsmear.frames.bands import Band
from unsmear.frames.matching import Matching
from unsmear.frames.placement import Placement
from unsmear.frames.spreading import Crew

STEPS = 8
# The weight of the enlarged sum, beside that of the frames.
# It rises with this power of the frequency, to match theirs at the finest period. There the frames
# differ by more than the scene does, which would draw a chequerboard about each bright star.
PULL, PULL_POWER = 0.03, 6
# Light that is smoother than this σ is the same in every frame, and is kept out of the solve.
SMOOTH = 6.0


@dataclass(frozen=True)
class Finer:
    """One band, `scale` times finer. `smooth` is its broad light on the reference frame's grid."""

    scale: int
    matching: Matching
    smooth: np.ndarray
    enlarging: Placement

    @classmethod
    def of(cls, scale: int, matching: Matching, median: np.ndarray, band: Band) -> "Finer":
        smooth = ndimage.gaussian_filter(median, SMOOTH, axes=(-2, -1))
        return cls(scale, matching, smooth, Placement().of_band(band, scale))

    def of_frame(self, which: int, values: np.ndarray) -> np.ndarray:
        """The spectrum of a frame's pull on the image."""
        back = self.enlarging.matrix @ self.matching.places[which].inverse.matrix
        smooth = Placement(back, -self.matching.places[which].deeper)
        return self._spread(which, values - smooth.fetch(self.smooth, values.shape))

    def solved(
        self, coarse: np.ndarray, coverage: np.ndarray, pulls: np.ndarray, crew: Crew, run: Context
    ) -> np.ndarray:
        """From the `coarse` sum and its `coverage`, and the sum of all frames' `pulls`."""
        grid, steps = self.matching.grid, iter(np.linspace(0, 1, STEPS + 2))
        start = self.enlarging.fetch(coarse - self.smooth, grid.shape)
        covered = ndimage.uniform_filter(self.repeated(coverage), 5, axes=(-2, -1))
        covered = np.maximum(covered, self.matching.weights.mean())

        def normal(image: np.ndarray) -> np.ndarray:
            run.step(next(steps, 1.0))
            work = partial(self._normal, grid.forward(image.reshape(grid.shape), False))
            spectra = crew.share(
                work, range(len(self.matching.places)), Context(cancelled=run.cancelled)
            )
            return grid.back(reduce(np.add, spectra)).ravel()

        def operator(apply: Any) -> Any:
            return linalg.LinearOperator((start.size,) * 2, apply, dtype=np.float32)

        left, weights = grid.back(pulls).ravel() - normal(start), covered.ravel()
        pull = PULL + (2 * np.hypot(*grid.frequencies[-2:])) ** PULL_POWER

        def pulled(image: np.ndarray) -> np.ndarray:
            held = grid.back(pull * grid.forward(image.reshape(grid.shape), False))
            return normal(image) + held.ravel()

        change = linalg.cg(
            operator(pulled), left, maxiter=STEPS, M=operator(lambda image: image / weights)
        )[0]
        return np.asarray(
            self.enlarging.fetch(self.smooth, grid.shape) + start + change.reshape(grid.shape)
        )

    def repeated(self, values: np.ndarray) -> np.ndarray:
        """With each of the frame's pixels as a block of finer ones."""
        blocks = values.repeat(self.scale, -2).repeat(self.scale, -1)
        short = np.subtract(self.matching.grid.shape, blocks.shape).clip(0)
        whole = np.pad(blocks, [(0, n) for n in short], "edge")
        return np.asarray(whole[tuple(map(slice, self.matching.grid.shape))])

    def _normal(self, spectrum: np.ndarray, some: Sequence[int], run: Context) -> Any:
        total: Any = 0
        for which in some:
            run.step()
            blurred = self.matching.grid.back(spectrum * self.matching.filter(which))
            seen = self.matching.places[which].inverse.fetch(blurred, self.smooth.shape)
            total = total + self._spread(which, seen)
        return total

    def _spread(self, which: int, values: np.ndarray) -> np.ndarray:
        grid, back = self.matching.grid, self.matching.places[which].inverse
        weight = (
            self.scale**2 * self.matching.weights[which] * back.covers(grid.shape, values.shape)
        )
        spread = back.spread(weight * values, grid.shape)
        return np.asarray(grid.forward(spread, False) * self.matching.filter(which).conj())
