"""Fit the PSF of a star field: an elliptical Moffat, and what the stars show beyond it.

The stars of a catalogue are cut out with their neighbours taken away, so a crowded field serves as
well as a sparse one. They lie at all fractions of a pixel, so an undersampled PSF is seen whole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, spatial

from unsmear.core.field import Psf
from unsmear.measure.spots import Patch, cutouts, fwhm_of, stretch
from unsmear.psf.stars import loops
from unsmear.psf.stars.catalogue import NONE, Catalogue
from unsmear.psf.stars.field import StarField
from unsmear.psf.stars.loops import FLUX, FLUX_ERROR
from unsmear.psf.stars.profile import (
    FINENESS,
    LEAST_RADIUS,
    MOST_RADIUS,
    Profile,
    coarse,
    fine_offsets,
)
from unsmear.psf.trend import Trend

# In widths of a star: how far the PSF is followed, and how far it is measured.
FOLLOWED, MEASURED = 5.0, 3.5
# Pixels of all the cut-outs together.
MOST_PIXELS = 60_000
# Pixels that are catalogued for the fit.
MOST_CATALOGUED = 640**2
# 1 / β. A Gaussian has 0, and the atmosphere about 0.3.
USUAL_WINGS, MOST_WINGS, CLOUDY_WINGS = 0.3, 0.6, 0.2
# Stars agree on their wings if the error is less than this, which is 1% of their flux.
AGREED = 0.02
# The first catalogue rests on a guess, and so is lenient.
FIRST_TOLERANCE = 0.4
# Wings this heavy (1 / β) are the atmosphere's. Fluorescent spots have lighter ones.
SEEING = 0.25


@dataclass(frozen=True)
class StarPsf:
    """The `fine` PSF at the middle; the `blur` in pixels; the stars' places; and 1 / β of its Moffat."""

    fine: np.ndarray
    blur: Psf
    positions: np.ndarray
    wings: float
    clean: bool = True

    @property
    def is_seeing(self) -> bool:
        """Whether its wings are the air's. Among clouds or other spots, a lens's rings pass for them."""
        return self.clean and self.wings >= SEEING


