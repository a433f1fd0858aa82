"""Total-variation deblurring (Rudin, Osher and Fatemi 1992), by alternating directions.

The blur, the gradient and the floor each get a variable of their own, so that every step is either
a division in the frequency domain or a rule for single pixels. Pixels that are missing, saturated
or outside the frame only change the rule (Almeida and Figueiredo 2013).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.numerics.convolution import radii
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.gradients import gradient, gradient_adjoint, laplacian
from unsmear.numerics.linear import FilterDesign
from unsmear.numerics.spectrum import Spectrum
from unsmear.psf.measure import influence
from unsmear.psf.prepare import prepare_psf

# The noise is taken as at least this share of the image's range.
LEAST_NOISE = 1e-4
# With q the weight of the equivalent quadratic penalty, variation costs WEIGHT · √q, and a share
# of the quadratic penalty is kept, which spares smooth shading from turning into terraces. Both
# were set on photographs at 20 to 40 dB BSNR; a factor of 1.5 in either costs under 0.2 dB.
WEIGHT, QUADRATIC_SHARE = 0.55, 0.05
# These set only the speed of convergence.
DATA_COUPLING, GRADIENT_COUPLING, RELAXATION = 0.15, 2.0, 1.7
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
        quadratic = design.equivalent_weight(laplacian(design.grid))
        weight = self.weight or WEIGHT * quadratic**0.5
        state = {"weight": weight, "quadratic": quadratic, "noise": noise / self._surveyed(context)}
        halo = tuple(reach + 16 for reach in influence(psf, 3 * self.iterations))
        return Model(
            psf, halo, state, {"weight": weight, "iterations": self.iterations, "notes": notes}
        )

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        assert model.psf is not None
        noise = np.float32(self.noise or model.state["noise"] * self._surveyed(context))
        floor = np.float32(context.background if self.background is None else self.background)
        margin = [r + GAP for r in radii(model.psf)]
        term = DataTerm((tile - floor) / noise, model.psf, context.missing, margin)
        rule = self._data_rule(term, float(floor), float(noise), context)
        sharp = _solve(
            term, rule, model.state["weight"], model.state["quadratic"], self.iterations, context
        )
        return sharp[term.frame.inside] * noise + floor

    def _surveyed(self, context: Context) -> float:
        return max(context.noise, LEAST_NOISE * context.scale)

    def _data_rule(
        self, term: DataTerm, floor: float, noise: float, context: Context
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The rule that draws a prediction towards the data, as far as their likelihood warrants."""
        data, seen = term.data, term.seen > 0
        ceiling = context.saturation if self.saturation is None else self.saturation
        clipped = (
            None if ceiling is None else data >= np.float32((ceiling - floor) / noise) * 0.99999
        )
        gain, dark = context.gain, context.dark_variance
        if self.noise_model == "poisson" and not gain:
            gain, dark = noise**2 / max(0.5 * context.scale + floor, noise), 0.0
        poisson = (self.noise_model or context.noise_model) == "poisson"
        if poisson:
            # Shifted, so that a pixel's variance is `photon` times its value, and never near zero.
            photon = np.float32(gain / noise)
            shift = np.float32(max((dark + gain * floor) / noise**2, 0.1) / photon)
            counts, pull = np.maximum(data + shift, 0), 1 / (photon * DATA_COUPLING)

        def rule(predicted: np.ndarray) -> np.ndarray:
            if poisson:
                half = (predicted + (shift - pull)) / 2
                root = np.sqrt(half * half + pull * counts)
                # The same root in a form that keeps float32's digits when `half` is negative.
                drawn = (
                    np.where(half > 0, half + root, pull * counts / (root + np.abs(half) + 1e-20))
                    - shift
                )
            else:
                drawn = (data + DATA_COUPLING * predicted) / (1 + DATA_COUPLING)
            if clipped is not None:
                drawn = np.where(clipped, np.maximum(drawn, predicted), drawn)
            return np.where(seen, drawn, predicted)

        return rule


def _solve(
    term: DataTerm,
    data_rule: Callable[[np.ndarray], np.ndarray],
    weight: float,
    quadratic: float,
    iterations: int,
    context: Context,
) -> np.ndarray:
    grid, transfer = term.frame.grid, term.blur.transfer
    gradient_coupling = GRADIENT_COUPLING * quadratic
    floor_coupling = 0.1 * gradient_coupling
    divisor = (
        DATA_COUPLING * np.abs(transfer) ** 2
        + (gradient_coupling + QUADRATIC_SHARE * quadratic) * laplacian(grid)
        + floor_coupling
    )
    from_data = (DATA_COUPLING * transfer.conj() / divisor).astype(np.complex64)
    from_rest = (1 / divisor).astype(np.float32)

    links = term.links
    threshold = np.float32(weight / gradient_coupling) * links

    def shrink(slopes: np.ndarray) -> np.ndarray:
        length = np.sqrt((slopes * slopes * links).sum(axis=0))
        return slopes * np.maximum(1 - threshold / (length + 1e-12), 0)

    rules = (data_rule, shrink, lambda image: np.maximum(image, 0))
    # Douglas and Rachford's form: each state is a variable plus its multiplier.
    states = [term.blur(term.data), gradient(term.data), term.data.copy()]
    for done in range(iterations):
        context.step(done / iterations)
        obeyed = [rule(state) for rule, state in zip(rules, states, strict=True)]
        blurred, slopes, image = (2 * a - b for a, b in zip(obeyed, states, strict=True))
        rest = floor_coupling * image + gradient_coupling * gradient_adjoint(slopes)
        spectrum = from_data * fft.rfftn(blurred) + from_rest * fft.rfftn(rest)
        sharp = fft.irfftn(spectrum, grid)
        fresh = (fft.irfftn(spectrum * transfer, grid), gradient(sharp), sharp)
        for state, new, old in zip(states, fresh, obeyed, strict=True):
            state += RELAXATION * (new - old)
    return np.maximum(sharp, 0)
