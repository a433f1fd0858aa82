"""Each frame's PSF, and the filters that sum the frames without loss (Zackay and Ofek 2017).

A frame is filtered with its own PSF, and the weighted sum is whitened. If the noise is even, that one
image and its one PSF say all that the frames do. A last, mild filter gives it a PSF that the
restorers can follow, and loses nothing either.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from unsmear.frames.bands import Band
from unsmear.frames.exposures import Exposure
from unsmear.frames.placement import Placement
from unsmear.measure.spots import stretch
from unsmear.psf.measure import central

# The core radius of a Moffat with β = 3, over the σ of the Gaussian that fits it best.
CORE = 2.2
# The sum has the mean seeing, in which each frame counts by this power of its sharpness.
KEENNESS = 6.0
# One frame that is far sharper than the rest must not raise the noise by more than this.
MOST_GAIN = 2.5
# Without stars, only the differences in blur are known. The sharpest frame is given this variance.
LEAST_VARIANCE = 2.0
# Every PSF has this share of its light in one pixel, so that frames count alike where none has signal.
POINT = 1e-3
# A filter reaches about this many pixels.
MARGIN = 24


@dataclass(frozen=True)
class Seeing:
    """A Moffat with β = 3. The Gaussian that fits it has this `covariance`."""

    covariance: np.ndarray

    def on(self, matrix: np.ndarray) -> "Seeing":
        """On a grid whose steps this `matrix` takes to the frame's."""
        back = np.linalg.inv(matrix)
        return Seeing(back @ self.covariance @ back.T)

    @classmethod
    def mean(cls, blurs: Sequence["Seeing"], weights: np.ndarray) -> "Seeing":
        """One Moffat again, since a mixture's broad shoulder would be lost on a fit of the stars."""
        covariances = np.array([blur.covariance for blur in blurs])
        shares = weights * np.linalg.det(covariances) ** (-KEENNESS / 4)
        return cls(np.linalg.inv(np.average(np.linalg.inv(covariances), 0, shares)))

    def transfer(self, grid: "Grid") -> np.ndarray:
        (down, across), (a, b, _, c) = grid.frequencies[-2:], self.covariance.astype("f4").ravel()
        square = np.maximum(a * down**2 + 2 * b * down * across + c * across**2, 0)
        x = np.float32(2 * np.pi * CORE) * np.sqrt(square)
        return np.asarray((1 + x + x * x / 4) * np.exp(-x))  # x² K₂(x) / 2, nearly


@dataclass(frozen=True)
class Given:
    """A PSF that the user has, centred and with a sum of 1."""

    psf: np.ndarray

    def on(self, matrix: np.ndarray) -> "Given":
        if np.allclose(matrix, np.eye(2), atol=2e-3):
            return self
        own = np.pad(self.psf, [(0, 0)] * (self.psf.ndim - 2) + [(4, 4)] * 2)
        middle = np.array(own.shape[-2:]) // 2
        reach = np.ceil(np.abs(np.linalg.inv(matrix)) @ (middle - 4)).astype(int)
        placed = Placement(np.vstack([np.c_[matrix, middle - matrix @ reach], [0, 0, 1]]))
        turned = np.maximum(placed.fetch(own, (*own.shape[:-2], *(2 * reach + 1))), 0)
        return Given(turned / turned.sum())

    @classmethod
    def mean(cls, blurs: Sequence["Given"], weights: np.ndarray) -> "Given":
        """It has no negative lobes, as the ideal sum's PSF has where views cross."""
        psfs = [blur.psf for blur in blurs]
        shares = weights * [np.vdot(psf, psf) for psf in psfs]
        reach = np.max([psf.shape for psf in psfs], axis=0) // 2
        total = np.zeros(2 * reach + 1)
        for share, psf in zip(shares / shares.sum(), psfs, strict=True):
            box = (slice(r - n // 2, r - n // 2 + n) for r, n in zip(reach, psf.shape, strict=True))
            total[tuple(box)] += share * psf
        return cls(total)

    def transfer(self, grid: "Grid") -> np.ndarray:
        psf = central(self.psf, tuple((n - 1) // 2 for n in grid.lengths))
        padded = np.zeros(grid.lengths, np.float32)
        padded[np.ix_(*(np.arange(n) - n // 2 for n in psf.shape))] = psf / psf.sum()
        return np.asarray(fft.rfftn(padded))


Blur = Seeing | Given


def seen_blurs(exposures: Sequence[Exposure]) -> list[Blur] | None:
    """From the stars, or else from how the frames compare. None if they are all alike."""
    wider = np.array([np.mean([band.wider for band in one.levels]) for one in exposures])
    shapes = [None if one.seeing is None else stretch(one.seeing) for one in exposures]
    bare = [s @ s - w * np.eye(2) for s, w in zip(shapes, wider, strict=True) if s is not None]
    if 2 * len(bare) < len(shapes):
        more = LEAST_VARIANCE + wider - wider.min()
        return [Seeing(variance * np.eye(2)) for variance in more] if np.ptp(wider) else None
    usual = max(float(np.median([np.trace(one) / 2 for one in bare])), LEAST_VARIANCE)
    return [
        Seeing(max(usual + w, usual) * np.eye(2) if s is None else s @ s)
        for s, w in zip(shapes, wider, strict=True)
    ]


@dataclass(frozen=True)
class Grid:
    """The transforms of a band of this `shape`, with room around it."""

    shape: tuple[int, ...]

    @cached_property
    def lengths(self) -> tuple[int, ...]:
        return tuple(fft.next_fast_len(n + 2 * min(MARGIN, n // 2), True) for n in self.shape)

    @cached_property
    def frequencies(self) -> tuple[np.ndarray, ...]:
        lines = [*map(fft.fftfreq, self.lengths[:-1]), fft.rfftfreq(self.lengths[-1])]
        return np.ix_(*(line.astype(np.float32) for line in lines))

    @cached_property
    def _room(self) -> list[tuple[int, int]]:
        spare = np.subtract(self.lengths, self.shape).tolist()
        return [(n // 2, n - n // 2) for n in spare]

    def forward(self, values: np.ndarray, mirrored: bool = True) -> np.ndarray:
        padded = np.pad(values, self._room, "symmetric") if mirrored else np.pad(values, self._room)
        return np.asarray(fft.rfftn(padded))

    def back(self, spectrum: np.ndarray) -> np.ndarray:
        inside = (slice(at, at + n) for (at, _), n in zip(self._room, self.shape, strict=True))
        return np.array(fft.irfftn(spectrum, self.lengths)[tuple(inside)], np.float32)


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
        """The ideal sum, as it is with that `blur`."""
        if self.blurs is None:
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