def fit_star_psf(seen: StarField, given: np.ndarray | None = None) -> StarPsf | None:
    """The PSF of a field's stars, if any is left. A `given` fine PSF is only corrected."""
    trend, tolerance = seen.trend, seen.tolerance
    patches = seen.around_stars(MOST_CATALOGUED)
    base = trend.at(np.array([trend.frame]) / 2)[0]
    width = float(fwhm_of(base) * np.exp(np.hypot(*base[1:])))
    radius = int(np.clip(FOLLOWED * width, LEAST_RADIUS, MOST_RADIUS))
    sharp = math.sqrt(max(float(fwhm_of(base)) ** 2 - 0.6, 0.3)) / 2
    shape = np.array([math.log(0.95 * sharp), *base[1:], USUAL_WINGS])
    fine = _moffat(shape, radius) if given is None else given
    for last in (False, True) if given is None else (True,):
        profile = Profile.of(_blur(fine, trend, base), fine)
        measured = min(math.ceil(MEASURED * width) + 1, len(fine) // FINENESS // 2)
        found = [
            Catalogue(*patch, profile, max(tolerance, FIRST_TOLERANCE * (not last)), 1 + last)
            for patch in patches
        ]
        stars = _Stars(found, patches, seen, base, measured)
        if not len(stars.positions):
            return None
        if given is None:
            shape = stars.best_moffat(shape)
            fine = _moffat(shape, radius)
        for _ in range(2 * last):
            fine = fine + stars.correction(fine, width)
    fine = (fine * FINENESS**2 / fine.sum()).astype(np.float32)
    return StarPsf(fine, _blur(fine, trend, base), stars.positions, float(shape[3]), stars.clean)


def _blur(fine: np.ndarray, trend: Trend, base: np.ndarray) -> Psf:
    return trend.field(fine, base, FINENESS).within(trend.frame) if trend.varies else coarse(fine)


def _moffat(shape: np.ndarray, radius: int) -> np.ndarray:
    """A fine Moffat, gathered over the pixel. `shape` is that of its half maximum, and 1 / β."""
    along, turn = fine_offsets(radius), stretch(-shape[:3])
    square = sum((a * along[:, None] + b * along) ** 2 for a, b in turn)
    fine = np.exp(-np.log1p(square * (2 ** shape[3] - 1)) / shape[3])
    pixel = np.r_[0.5, np.ones(FINENESS - 1), 0.5]
    for axis in (0, 1):
        fine = ndimage.convolve1d(fine, pixel, axis)
    return fine * FINENESS**2 / fine.sum()


class _Stars:
    """The clearest stars, each alone in a row of pixels, with where those lie in the fine PSF."""

    def __init__(
        self,
        catalogues: Sequence[Catalogue],
        patches: Sequence[Patch],
        seen: StarField,
        base: np.ndarray,
        radius: int,
    ) -> None:
        self._radius, most = radius, max(MOST_PIXELS // (2 * radius + 1) ** 2, 60)
        # Whether enough of them lie on a plain sky. `best_moffat` finds out.
        self.clean = True
        chosen = spatial.KDTree(seen.stars.positions)
        parts = [
            _cut_out(one, patch, radius, most // len(patches) + 3, chosen)
            for one, patch in zip(catalogues, patches, strict=True)
        ]
        self.positions, self._values, variance = map(np.concatenate, zip(*parts, strict=True))
        grid = np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius
        offsets = grid - (self.positions - np.round(self.positions))[:, :, None]
        self._offsets = np.moveaxis(seen.trend.warps(self.positions, base) @ offsets, 1, 0)
        self._weights = (np.hypot(*self._offsets) < radius - 0.5) / variance
        self._first, self._grid = self._weights, grid / radius

    def best_moffat(self, shape: np.ndarray) -> np.ndarray:
        def residual(trial: np.ndarray) -> np.ndarray:
            left = self._left(_moffat(trial, self._radius))[0] * np.sqrt(self._weights)
            return np.append(left, (trial[3] - USUAL_WINGS) / 0.1)

        def fitted(shape: np.ndarray, most: float) -> optimize.OptimizeResult:
            shape[3], limits = min(shape[3], 0.99 * most), ([-2, -2, -2, 1e-3], [4, 2, 2, most])
            found = optimize.least_squares(residual, shape, bounds=limits, ftol=1e-3, max_nfev=6)
            self._reweigh(_moffat(found.x, self._radius))
            return found

        self._reweigh(_moffat(shape, self._radius))
        self.clean = bool(np.mean(self._weights.max(axis=1) > 0.2 * self._first.max(axis=1)) > 0.2)
        found = fitted(fitted(shape, MOST_WINGS).x, MOST_WINGS)
        excess = found.x[3] - CLOUDY_WINGS
        if self.clean or excess <= 0:
            return np.asarray(found.x)
        # Clouds pass for wings, so stars on clouds may claim heavy ones only as far as they agree.
        believed = 1 / (1 + (self._error_of_wings(found) / AGREED) ** 4)
        return np.asarray(fitted(found.x, CLOUDY_WINGS + believed * excess).x)

    def _error_of_wings(self, found: optimize.OptimizeResult) -> float:
        """From the scatter of the stars' pulls on the fit, which needs no model of the clouds."""
        count = len(self.positions)
        pulls = (found.jac * found.fun[:, None])[:-1].reshape(count, -1, 4).sum(axis=1)
        moves = pulls @ np.linalg.pinv(found.jac.T @ found.jac)[3]
        # A star or two that outweigh the rest always agree with the fit.
        weights = (found.jac[:-1, 3] ** 2).reshape(count, -1).sum(axis=1) + 1e-30
        others = weights.sum() ** 2 / (weights**2).sum() - 1
        return float(np.linalg.norm(moves) * (1 + 1 / others) ** 0.5) if others > 2 else np.inf

    def correction(self, fine: np.ndarray, width: float) -> np.ndarray:
        """The stars' mean residual, smoothed more in the wings, as far as it is above its noise."""
        self._reweigh(fine)
        left, fluxes = self._left(fine)
        cells = (
            np.round(FINENESS * self._offsets + len(fine) // 2).astype(int).clip(0, len(fine) - 1)
        )
        cells = (cells[0] * len(fine) + cells[1]).ravel()
        total, weight = (
            np.bincount(cells, (self._weights * fluxes * part).ravel(), fine.size).reshape(
                fine.shape
            )
            for part in (left, fluxes)
        )
        along = fine_offsets(len(fine) // FINENESS // 2)
        distance, found = np.hypot(along[:, None], along), []
        # A few stars meet only some of the fractions of a pixel.
        least = max(0.7 / len(fluxes) ** 0.25, 0.2)
        for sigma in FINENESS * np.maximum([0.12 * width, 0.45 * width], [least, 0.8]):
            seen = ndimage.gaussian_filter(weight, sigma) + 1e-30
            mean = ndimage.gaussian_filter(total, sigma) / seen
            clearness = ndimage.gaussian_filter(mean**2 * seen * 4 * np.pi * sigma**2, 2 * sigma)
            found.append(mean * np.clip(1 - 2.5 / (clearness + 1e-30), 0, 1))
        outer = np.clip(distance / width - 1, 0, 1)
        fading = np.clip((self._radius - 1 - distance) / (0.3 * self._radius), 0, 1)
        return np.maximum(((1 - outer) * found[0] + outer * found[1]) * fading, -fine)

    def _left(self, fine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each star leaves when its flux and a sloping ground are fitted; and the fluxes."""
        star = ndimage.map_coordinates(fine, FINENESS * self._offsets + len(fine) // 2, order=1)
        terms = np.stack(np.broadcast_arrays(star, 1, *self._grid), axis=1)
        weighted = terms * self._weights[:, None]
        normal = weighted @ terms.swapaxes(1, 2) + 1e-20 * np.eye(4)
        found = np.linalg.solve(normal, weighted @ self._values[:, :, None])
        return self._values - (found * terms).sum(axis=1), found[:, 0]

    def _reweigh(self, fine: np.ndarray) -> None:
        """A star on clouds counts for less than one on empty sky, and so does any odd pixel."""
        squares = self._left(fine)[0] ** 2 * self._first
        used = np.ma.masked_where(self._first == 0, squares)
        typical = np.maximum(2.2 * np.ma.median(used, axis=1, keepdims=True).filled(1), 1)
        self._weights = self._first / (typical + squares / 16)


def _cut_out(
    found: Catalogue, patch: Patch, radius: int, most: int, chosen: spatial.KDTree
) -> tuple[np.ndarray, ...]:
    """(places in the image, pixels without their neighbours, their variances) of the best stars."""
    (pixels, context), stars = patch, found.sources[~(found.wide | found.narrow)]
    blind = np.zeros(pixels.shape, bool) if context.missing is None else context.missing
    blind = blind | (pixels >= (np.inf if context.saturation is None else context.saturation))
    whole = ~cutouts(blind, np.transpose(found.pixels(stars)), 3, True).any(axis=1)
    whole &= chosen.query(stars[:, :2] + (context.origin or 0))[0] < 1.5
    stars = stars[whole & (stars[:, FLUX] > 5 * stars[:, FLUX_ERROR])][:most]
    peaks = np.transpose(found.pixels(stars))
    side = 2 * radius + 1
    squares, alone = np.zeros((len(stars), side, side), np.float32), stars.copy()
    alone[:, :2] += radius - peaks
    mixes = found.profile.at(stars[:, :2] + (context.origin or 0))[0]
    for number, canvas in enumerate(squares):
        loops.stamp(canvas, found.profile.tables, mixes[number:], alone[number : number + 1], NONE)
    own, light = np.reshape(squares, (len(stars), side**2)), cutouts(found.model, peaks, radius, 0)
    variance = cutouts(np.where(blind, np.inf, found.variance), peaks, radius, np.inf)
    variance = (
        variance + found.gain * np.abs(light) + (0.02 * own) ** 2 + (0.2 * (light - own)) ** 2
    )
    values = cutouts(found.data, peaks, radius, 0) - light + own
    return stars[:, :2] + (context.origin or 0), values, variance
