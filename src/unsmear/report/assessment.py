"""Measure, without a truth, what a restoration did to one patch of the image."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from unsmear.measure.noise import estimate_noise
from unsmear.measure.spectrum import Rings, Spectrum
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.holes import fill_holes
from unsmear.psf.measure import enclosing_radii

# Detail counts as resolved while its amplitude is above this share of a sharp 1/f scene's.
RESOLVED = 0.1


class Assessment:
    """A patch before and after. Nothing is restored or measured until it is asked for."""

    def __init__(
        self, before: np.ndarray, restore: Callable[[], np.ndarray], psf: np.ndarray | None
    ) -> None:
        self._missing = ~np.isfinite(before)
        self.before = fill_holes(before, self._missing).astype(np.float64)
        self._restore = restore
        self.psf = psf if psf is not None and np.ndim(psf) == before.ndim else None

    @cached_property
    def after(self) -> np.ndarray:
        return fill_holes(self._restore(), self._missing).astype(np.float64)

    @cached_property
    def residual(self) -> np.ndarray | None:
        """The data less the result blurred again, away from the patch's rim."""
        if self.psf is None:
            return None
        term = DataTerm(self.after - self.after.mean(), self.psf, repeated=False)
        residual = self.before - self.after.mean() - term.blur(term.data)[term.frame.inside]
        rims = (
            min(r, n // 4)
            for r, n in zip(enclosing_radii(self.psf, 0.99), residual.shape, strict=True)
        )
        return residual[
            tuple(slice(rim, n - rim) for rim, n in zip(rims, residual.shape, strict=True))
        ]

    @cached_property
    def spectra(self) -> dict[str, Rings]:
        images = {"before": self.before, "after": self.after, "residual": self.residual}
        return {
            name: Spectrum(image).rings() for name, image in images.items() if image is not None
        }

    @cached_property
    def figures(self) -> dict[str, float | None]:
        """docs/report.md defines each."""
        flux = float(np.abs(self.before).sum())
        noise = [_local_noise(image) for image in (self.before, self.after)]
        return {
            "flux_change": float((self.after - self.before).sum() / flux) if flux else 0.0,
            "noise_gain": noise[1] / noise[0] if noise[0] else None,
            "residual": None if self.residual is None else float(self.residual.std()),
            "whiteness": None if self.residual is None else _whiteness(self.residual),
            "ringing": self._ringing(),
            "resolution_before": _resolution(self.before, self.spectra["before"]),
            "resolution_after": _resolution(self.after, self.spectra["after"]),
        }

    def _ringing(self) -> float:
        """The share of pixels that fall clearly below anything near them in the input."""
        reach = (3,) * self.before.ndim if self.psf is None else enclosing_radii(self.psf, 0.8)
        lowest = ndimage.minimum_filter(self.before, [4 * r + 1 for r in reach])
        allowed = 0.05 * np.ptp(np.quantile(self.before, [0.01, 0.99])) + 3 * _local_noise(
            self.before
        )
        return float(np.mean(self.after < lowest - allowed))


def _local_noise(image: np.ndarray) -> float:
    """The scatter in the quietest regions, at any scale up to a few pixels."""
    detail = image - ndimage.uniform_filter(image, 7)
    return float(np.sqrt(max(np.quantile(ndimage.uniform_filter(detail**2, 9), 0.1), 0)))


def _whiteness(residual: np.ndarray) -> float:
    """1 for white noise, and towards 0 the more that neighbouring pixels are alike."""
    lags = fft.irfftn(np.abs(fft.rfftn(residual - residual.mean())) ** 2, residual.shape)
    near = lags[
        np.ix_(*(np.arange(-min(2, (n - 1) // 2), min(2, (n - 1) // 2) + 1) for n in lags.shape))
    ]
    return float(lags.flat[0] ** 2 / (near**2).sum()) if lags.flat[0] > 0 else 1.0


def _resolution(image: np.ndarray, rings: Rings) -> float | None:
    """The period, in pixels, at which detail fades or meets the noise."""
    if rings.frequency.size < 8:
        return None
    noise = estimate_noise(image).sigma ** 2
    contrast = np.maximum(rings.power - 2 * noise, 0) * rings.frequency**image.ndim
    peak = int(np.argmax(contrast))
    faded = np.flatnonzero(contrast[peak:] < RESOLVED**2 * contrast[peak])
    return float(1 / min(rings.frequency[peak + faded[0]], 0.5)) if faded.size else 2.0
