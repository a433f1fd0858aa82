"""Restoration within local intensity bounds (May, Stathaki and Katsaggelos 2003, sections 2 to 4).

Each pixel is held near its local mean, by an amount that grows with the local variance. Noise is
then averaged away where the scene is flat, and edges stay free.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.convolution import radii
from unsmear.numerics.descent import DataTerm, projected_descent
from unsmear.numerics.gradients import gradient, gradient_adjoint, laplacian
from unsmear.psf.measure import influence
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.adaptive_bounds.bounds import Bounds, Update
from unsmear.restorers.linear import FilterDesign

# β multiplies a variance, so it has a meaning only on the paper's scale of intensities.
PAPER_RANGE = 255.0
BETAS = (0.03, 1000.0)
TRIAL_PIXELS = 2**16
# Flat regions are smoothed this many times more than a Wiener filter would smooth, and the weight
# halves where the variance is 1/KNEE of the scene's typical one. Set on photographs at 20 and 30 dB.
STRENGTH, KNEE = 5.0, 20.0
REWEIGHT_EVERY = 5
# After a warm-up the smoothness term does most of the work, and bounds that took the residual all
# the way up to the noise would overdo it. They take it this share of the way.
TIGHTENING = 0.15


@dataclass(frozen=True)
class Settings:
    """All that the iteration needs, for intensities on the paper's scale."""

    alpha: float
    beta: float
    nu: float
    noise: float
    iterations: int


