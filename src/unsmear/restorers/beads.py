"""Deblurring with the PSF measured from fluorescent beads."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.measure.points import Points, find_points, shines_in_points
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.windows import window
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged

# Unasked, this many of the sources, and this share of them, must be alike.
LEAST_BEADS, LEAST_SHARE = 3, 0.6


@dataclass(frozen=True)
class Beads(HandsOver):
    """Deblurring of a stack with the PSF of sub-resolution beads, centred and averaged.

    Beads wider than about half the PSF make it too wide, and the result too sharp.

    Parameters
    ----------
    reference
        A stack of beads with the same voxel size. By default they are sought in the image itself.
    rotational
        Average the PSF about the optical axis. That lowers its noise, and hides any astigmatism.
    iterations
        Steps of richardson-lucy.
    """

    supports: ClassVar = Supports(dimensions=(2, 3), bytes_per_pixel=72)

    reference: np.ndarray | None = None
    rotational: bool = False
    iterations: Annotated[int, Ge(1), Le(10_000)] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        stack, missing = sample, context.missing
        if self.reference is not None:
            stack = np.asarray(self.reference, np.float32).squeeze()
            if stack.ndim != sample.ndim:
                raise InputError(
                    f"The beads have {stack.ndim} axes, and the image has {sample.ndim}."
                )
            missing = ~np.isfinite(stack)
            stack = fill_holes(stack, missing)
        beads = find_points(stack, missing)
        if len(beads) == 0:
            return unchanged("No isolated, unsaturated bead was found.")
        model = hand_over(
            "richardson-lucy", sample, context, psf=self._psf(beads), iterations=self.iterations
        )
        alone = self.reference is None and len(beads) < 3
        warnings = [
            "With so few sources, nothing shows that they are smaller than the PSF."
        ] * alone
        return saying(
            model, beads=len(beads), reason=f"PSF from {len(beads)} beads", warnings=warnings
        )

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if sample.ndim == 3 and shines_in_points(sample):
            beads = find_points(sample, context.missing)
            if len(beads) >= max(LEAST_BEADS, LEAST_SHARE * beads.peaks):
                reason, found = f"PSF from {len(beads)} beads", {"beads": len(beads)}
                yield Proposal(self._psf(beads), reason, diagnostics=found)

    def _psf(self, beads: Points) -> np.ndarray:
        psf = beads.average()
        psf = np.maximum(_about_the_axis(psf) if self.rotational else psf, 0) * window(
            psf.shape, 0.2
        )
        return psf / psf.sum()


def _about_the_axis(psf: np.ndarray) -> np.ndarray:
    """Each pixel as the mean of those at the same distance from the axis, to half a pixel."""
    down, across = (np.arange(n) - n // 2 for n in psf.shape[-2:])
    ring = np.round(2 * np.hypot(down[:, None], across)).astype(int).ravel()
    planes = psf.reshape(-1, ring.size)
    means = [np.bincount(ring, plane) / np.maximum(np.bincount(ring), 1) for plane in planes]
    return np.array(means)[:, ring].reshape(psf.shape)
