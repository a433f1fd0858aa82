"""What both forms of NAS-RIF share: fitting the inverse filter for a support, and applying it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced, check_odd
from unsmear.core.restorer import Supports
from unsmear.numerics.fir import spike
from unsmear.psf.fitting import fit_psf
from unsmear.restorers.identity import is_unchanged
from unsmear.restorers.nas_rif.cost import Cost, without_noise
from unsmear.restorers.nas_rif.ground import Ground, project

NEWTON_STEPS = 60
GRADIENT_STEPS = 300
# A filter that leaves more than this share of the light outside the support has not undone the blur.
GREATEST_LEAK = 0.4
# The PSF in the report is fitted to the result, on this many pixels.
PSF_SIZE = 23


@dataclass(frozen=True, kw_only=True)
class InverseFiltering:
    """Parameters and steps of both forms of NAS-RIF.

    Parameters
    ----------
    filter_size
        Length of the inverse filter along each axis; odd.
    background
        The level of the flat background.
    optimiser
        "newton" reaches the minimum and allows for the noise; "cg" is the paper's iteration.
    iterations
        Steps of the optimiser. By default "cg" stops when noise starts to take over.
    noise
        Standard deviation of the noise, in the image's units.
    """

    supports: ClassVar = Supports(dimensions=(1, 2), crops=False)

    filter_size: Annotated[int, Ge(3), Le(31)] = 5
    background: float | None = None
    optimiser: Annotated[Literal["newton", "cg"], Advanced] = "newton"
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    noise: Annotated[float, Ge(0), Advanced] | None = None

    def __post_init__(self) -> None:
        check_odd("filter_size", self.filter_size)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        filtered = ndimage.convolve(tile, model.state["inverse_filter"])
        return project(filtered, model.state, context)

    def descend(
        self, cost: Cost, start: np.ndarray, ground: Ground, centred: bool, context: Context
    ) -> tuple[np.ndarray, list[float]]:
        """The inverse filter, from `start`, and the cost at each step.

        `centred` forbids the filter to shift the image, which a support that was found from the
        same image could not rule out.
        """
        noise = ground.noise / ground.contrast
        taps = start.ravel()
        run: Iterator[np.ndarray]
        if self.optimiser == "newton":
            moments = np.indices(start.shape).reshape(start.ndim, -1)[: start.ndim * centred]
            run = cost.newton(taps, np.array([np.ones(taps.size), *moments]), noise)
            most = self.iterations or NEWTON_STEPS
        else:
            run = cost.conjugate_gradients(taps, taps.size if cost.scaled else None)
            most = self.iterations or GRADIENT_STEPS
        history = [cost(taps)]
        for taps in islice(run, most):
            context.step(len(history) / most)
            history.append(cost(taps))
            # The paper stops by eye (IV-C3). Below the bias (16), only noise is left to fit.
            early = self.optimiser == "cg" and self.iterations is None
            if early and history[-1] < cost.noise_bias(taps, noise):
                break
        return (taps / taps.sum()).reshape(start.shape), history

    def tempered(self, inverse: np.ndarray, cost: Cost, ground: Ground) -> np.ndarray:
        """The filter of least squared error over the object, given the exact `inverse` and noise.

        This stands in for the paper's early stopping, which Newton's steps are too few for.
        """
        noise = ground.noise / ground.contrast
        if self.optimiser != "newton" or noise == 0:
            return inverse
        patches = cost.inside - cost.inside.mean()
        clean = without_noise(patches, noise)
        total = clean + len(patches) * noise**2 * np.eye(inverse.size)
        taps = np.linalg.solve(total, clean @ inverse.ravel())
        return (taps / taps.sum()).reshape(inverse.shape)

    def model(
        self,
        sample: np.ndarray,
        inverse: np.ndarray,
        cost: Cost,
        support: np.ndarray,
        ground: Ground,
        diagnostics: dict[str, Any],
    ) -> Model:
        noise = ground.noise / ground.contrast
        taps = self.tempered(inverse, cost, ground)
        before, after = (
            max((cost.leak(u) ** 2).sum() - len(cost.outside) * noise**2 * (u @ u), 0)
            for u in (spike(inverse.shape).ravel(), inverse.ravel())
        )
        leak = float(after / before) if before else 0.0
        unique = cost.is_strictly_convex()
        warnings = []
        if leak > GREATEST_LEAK:
            warnings.append(
                f"The filter leaves {leak:.0%} of the blur outside the support. The PSF's spectrum "
                "may have zeros (motion, defocus), which no inverse filter undoes, or the support "
                "or filter_size may be too small."
            )
        if not unique and before == 0:
            warnings.append("The background holds too little blur to settle the filter.")
        state = {"inverse_filter": taps, "support": support, "background": ground.level}
        sharp = project(ndimage.convolve(sample, taps), state, Context())
        return Model(
            psf=fit_psf(sharp, sample, PSF_SIZE),
            halo=self.filter_size // 2,
            state=state,
            diagnostics=diagnostics
            | {
                "iterations": len(diagnostics["history"]) - 1,
                "cost": cost(inverse.ravel()),
                "noise_bias": cost.noise_bias(inverse.ravel(), noise),
                "unique": unique,
                "leak": leak,
                "noise_gain": float(np.linalg.norm(taps)),
                "warnings": warnings,
            },
        )
