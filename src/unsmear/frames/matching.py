"""The filters that sum the frames without loss (Zackay and Ofek 2017).

A frame is filtered with its own PSF, and the weighted sum is whitened. If the noise is even, that one
image and its one PSF say all that the frames do. A last, mild filter gives it a PSF that the
restorers can follow, and loses nothing either.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from unsmear.frames.bands import Band
from unsmear.frames.blurs import Blur, Seeing
from unsmear.frames.exposures import Exposure
from unsmear.frames.grid import Grid
from unsmear.frames.placement import Placement

# Every PSF has this share of its light in one pixel, so that frames count alike where none has signal.
POINT = 1e-3
# One frame that is far sharper than the rest must not raise the noise by more than this.
MOST_GAIN = 2.5


@dataclass(frozen=True)
class Matching:
    """One band on a grid: where each frame lies on it, and its weight and blur. Weights sum to 1."""

    grid: Grid
    places: Sequence[Placement]
    weights: np.ndarray
    blurs: Sequence[Blur] | None

    @classmethod
    def of(
        cls,
        exposures: Sequence[Exposure],
        blurs: Sequence[Blur] | None,
        number: int,
        band: Band,
        grid: Grid,
        scale: int = 1,
    ) -> "Matching":
        places = [one.placed.of_band(band, scale) for one in exposures]
        noises = np.array([one.noise(number) for one in exposures])
        weights = (noises.min() / noises) ** 2 if np.isfinite(noises).any() else noises**0
        if blurs is not None:
            blurs = [b.on(band.step * p.matrix[:2, :2]) for b, p in zip(blurs, places, strict=True)]
        return cls(grid, places, (weights / weights.sum()).astype(np.float32), blurs)

    @cached_property
    def blur(self) -> Blur:
        """That of the sum: a mean of the frames', in which the sharper count for more."""
        blurs: Any = self.blurs
        return type(blurs[0]).mean(blurs, self.weights)

    def filter(self, which: int) -> np.ndarray:
        """A frame's transfer function over the ideal sum's. Its conjugate filters the frame."""
        if self.blurs is None:
            return np.ones((1,) * len(self.grid.shape), np.float32)
        return np.asarray(self._own(self.blurs[which]) / self._ideal)

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """The ideal sum, as it is with that `blur`. Undersampled stars would ring, and are left."""
        if self.blurs is None or (isinstance(self.blur, Seeing) and self.blur.is_undersampled):
            return values
        level, change = values.mean(), np.abs(self._own(self.blur) / self._ideal)
        change = np.minimum(change, MOST_GAIN) if isinstance(self.blur, Seeing) else change
        return level + self.grid.back(self.grid.forward(values - level) * change)

    @cached_property
    def _ideal(self) -> np.ndarray:
        """The ideal sum's transfer function. Any phase would do, so it has that of the `blur`."""
        assert self.blurs is not None
        each = zip(self.weights, self.blurs, strict=True)
        power = sum(weight * np.abs(self._own(blur)) ** 2 for weight, blur in each)
        size = np.sqrt(np.maximum(power, np.float32(POINT**2 / 100)))
        if isinstance(self.blur, Seeing):
            return np.asarray(size)
        return np.asarray(size * np.exp(1j * np.angle(self._own(self.blur))), np.complex64)

    def _own(self, blur: Blur) -> np.ndarray:
        return (1 - POINT) * blur.transfer(self.grid) + np.float32(POINT)
