"""Total-variation deblurring (Rudin, Osher and Fatemi 1992)."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.convolution import radii
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.gradients import laplacian
from unsmear.psf.measure import influence
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.linear import FilterDesign
from unsmear.restorers.tv.iteration import steps
from unsmear.restorers.tv.loops import Likelihood

# The noise is taken as at least this share of the image's range.
LEAST_NOISE = 1e-4
# With q the weight of the equivalent quadratic penalty, variation costs WEIGHT · √q. Set on
# photographs at 20 to 40 dB BSNR; a factor of 1.5 costs under 0.2 dB.
WEIGHT = 0.55
# Room around the PSF's reach, so that opposite borders do not pull on each other.
GAP = 6


@dataclass(frozen=True)
class TotalVariation:
    """Edge-preserving deblurring with a known PSF. The best all-round solver, and the slowest.

    Parameters
    ----------
    psf
        The point-spread function.
    weight
        The price of variation, for an image in units of its noise. Larger is flatter.
    iterations
        Steps of the solver.
    background
        The level that the result stays above.
    noise_model
        The kind of noise.
    saturation
        Pixels at or above this value are taken to be at least that bright.
    noise
        Standard deviation of the noise, in the image's units.
    """

    supports: ClassVar = Supports(bytes_per_pixel=260)

    psf: np.ndarray
    weight: Annotated[float, Gt(0)] | None = None
    iterations: Annotated[int, Ge(1), Le(10_000)] = 40
    background: float | None = None
    noise_model: Annotated[Literal["gaussian", "poisson"], Advanced] | None = None
    saturation: Annotated[float, Advanced] | None = None
    noise: Annotated[float, Gt(0), Advanced] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, notes = prepare_psf(self.psf, sample.ndim)
        design = FilterDesign(Spectrum(sample), psf, context, self.noise)
        noise = max(design.effective_noise(), LEAST_NOISE * context.scale)
        quadratic = design.equivalent_weight(laplacian(design.transform))
        weight = self.weight or WEIGHT * quadratic**0.5
        state = {"weight": weight, "quadratic": quadratic, "noise": noise / self._surveyed(context)}
        halo = tuple(reach + 16 for reach in influence(psf, 3 * self.iterations))
        return Model(
            psf, halo, state, {"weight": weight, "iterations": self.iterations, "notes": notes}
        )

    def adjusted(self, model: Model, sharper: float) -> Model:
        return replace(model, state=model.state | {"weight": model.state["weight"] / 2**sharper})

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        assert model.psf is not None
        noise = np.float32(self.noise or model.state["noise"] * self._surveyed(context))
        floor = np.float32(context.background if self.background is None else self.background)
        margin = [r + GAP for r in radii(model.psf)]
        term = DataTerm((tile - floor) / noise, model.psf, context.missing, margin)
        likelihood = self._likelihood(float(floor), float(noise), context)
        run = steps(term, likelihood, model.state["weight"], model.state["quadratic"])
        for done in range(self.iterations):
            context.step(done / self.iterations)
            sharp = next(run)
        return np.maximum(sharp[term.frame.inside], 0) * noise + floor

    def _surveyed(self, context: Context) -> float:
        return max(context.noise, LEAST_NOISE * context.scale)

    def _likelihood(self, floor: float, noise: float, context: Context) -> Likelihood:
        """For data in units of `noise`, above `floor`."""
        saturation = context.saturation if self.saturation is None else self.saturation
        ceiling = np.float32(1e30 if saturation is None else 0.99999 * (saturation - floor) / noise)
        if (self.noise_model or context.noise_model) != "poisson":
            return Likelihood(ceiling)
        gain, dark = context.gain, context.dark_variance
        if not gain:
            gain, dark = noise**2 / max(0.5 * context.scale + floor, noise), 0.0
        # The variance is never taken to be near zero.
        least = max((dark + gain * floor) / noise**2, 0.1)
        return Likelihood(ceiling, np.float32(gain / noise), np.float32(least * noise / gain))