@dataclass(frozen=True, kw_only=True)
class BoundedDescent:
    """The image step of both adaptive-bounds methods.

    Parameters
    ----------
    beta
        Width of the bounds for each unit of local variance, for intensities on 0 to 255.
    alpha
        Weight of the smoothness term.
    update
        Which bounds follow the estimate: none, all (the paper's method 1), those not yet active
        (method 2), or each once its variance has converged (method 3). The last two switch
        abruptly, so their tiles can differ by a few percent at single pixels.
    weighted
        Relax the smoothness term at edges.
    window
        Length of the window for local statistics.
    warm_up
        Steps taken before the bounds are first set. With 0 they come from the blurred image, as in
        the paper, which freezes its noise into flat regions.
    optimiser
        "accelerated" adds momentum to the paper's "gradient-projection".
    iterations
        Steps of the optimiser.
    support
        A mask outside which the sharp image is zero.
    noise
        Standard deviation of the noise, in the image's units.
    """

    supports: ClassVar = Supports(dimensions=(1, 2))

    beta: Annotated[float, Gt(0)] | None = None
    alpha: Annotated[float, Ge(0)] | None = None
    update: Update = "always"
    weighted: Annotated[bool, Advanced] = True
    window: Annotated[int, Ge(3), Le(15), Advanced] = 5
    warm_up: Annotated[int, Ge(0), Advanced] = 20
    optimiser: Annotated[Literal["accelerated", "gradient-projection"], Advanced] = "accelerated"
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    support: Annotated[np.ndarray, Advanced] | None = None
    noise: Annotated[float, Gt(0), Advanced] | None = None

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        assert model.psf is not None
        return self.restore(tile, model.psf, Settings(**model.state), context)

    def restore(
        self, image: np.ndarray, psf: np.ndarray, settings: Settings, context: Context
    ) -> np.ndarray:
        unit, floor = _scale(context)
        term = _data_term(image, psf, context.missing, context)
        support = None if self.support is None else term.frame.pad(self.support != 0)
        for done, estimate in enumerate(self._iterates(term, settings, support), 1):
            context.step(done / settings.iterations)
            sharp = estimate[term.frame.inside]
        restored = sharp * unit + floor
        return restored if self.support is None else restored * (self.support != 0)

    def settings(self, sample: np.ndarray, psf: np.ndarray, context: Context) -> Settings:
        """What the user has not set is taken from the Wiener filter that fits `sample`."""
        unit, _ = _scale(context)
        design = FilterDesign(Spectrum(sample), psf, context, self.noise)
        noise = max(design.effective_noise() / float(unit), 0.02)
        uniform = design.equivalent_weight(laplacian(design.transform))
        alpha = uniform * (STRENGTH if self.weighted else 1) if self.alpha is None else self.alpha
        steps = float(np.clip(4 / uniform**0.5, 60, 200))
        slow = self.optimiser == "gradient-projection"
        iterations = self.iterations or round(steps * (4 if slow else 1))
        # Equation (14) ties ν to the largest variance. Here it follows the scene's typical one.
        nu = self.weighted * KNEE * uniform / noise**2
        return Settings(alpha, self.beta or BETAS[1], nu, noise, iterations)

    def tuned(self, sample: np.ndarray, psf: np.ndarray, context: Context) -> Model:
        """The model for a known `psf`."""
        unit, _ = _scale(context)
        settings = self.settings(sample, psf, context)
        part = busiest_part(sample, TRIAL_PIXELS)
        missing = None if context.missing is None else context.missing[part]
        term = _data_term(sample[part], psf, missing, context)
        if self.beta is None:
            settings = self._with_best_beta(term, settings, context)
        history = [term.misfit(x) * float(unit) ** 2 for x in self._iterates(term, settings, None)]
        found = {
            "beta": settings.beta,
            "alpha": settings.alpha,
            "iterations": settings.iterations,
            "history": history,
        }
        halo = tuple(
            reach + 4 * self.window for reach in influence(psf, min(settings.iterations, 200))
        )
        return Model(psf, halo, asdict(settings), found)

    def _with_best_beta(self, term: DataTerm, settings: Settings, context: Context) -> Settings:
        """The β that brings the residual up to the noise (section 3), found by bisection."""

        def misfit(beta: float) -> float:
            context.step()
            (estimate,) = deque(self._iterates(term, replace(settings, beta=beta), None), maxlen=1)
            return term.misfit(estimate)

        low, high = BETAS
        target = settings.noise**2
        if self.warm_up:
            loosest = misfit(high)
            target = loosest + TIGHTENING * max(target - loosest, 0.05 * target)
        for done in range(4):
            context.step(done / 4)
            middle = (low * high) ** 0.5
            low, high = (middle, high) if misfit(middle) > target else (low, middle)
        return replace(settings, beta=high)

    def _iterates(
        self, term: DataTerm, settings: Settings, support: np.ndarray | None
    ) -> Iterator[np.ndarray]:
        """Equation (15), with the weighted norm (13) and first differences for the operator C."""
        ndim = term.data.ndim
        uniform = settings.alpha * term.links
        weights = uniform.copy()
        length = np.float32(1 / (1 + 4 * ndim * settings.alpha))  # within (16)

        def bounds_from(image: np.ndarray, noise: float) -> Bounds:
            return Bounds(image, settings.beta, self.window, noise, self.update)

        def step(estimate: np.ndarray) -> np.ndarray:
            return length * (
                term.gradient(estimate) + gradient_adjoint(weights * gradient(estimate))
            )

        def project(estimate: np.ndarray) -> np.ndarray:
            bounded = np.maximum(estimate, 0) if bounds is None else bounds(estimate)
            return bounded if support is None else bounded * support

        bounds = None if self.warm_up else bounds_from(term.data, settings.noise)
        run = projected_descent(term.data, step, project, self.optimiser == "accelerated")
        for done, estimate in enumerate(islice(run, settings.iterations), 1):
            yield estimate
            if done == self.warm_up:
                bounds = bounds_from(estimate, 0.0)
            if settings.nu and done % REWEIGHT_EVERY == 0:
                # Equation (14), with a variance for each axis, so that edges are smoothed lengthwise.
                variance = ndimage.gaussian_filter(
                    gradient(estimate) ** 2, (0, *[1.0] * ndim), radius=2
                )
                weights[...] = uniform / (1 + settings.nu * variance)


@dataclass(frozen=True)
class AdaptiveBounds(BoundedDescent):
    """Deblurring with a known PSF, within local intensity bounds (May et al. 2003).

    Keeps flat regions free of noise and ringing. Good for noisy photographs.

    Parameters
    ----------
    psf
        The point-spread function.
    """

    psf: np.ndarray

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, notes = prepare_psf(self.psf, sample.ndim)
        model = self.tuned(sample, psf, context)
        return replace(model, diagnostics=model.diagnostics | {"notes": notes})


def _scale(context: Context) -> tuple[np.float32, np.float32]:
    """One step of the paper's intensities, and their zero."""
    return np.float32(context.scale / PAPER_RANGE), np.float32(min(context.background, 0))


def _data_term(
    image: np.ndarray, psf: np.ndarray, missing: np.ndarray | None, context: Context
) -> DataTerm:
    unit, floor = _scale(context)
    return DataTerm((image - floor) / unit, psf, missing, [r + 8 for r in radii(psf)])
