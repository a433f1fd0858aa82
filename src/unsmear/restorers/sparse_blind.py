"""Blind deblurring with a PSF of any shape. `psf.edges` estimates it, and `tv` undoes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.measure.regions import busiest_part
from unsmear.numerics.gradients import gradient_moments
from unsmear.psf.edges import estimate_psf
from unsmear.psf.likelihood import EVIDENCE_PIXELS, LEAST_LENGTH, SMOOTH, Evidence
from unsmear.psf.measure import central, enclosing_radii, peak_core
from unsmear.restorers.handover import HandsOver, saying, with_estimated_psf
from unsmear.restorers.identity import unchanged
from unsmear.restorers.spectral_shapes import DECISIVE, shape_proposals
from unsmear.restorers.trial import Trial

SIZES = (35, 47, 61)
# The part of the image that is used is this many times as long as the PSF's frame.
LENGTHS = 8
# A PSF with more of its light than this on the rim of its frame needs a larger one.
RIM_LIGHT = 0.01
# Of the gradients of a shaken photograph.
USUAL_KURTOSIS = 12.0
# A PSF of any shape can mimic some of a scene's own pattern, and pays this for it. If it leaves
# more than this share of a smooth spectrum's misfit, it is used with a warning.
FREEDOM_COST, WELL_SUPPORTED = 4.0, 0.85
# A PSF with more of its light in one pixel, or in 3 × 3, is a sharp image's. The rest of it is the
# scene's own pattern.
GREATEST_PEAK, GREATEST_CORE = 0.32, 0.75
# Over the input's: how evenly the result's gradients may be spread, and its contrast.
MOST_SCATTER, MOST_CONTRAST = 1.05, 3.0


@dataclass(frozen=True)
class SparseBlind(HandsOver):
    """Blind deblurring of shake, drift or any other blur, from the scene's sharp edges.

    It needs edges: not stars, haze or fine texture alone.

    Parameters
    ----------
    psf_size
        The longest that the PSF may be along each axis.
    weight
        The smoothing of the tv solver. Larger is flatter.
    """

    supports: ClassVar = Supports(dimensions=(1, 2), bytes_per_pixel=180)

    psf_size: Annotated[int, Ge(3), Le(75)] | None = None
    weight: Annotated[float, Gt(0)] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, history, fits = edge_psf(sample, context.part(0, 0.9), self.psf_size)
        if psf is None:
            return unchanged("The image's edges show no blur.")
        warnings = (
            [] if fits else ["The PSF fills its frame, so the blur may be longer than psf_size."]
        )
        return saying(
            with_estimated_psf(psf, sample, context, edge_doubt(sample), weight=self.weight),
            history=history,
            warnings=warnings,
        )

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        """Plain shapes first; then, if the spectrum has zeros left to explain, a PSF of any shape."""
        if sample.ndim != 2 or min(sample.shape) < LEAST_LENGTH or context.counts_light:
            return
        plane = sample[busiest_part(sample, EVIDENCE_PIXELS)]
        evidence = Evidence(plane, context.noise)
        shapes = list(shape_proposals(evidence, plane.shape, context))
        yield from shapes
        least = min((shape.diagnostics["misfit"] for shape in shapes), default=1.0)
        if evidence.plain < SMOOTH or least < DECISIVE:
            return
        psf, history, fits = edge_psf(
            sample, context, self.psf_size, lambda psf: evidence.misfit(psf) < 0.97 * evidence.plain
        )
        if psf is None or psf.max() > GREATEST_PEAK or peak_core(psf).sum() > GREATEST_CORE:
            return
        share = evidence.misfit(psf) / evidence.plain
        if fits and share < 1 and _looks_like_a_scene(psf, sample, context):
            weak = ["The spectrum gives this PSF only weak support."] * (share > WELL_SUPPORTED)
            found = {"history": history, "warnings": weak, "misfit": share}
            yield Proposal(
                psf, "PSF from the edges", -FREEDOM_COST, edge_doubt(sample), diagnostics=found
            )


def edge_doubt(sample: np.ndarray) -> float:
    """How much more than usual a PSF's error will show: a few strong edges ring across a plain ground."""
    return float(np.clip(gradient_moments(sample)[1] / USUAL_KURTOSIS, 1, 5))


def edge_psf(
    sample: np.ndarray,
    context: Context,
    size: int | None = None,
    promising: Callable[[np.ndarray], bool] = lambda psf: True,
) -> tuple[np.ndarray | None, list[float], bool]:
    """The PSF (None for no blur), the estimate's history, and whether it fits in its frame.

    The frame grows until the PSF fits, as long as it is `promising`.
    """
    largest = min(sample.shape) // 4 | 1
    if largest < 5 or np.ptp(sample) == 0:
        return None, [], True
    sizes = sorted({min(n | 1, largest) for n in ([size] if size else SIZES)})
    for number, length in enumerate(sizes):
        part = sample[busiest_part(sample, max(LENGTHS * length, 256) ** 2)]
        run = context.part(1 - 0.3**number, 1 - 0.3 ** (number + 1))
        psf, history = estimate_psf(part, (length,) * sample.ndim, context.noise, run)
        fits = 1 - central(psf, (length // 2 - 2,) * psf.ndim).sum() < RIM_LIGHT
        if fits or not promising(psf):
            break
    psf = central(psf, enclosing_radii(psf, 1 - 1e-9))
    return (psf if psf.max() < 0.9 else None), history, bool(fits)


def _looks_like_a_scene(psf: np.ndarray, sample: np.ndarray, context: Context) -> bool:
    """A scene's own pattern, such as lines of text or bricks, can pass for a PSF in the spectrum."""
    trial = Trial.of(psf, sample, context, edge_doubt(sample))
    return trial.scatter < MOST_SCATTER and trial.contrast < MOST_CONTRAST
