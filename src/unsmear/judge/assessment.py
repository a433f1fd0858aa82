"""Measure, without a truth, what a restoration did to one patch of the image."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.judge.error import PROBE, noise_deviation, noise_model, scatter
from unsmear.judge.ranking import Judge
from unsmear.judge.widths import estimator_of
from unsmear.measure.colour import missing_noise, noise_like
from unsmear.measure.resolution import resolution
from unsmear.measure.spectrum import Rings, Spectrum
from unsmear.measure.spots import Patch
from unsmear.numerics import filters
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution, radii
from unsmear.numerics.fir import spike
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.quantiles import quantile
from unsmear.numerics.varying import VaryingConvolution
from unsmear.psf.measure import enclosing_radii, fwhm
from unsmear.psf.resample import resampled

# No restoration leaves an image this many times coarser than it was.
COARSER = 1.5
# The factors by which the PSF is shrunk, to see if a narrower one explains the image better.
NARROWER = 0.89 ** np.arange(1, 13)


class Assessment:
    """A patch before and after. Nothing is restored or measured until it is asked for.

    `restore` gives the result for the patch with an array added to it. `after` is that result with
    nothing added, if it is at hand. `windows` gives others from all over the frame, if the patch is
    not all of it. The patch has every `stride`-th pixel of the image.
    """

    def __init__(
        self,
        before: np.ndarray,
        restore: Callable[[np.ndarray], np.ndarray],
        model: Model,
        context: Context,
        after: np.ndarray | None = None,
        windows: Callable[[], list[Patch]] | None = None,
        stride: int = 1,
    ) -> None:
        self._missing = ~np.isfinite(before) if context.missing is None else context.missing
        self.before = self._filled(before)
        self._restore, self._after, self.context = restore, after, context
        self._windows, self._stride, self.field = windows, stride, model.psf_field
        self._scale = model.diagnostics.get("light_scale", 1.0)
        self.star_width: float | None = model.state.get("shared", {}).get("width")
        self.only_denoised = bool(model.diagnostics.get("denoised_only"))
        # A stack hardly shows whether undoing its haze will pay, so the fitted odds of that count too.
        odds = ("expected_gain", "haze_pays", "haze_undone") if before.ndim == 3 else ()
        self.foreseen = {
            name: model.diagnostics[name] for name in odds if name in model.diagnostics
        }
        self.psf_given = estimator_of(model) is None
        self.psf = (
            model.psf if model.psf is not None and np.ndim(model.psf) == before.ndim else None
        )

    @property
    def windows(self) -> list[Patch]:
        return (
            self._windows() if self._windows else [(self.before.astype(np.float32), self.context)]
        )

    @property
    def sharpest(self) -> np.ndarray:
        """The PSF; or of a field, the one that lets the patch's finest detail through."""
        assert self.psf is not None
        if self.field is None:
            return self.psf
        ends = [np.linspace(s.start, s.stop - 1, 5) for s in self.context.region(self.before.shape)]
        shares = self.field.weights(np.reshape(np.meshgrid(*ends), (len(ends), -1)).T)
        return np.tensordot(
            shares[np.argmax(shares @ [p.max() for p in self.field.psfs])], self.field.psfs, 1
        )

    @cached_property
    def after(self) -> np.ndarray:
        return self._alone if self._after is None else self._filled(self._after)

    @cached_property
    def deviation(self) -> np.ndarray:
        """The standard deviation of each pixel's noise."""
        return noise_deviation(self.before, self.context)

    @cached_property
    def error(self) -> np.ndarray:
        """The standard deviation that the noise leaves in each restored pixel, from a few trials."""
        return scatter(lambda more: self._filled(self._restore(more)), self.before, self.context, 3)

    @cached_property
    def residual(self) -> np.ndarray | None:
        """The data less the result blurred again, away from the patch's rim."""
        if self.psf is None:
            return None
        frame = Frame(self.before.shape, radii(self.psf), repeated=self.field is not None)
        if self.field is None:
            blur: Any = Convolution.of(self._remaining(self.psf), frame.transform)
        else:
            blur = VaryingConvolution(
                self.field.changed(self._remaining), frame, self.context.origin
            )
        light = frame.pad(((self.after - self.after.mean()) / self._scale).astype(np.float32))
        residual = self.before - self.after.mean() - blur(light)[frame.inside]
        if self.star_width:  # a source that was left as it is makes no claim to be sharp
            kept, blurred = (
                filters.box_mean(x**2, 7) for x in (self.before - self.after, residual)
            )
            residual = np.where(kept < 0.2 * blurred, self.before - self.after, residual)
        # A clipped pixel was brighter than it reads, and a missing one was never compared.
        ceiling = np.inf if self.context.saturation is None else self.context.saturation
        return np.where(self._missing | (self.before >= ceiling), 0, residual)[self._inner]

    @property
    def residual_origin(self) -> tuple[int, ...]:
        """The index in the image of the `residual`'s first pixel."""
        return self.context.cut(self._inner).origin

    @cached_property
    def deviations(self) -> np.ndarray | None:
        """The `residual` in units of each pixel's noise."""
        if self.residual is None:
            return None
        return (self.residual + self._missing_noise[self._inner]) / self.deviation[self._inner]

    @cached_property
    def noise(self) -> float:
        """The root mean square of the input's noise."""
        share = np.mean(noise_like((64, 64), self._coloured, 0) ** 2) if self._coloured else 1
        return float(np.sqrt(share * np.mean(self.deviation**2)))

    @cached_property
    def judge(self) -> Judge:
        return Judge(self.before.astype(np.float32), self.context)

    @cached_property
    def scores(self) -> list[float]:
        """The judge's, for the PSF and then for some narrower copies of it."""
        narrower = [resampled(self.sharpest, [one] * self.before.ndim) for one in NARROWER[::3]]
        return [self.judge.score(psf) for psf in (self.sharpest, *narrower)]

    @cached_property
    def misfit(self) -> dict[str, float]:
        """The residual at the scale of the PSF: over what noise would leave, and over the data's."""
        assert self.psf is not None and self.deviations is not None
        # Haze from beyond the patch is broad, and the finest detail is only noise.
        fine = np.clip(np.array(fwhm(self.psf)) / 4, 0.5, 2.5)

        def band(image: np.ndarray) -> np.ndarray:
            smooth = filters.gaussian(image, fine)
            return smooth - filters.gaussian(smooth, 3 * fine * (np.arange(-image.ndim, 0) > -3))

        left = float(np.mean(band(self.deviations) ** 2))
        of_noise = float(np.sum(band(spike(tuple(2 * int(s) + 1 for s in 9 * fine))) ** 2))
        of_data = float(np.mean((band(self.before) / self.deviation)[self._inner] ** 2))
        assert self.residual is not None
        undone = (self.after - self.before)[self._inner] + self.residual
        return {
            "residual": float(self.residual.std()) / self.noise,
            "sharpening": float(undone.std()) / self.noise,
            "structure": (left / of_noise) ** 0.5,
            "unexplained": (max(left - of_noise, 0) / (of_data or 1)) ** 0.5,
        }

    @cached_property
    def change(self) -> float:
        """The root mean square of the result less the input."""
        return float(np.sqrt(np.mean((self.after - self.before) ** 2)))

    @cached_property
    def noise_share(self) -> float:
        """How much of the `change`'s power is noise that the restoration added.

        The patch is restored once more with a little extra noise, to see how that comes through.
        """
        if self.change == 0 or (self.noise_gain or 1) < 0.8:
            return 0.0
        noise = self.deviation * noise_like(self.before.shape, self._coloured, 0)
        passed = (self._filled(self._restore(PROBE * noise)) - self._alone) / PROBE
        if self.star_width:  # a source at the limit of being a star may flip, and that is no noise
            growth = np.median(passed**2) / np.median(noise**2)
            return float((growth - 1) * np.mean(noise**2) / self.change**2)
        return float((np.mean(passed**2) - np.mean(noise**2)) / self.change**2)

    @property
    def _coloured(self) -> tuple[float, ...]:
        return noise_model(self.before, self.context).colour

    @cached_property
    def _missing_noise(self) -> np.ndarray:
        """What must be added to the input to make its noise white."""
        more = missing_noise(self.before, self.context) if self._coloured else np.float32(0)
        return np.broadcast_to(more, self.before.shape)

    @cached_property
    def _alone(self) -> np.ndarray:
        return self._filled(self._restore(np.zeros(self.before.shape)))

    @cached_property
    def _inner(self) -> tuple[slice, ...]:
        assert self.psf is not None
        spans = zip(enclosing_radii(self.psf, 0.99), self.before.shape, strict=True)
        return tuple(slice(min(r, n // 4), n - min(r, n // 4)) for r, n in spans)

    def _remaining(self, psf: np.ndarray) -> np.ndarray:
        """The part of the blur that was undone. Stars are drawn with a width of their own."""
        if self.star_width is None:
            return psf
        share = max(1 - (self.star_width**2 - 0.46) / float(np.prod(fwhm(psf))), 0.05) ** 0.5
        return resampled(psf, (share, share), psf.shape)

    def _filled(self, image: np.ndarray) -> np.ndarray:
        return fill_holes(image, self._missing).astype(np.float64)

    @cached_property
    def resolutions(self) -> tuple[float | None, float | None]:
        """Before and after, in pixels, where they were measured well.

        The method needs noise beyond the cut-off. A result may have none left, and then shows only the
        size of its objects. Noise that was filtered is made white, or its own cut-off would be found.
        """
        before, after = resolution(self.before + self._missing_noise), resolution(self.after)
        after = after if before and after and after < COARSER * before else None
        return before and self._stride * before, after and self._stride * after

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
        return {
            "flux_change": float((self.after - self.before).sum() / flux) if flux else 0.0,
            "noise_gain": self.noise_gain,
            "residual": None if self.residual is None else float(self.residual.std()),
            "residual_in_noise": None if self.deviations is None else float(self.deviations.std()),
            "whiteness": None if self.residual is None else _whiteness(self.residual),
            "ringing": self.ringing,
            "resolution_before": self.resolutions[0],
            "resolution_after": self.resolutions[1],
        }

    @cached_property
    def noise_gain(self) -> float | None:
        return _local_noise(self.after) / self._quiet if self._quiet else None

    @cached_property
    def _quiet(self) -> float:
        return _local_noise(self.before)

    @cached_property
    def ringing(self) -> float:
        """The share of pixels that fall clearly below anything near them in the input."""
        reach = (3,) * self.before.ndim if self.psf is None else enclosing_radii(self.psf, 0.8)
        lowest = filters.box_minimum(self.before, [4 * r + 1 for r in reach])
        allowed = 0.05 * np.ptp(quantile(self.before, [0.01, 0.99])) + 3 * self._quiet
        return float(np.mean(self.after < lowest - allowed))


def _local_noise(image: np.ndarray) -> float:
    """The scatter in the quietest regions, at any scale up to a few pixels."""
    detail = image - filters.box_mean(image, 7)
    return float(np.sqrt(max(quantile(filters.box_mean(detail**2, 9), 0.1), 0)))


def _whiteness(residual: np.ndarray) -> float:
    """1 for white noise, and towards 0 the more that neighbouring pixels are alike."""
    lags = fft.irfftn(np.abs(fft.rfftn(residual - residual.mean())) ** 2, residual.shape)
    near = lags[
        np.ix_(*(np.arange(-min(2, (n - 1) // 2), min(2, (n - 1) // 2) + 1) for n in lags.shape))
    ]
    return float(lags.flat[0] ** 2 / (near**2).sum()) if lags.flat[0] > 0 else 1.0
