"""Each frame's PSF: as its stars show it, or as the user gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import fft, special

from unsmear.frames.bands import brightness, surveyed
from unsmear.frames.exposures import Exposure
from unsmear.frames.grid import Grid
from unsmear.frames.placement import Placement
from unsmear.frames.series import Series
from unsmear.measure.points import FWHM_PER_SIGMA
from unsmear.measure.spots import fwhm_of, stretch
from unsmear.psf.measure import central, fwhm
from unsmear.psf.stars.field import UNDERSAMPLED, StarField
from unsmear.psf.stars.fitting import USUAL_WINGS, fit_star_psf
from unsmear.psf.stars.profile import FINENESS

# The sum has the mean seeing, in which each frame counts by this power of its sharpness.
KEENNESS = 6.0
# Wings are measured if the widest stars are this many times the narrowest, and lie within this range.
VARYING, WINGS = 1.15, (0.1, 0.5)
# The frames whose PSF is fitted in full, as quantiles of the seeing; and the most that this may change.
FITTED, MOST_FACTOR = (0.1, 0.5, 0.9), 1.1
# The Gaussian that fits a Moffat is wider at half its height, by this share of the wings.
WIDER_FIT = 0.15
# Without stars, only the differences in blur are known. The sharpest frame is given this variance.
LEAST_VARIANCE = 2.0


@dataclass(frozen=True)
class Seeing:
    """A Moffat whose `wings` are 1 / β. The Gaussian that fits it has this `covariance`."""

    covariance: np.ndarray
    wings: float = USUAL_WINGS

    @property
    def is_undersampled(self) -> bool:
        return bool(FWHM_PER_SIGMA * np.linalg.det(self.covariance) ** 0.25 < UNDERSAMPLED)

    def on(self, matrix: np.ndarray) -> "Seeing":
        """On a grid whose steps this `matrix` takes to the frame's."""
        back = np.linalg.inv(matrix)
        return Seeing(back @ self.covariance @ back.T, self.wings)

    @classmethod
    def mean(cls, blurs: Sequence["Seeing"], weights: np.ndarray) -> "Seeing":
        """One Moffat again, since a mixture's broad shoulder would be lost on a fit of the stars."""
        covariances = np.array([blur.covariance for blur in blurs])
        shares = weights * np.linalg.det(covariances) ** (-KEENNESS / 4)
        return cls(np.linalg.inv(np.average(np.linalg.inv(covariances), 0, shares)), blurs[0].wings)

    def transfer(self, grid: Grid) -> np.ndarray:
        (down, across), (a, b, _, c) = grid.frequencies[-2:], self.covariance.astype("f4").ravel()
        square = np.maximum(a * down**2 + 2 * b * down * across + c * across**2, 0)
        return np.interp(square**0.5, *_moffat_transfer(self.wings)).astype(np.float32)


@cache
def _moffat_transfer(wings: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies, in cycles for each σ of the Gaussian that fits; and the transfer function there."""
    order, frequencies = 1 / wings - 1, np.linspace(1e-4, 3, 6000)
    core = FWHM_PER_SIGMA / (1 + WIDER_FIT * wings) / (2 * np.sqrt(2**wings - 1))
    x = 2 * np.pi * core * frequencies
    return frequencies, 2 * (x / 2) ** order * special.kv(order, x) / special.gamma(order)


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

    def transfer(self, grid: Grid) -> np.ndarray:
        psf = central(self.psf, tuple((n - 1) // 2 for n in grid.lengths))
        padded = np.zeros(grid.lengths, np.float32)
        padded[np.ix_(*(np.arange(n) - n // 2 for n in psf.shape))] = psf / psf.sum()
        return np.asarray(fft.rfftn(padded))


Blur = Seeing | Given


def seen_blurs(series: Series, exposures: Sequence[Exposure]) -> list[Blur] | None:
    """From the stars, or else from how the frames compare. None if they are all alike."""
    wider = np.array([np.mean([band.wider for band in one.levels]) for one in exposures])
    shapes = [None if one.seeing is None else stretch(one.seeing) for one in exposures]
    bare = [s @ s - w * np.eye(2) for s, w in zip(shapes, wider, strict=True) if s is not None]
    if 2 * len(bare) < len(shapes):
        more = LEAST_VARIANCE + wider - wider.min()
        return [Seeing(variance * np.eye(2)) for variance in more] if np.ptp(wider) else None
    usual = max(float(np.median([np.trace(one) / 2 for one in bare])), LEAST_VARIANCE)
    wings, factors = _moffats(series, exposures)
    return [
        Seeing(max(usual + w, usual) * np.eye(2) if s is None else factor**2 * s @ s, wings)
        for s, w, factor in zip(shapes, wider, factors, strict=True)
    ]


def _moffats(series: Series, exposures: Sequence[Exposure]) -> tuple[float, np.ndarray]:
    """The stars' wings, and the factor by which each frame's Gaussian misses their true width.

    Both come from a full fit of the PSF in a few frames, and matter only if the seeing varies. An error
    of 2% in the wide frames would leave 1% of each star's light in a shoulder that no fit finds.
    """
    seen = sorted((one.length, one.number) for one in exposures if one.length)
    chosen = {seen[round(share * (len(seen) - 1))][1] for share in FITTED}
    by_number, rows = {one.number: one for one in exposures}, []
    for frame in series.frames(sorted(chosen) if seen[-1][0] > VARYING * seen[0][0] else []):
        grey, one = brightness(frame.pixels, series.mosaic), by_number[frame.number]
        context = replace(surveyed(grey).context, kind="deep-sky")
        if (field := StarField.of(grey, context, None)) and (found := fit_star_psf(field)):
            assert one.seeing is not None
            width = np.prod(fwhm(found.fine)) ** 0.5 / FINENESS
            rows.append((one.length, found.wings, width / fwhm_of(one.seeing)))
    if not rows:
        return USUAL_WINGS, np.ones(len(exposures))
    lengths, each, factors = np.transpose(sorted(rows))
    wings = float(np.clip(each.mean(), *WINGS))
    factors = np.clip(factors * (1 + WIDER_FIT * wings), 1 / MOST_FACTOR, MOST_FACTOR)
    return wings, np.interp([one.length or 0 for one in exposures], lengths, factors)
