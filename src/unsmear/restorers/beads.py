"""Deblurring with the PSF measured from fluorescent beads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.field import PsfField
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import MICROMETRE
from unsmear.measure.excluded import without
from unsmear.measure.points import Points, find_points, shines_in_points
from unsmear.measure.spots import Patch, find_spots
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.windows import window
from unsmear.psf.bead_stack import find_beads, whole_bead, without_bead
from unsmear.psf.trend import fit_trend
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged

# Unasked, this many of the sources, and this share of them, must be alike.
LEAST_BEADS, LEAST_SHARE = 3, 0.6
# The odds that beads earn by following a smooth trend, which the spectrum cannot see.
FOLLOWED = 30.0


@dataclass(frozen=True)
class Beads(HandsOver):
    """Deblurring of a stack with the PSF of sub-resolution beads, centred and averaged.

    Beads wider than about half the PSF make it too wide, unless `bead_size` is given.

    Parameters
    ----------
    reference
        A stack of beads with the same voxel size. By default they are sought in the image itself.
    rotational
        Average the PSF about the optical axis. That lowers its noise, and hides any astigmatism.
    iterations
        Steps of richardson-lucy. Without them, a stack with a `reference` goes to photon.
    varying
        Whether the PSF changes across the field. By default the beads decide.
    exclude
        Beads not to use for the PSF, as z1, y1, x1, z2, y2, x2 and so on.
    bead_size
        The beads' diameter in µm, which is then taken out of the PSF.
    """

    supports: ClassVar = Supports(dimensions=(2, 3), bytes_per_pixel=72)

    reference: np.ndarray | None = None
    rotational: bool = False
    iterations: Annotated[int, Ge(1), Le(10_000)] | None = None
    varying: bool | None = None
    exclude: Annotated[tuple[float, ...] | None, Advanced] = None
    bead_size: Annotated[float, Ge(0), Le(10)] = 0.0

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        stack, seen = sample, without(self.exclude, sample.shape, context)
        if self.reference is not None:
            stack = np.asarray(self.reference, np.float32).squeeze()
            if stack.ndim != sample.ndim:
                raise InputError(
                    f"The beads have {stack.ndim} axes, and the image has {sample.ndim}."
                )
            missing = ~np.isfinite(stack)
            stack = fill_holes(stack, missing)
            seen = Context(missing=missing, scale=float(np.ptp(stack)) or 1.0, shape=stack.shape)
            beads, notes = find_beads(stack, missing)
        else:
            beads, notes = find_points(stack, seen.missing), []
        if len(beads) == 0:
            return unchanged("No isolated, unsaturated bead was found.")
        same_frame = (
            stack.shape[-2:] == (context.shape or sample.shape)[-2:] or self.reference is None
        )
        # Only a stack that is nothing but beads shows their haze.
        whole = self.reference is not None and stack.ndim == 3
        psf = self._psf(beads, context, whole_bead(stack, beads, seen.missing) if whole else None)
        field = self._field(psf, beads, stack, seen) if same_frame else None
        if whole and self.iterations is None:
            model = hand_over("photon", sample, context, psf=field or psf)
        else:
            model = hand_over(
                "richardson-lucy", sample, context, psf=field or psf, iterations=self.iterations
            )
        alone = self.reference is None and len(beads) < 3
        warnings = [
            "With so few sources, nothing shows that they are smaller than the PSF."
        ] * alone
        reason = f"PSF from {len(beads)} beads"
        return saying(model, **_facts(beads, seen), reason=reason, warnings=warnings, notes=notes)

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if sample.ndim != 3 or not shines_in_points(sample):
            return
        seen = without(self.exclude, sample.shape, context)
        beads = find_points(sample, seen.missing)
        if len(beads) < LEAST_BEADS:
            return
        psf = self._psf(beads, context)
        field = self._field(psf, beads, sample, seen)
        if field or len(beads) >= LEAST_SHARE * beads.peaks:
            reason, found = f"PSF from {len(beads)} beads", _facts(beads, seen)
            # The spectrum is that of the sharpest beads, so the judge is shown those.
            shown = max(field.psfs, key=np.max) if field else psf
            yield Proposal(
                shown, reason, FOLLOWED * bool(field), diagnostics=found, psf_field=field
            )

    def _field(
        self, psf: np.ndarray, beads: Points, stack: np.ndarray, context: Context
    ) -> PsfField | None:
        """`psf`, stretched across the field as the beads are when they are seen from above."""
        if self.varying is False:
            return None
        patches = context.elsewhere() if context.elsewhere else [(stack, context)]
        spots = find_spots(_from_above(*patch) for patch in patches)
        if not len(spots):
            return None
        trend = fit_trend(spots, (context.shape or stack.shape)[-2:], self.varying)
        if not trend.varies or not (self.varying or trend.points.mean() >= LEAST_SHARE):
            return None
        return trend.field(
            psf, trend.at((beads.positions + (context.origin or 0))[:, -2:]).mean(axis=0)
        )

    def _psf(self, beads: Points, context: Context, whole: np.ndarray | None = None) -> np.ndarray:
        psf = beads.average() if whole is None else whole
        psf = np.maximum(_about_the_axis(psf) if self.rotational else psf, 0)
        psf = psf * window(psf.shape, 0.2) if whole is None else psf
        if not self.bead_size:
            return psf / psf.sum()
        if not context.pixel_size or context.unit != MICROMETRE:
            raise ParameterError("bead_size is in µm, so it needs the pixel size too.")
        return without_bead(psf, tuple(self.bead_size / size for size in context.pixel_size))


def _facts(beads: Points, context: Context) -> dict[str, Any]:
    return {
        "beads": len(beads),
        "sources": (beads.positions + (context.origin or 0)).round(2).tolist(),
    }


def _from_above(pixels: np.ndarray, context: Context) -> Patch:
    if pixels.ndim == 2:
        return pixels, context
    missing = None if context.missing is None else np.asarray(context.missing.any(axis=0))
    return pixels.max(axis=0), replace(context, missing=missing, origin=context.origin[1:])


def _about_the_axis(psf: np.ndarray) -> np.ndarray:
    """Each pixel as the mean of those at the same distance from the axis, to half a pixel."""
    down, across = (np.arange(n) - n // 2 for n in psf.shape[-2:])
    ring = np.round(2 * np.hypot(down[:, None], across)).astype(int).ravel()
    planes = psf.reshape(-1, ring.size)
    means = [np.bincount(ring, plane) / np.maximum(np.bincount(ring), 1) for plane in planes]
    return np.array(means)[:, ring].reshape(psf.shape)
