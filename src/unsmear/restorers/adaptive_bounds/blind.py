"""Blind restoration within local intensity bounds (May et al. 2003, section 5).

The cost (42) is minimised over the PSF, by a quadratic programme, and over the image, in turn.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.fir import spike
from unsmear.psf.fitting import best_psf, normal_equations
from unsmear.psf.levy import Levy
from unsmear.psf.likelihood import Evidence, best_box, best_disk
from unsmear.psf.measure import central
from unsmear.restorers.adaptive_bounds.solver import TRIAL_PIXELS, BoundedDescent
from unsmear.restorers.carasso.detection import LEAST_RINGS, detect, typical_scene, usable_band
from unsmear.restorers.identity import is_unchanged, unchanged

# Step 3: an outer row is dropped when it is below this share of the next one in.
NEGLIGIBLE = 0.1
# The cycles end when the PSF moves less than this, in the measure (46).
SETTLED = 0.005
# Each cycle also draws the PSF a little towards a delta, so a good start gets few.
CYCLES = {"spectrum": 2, "delta": 20}
# The bounds while the PSF is sought.
BETA = 1.0
# A shape with zeros must leave no more than this share of the misfit of a bell.
CLEARLY = 0.93
# The residual may exceed the noise by this factor before the PSF is called into doubt.
GREATEST_MISFIT = 1.5


@dataclass(frozen=True)
class AdaptiveBoundsBlind(BoundedDescent):
    """Blind deblurring of a small, symmetric blur, within local bounds (May et al. 2003).

    For a defocus or box blur of a few pixels.

    Parameters
    ----------
    psf_size
        The longest that the PSF may be along each axis. Empty rows are pruned.
    symmetric
        The PSF equals itself turned by 180°.
    monotone
        The PSF does not rise away from its centre.
    cycles
        The most alternations between the PSF and the image.
    start
        The first PSF: the box, disk or bell that best fits the "spectrum", or the paper's
        "delta", which the cycles seldom get far from.
    """

    psf_size: Annotated[int, Ge(3), Le(21)] = 11
    symmetric: bool = True
    monotone: bool = True
    cycles: Annotated[int, Ge(1), Le(100), Advanced] | None = None
    start: Annotated[Literal["spectrum", "delta"], Advanced] = "spectrum"

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        shape = (self.psf_size | 1,) * sample.ndim
        if min(sample.shape) < 3 * shape[0] or np.ptp(sample) == 0:
            return unchanged("The image is too small or too flat to estimate a PSF from.")
        part = busiest_part(sample, TRIAL_PIXELS)
        image = sample[part]
        # The support is the user's constraint on the result, and the crop would not line up with it.
        solver = replace(self, support=None, beta=self.beta or BETA)
        plain = replace(context, missing=None, progress=None)
        psf = spike(shape) if self.start == "delta" else self._first_psf(image, shape, plain)
        changes = []
        for _ in range(self.cycles or CYCLES[self.start]):
            sharp = solver.restore(image, psf, solver.settings(image, psf, plain), plain)
            equations = normal_equations(sharp, image, psf.shape)
            previous, psf = psf, best_psf(*equations, psf.shape, self.symmetric, self.monotone)
            changes.append(float(np.linalg.norm(psf - previous) / np.linalg.norm(psf)))
            if changes[-1] < SETTLED:
                break
            # Pruned too early, a PSF that starts as a delta could never grow.
            psf = pruned(psf) if self.start != "delta" or len(changes) > 10 else psf
        psf = pruned(psf)
        if psf.max() > 0.9:
            return unchanged("No blur was found.", {"history": changes})
        model = self.tuned(sample, psf, context)
        warnings = []
        if model.diagnostics["history"][-1] ** 0.5 > GREATEST_MISFIT * max(
            context.noise, 0.005 * context.scale
        ):
            warnings.append(
                "The PSF does not explain the data; the blur may not be symmetric, or not this small."
            )
        return replace(
            model, diagnostics=model.diagnostics | {"psf_changes": changes, "warnings": warnings}
        )

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        return tile if is_unchanged(model) else super().apply(tile, model, context)

    def _first_psf(self, image: np.ndarray, shape: tuple[int, ...], context: Context) -> np.ndarray:
        """The box or disk whose zeros the spectrum shows; failing that, the bell that it suggests."""
        noise = self.noise or context.noise
        band = usable_band(Spectrum(image), noise, None)
        psf = spike(shape)
        if len(band) >= LEAST_RINGS:
            found = detect(band, typical_scene(band.frequency, image.ndim))
            psf = (Levy(((found.width, found.beta),)) ** (1 - found.t)).kernel(image.ndim)
        if image.ndim == 2:
            evidence = Evidence(image, noise)
            match = min(
                (f(evidence, shape[0], context.step) for f in (best_box, best_disk)),
                key=lambda m: m.misfit,
            )
            psf = match.psf if match.misfit < CLEARLY * evidence.misfit(psf) else psf
        psf = central(np.pad(psf, 1), tuple(n // 2 for n in shape))
        return psf / psf.sum()


def pruned(psf: np.ndarray) -> np.ndarray:
    """Step 3, on sums over whole rows, where the paper compares tap by tap."""
    for axis in range(psf.ndim):
        psf = np.moveaxis(psf, axis, 0)
        while len(psf) > 1:
            rows = psf.reshape(len(psf), -1).sum(axis=1)
            if max(rows[0], rows[-1]) > NEGLIGIBLE * max(rows[1], rows[-2], 0.1 * rows.max()):
                break
            psf = psf[1:-1]
        psf = np.moveaxis(psf, 0, axis)
    return psf / psf.sum()
