"""Deblurring with the PSF that the image's own stars show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import PROVEN, Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import ARCSECOND
from unsmear.measure.excluded import without
from unsmear.measure.points import shines_in_points
from unsmear.measure.spots import fwhm_of
from unsmear.psf.measure import central
from unsmear.psf.moffat import seeing_psf
from unsmear.psf.stars.field import LEAST_STARS, StarField, with_noise
from unsmear.psf.stars.fitting import StarPsf, fit_star_psf
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged
from unsmear.restorers.sky.starless import guessed_seeing

# Stars show the PSF directly, which the spectrum cannot. Each one adds to the odds.
SEEN_DIRECTLY, EACH_STAR = 30.0, 4.0
MOST_LISTED = 400
# Fewer stars than this must share their shape to within this log, and be no more than the last factor
# wider than the stated seeing.
FEW, ALIKE, WIDER = 6, 0.08, 1.3


@dataclass(frozen=True)
class Stars(HandsOver):
    """Blind deblurring of the sky, with the PSF that its unsaturated stars show. Then as sky.

    Parameters
    ----------
    psf_size
        The PSF's length along each axis. By default, ten times the width of a star.
    iterations
        Undo the blur with this many steps of richardson-lucy, in place of sky.
    background
        A number restores everything above that level with richardson-lucy, in place of sky.
    varying
        Whether the PSF changes across the frame. By default the stars decide.
    width
        The FWHM, in pixels, to restore the stars to. By default half of what they have, but no less
        than 1.7, or than 0.8 of their own if that is less.
    exclude
        Stars not to use for the PSF, as y1, x1, y2, x2 and so on.
    extended
        How much of the extended light's restoration to keep, from 0 to 1. Stars follow width alone.
    seeing
        The PSF's FWHM, for a frame with too few stars: in arcseconds if the file gives the pixel
        scale, or else in pixels. By default the header's.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=140, dyes=True)

    psf_size: Annotated[int, Ge(7), Le(201), Advanced] | None = None
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    background: Annotated[float | Literal["local"], Advanced] = "local"
    varying: bool | None = None
    width: Annotated[float, Ge(0.7), Le(100)] | None = None
    exclude: Annotated[tuple[float, ...] | None, Advanced] = None
    extended: Annotated[float, Ge(0), Le(1)] = 1.0
    seeing: Annotated[float, Gt(0), Le(1000), Advanced] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        seen = StarField.of(sample, without(self.exclude, sample.shape, context), self.varying)
        found = None if seen is None else fit_star_psf(seen)
        stated = self._stated(seen, context)
        if stated and not (seen and found and self._will_do(seen, found, context)):
            model = hand_over(
                "sky", sample, context.part(0.3, 1), psf=stated.psf, **stated.settings
            )
            return saying(model, reason=stated.reason)
        if seen is None or found is None:
            return unchanged("No unsaturated star was found.")
        count, warnings = len(found.positions), []
        if count < LEAST_STARS:
            warnings.append(f"The PSF rests on only {count} source, which may not be a star.")
        elif not seen.are_stars(replace(context, sky=True, unit="")):
            warnings.append("The sources differ too much in size to be stars.")
        solver, settings = self._solver(found)
        model = hand_over(
            solver, sample, context.part(0.3, 1), psf=self._cut(found.blur), **settings
        )
        return saying(model, **_facts(found), reason=f"PSF from {count} stars", warnings=warnings)

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if context.under_a_microscope or not (context.sky or shines_in_points(sample)):
            return
        seen = StarField.of(sample, without(self.exclude, sample.shape, context), self.varying)
        found = self._from_stars(seen, context)
        if found is None and context.sky:
            found = self._stated(seen, context) or guessed_seeing(sample, with_noise(context))
            found = found and replace(found, solver="sky", settings=self._for_sky)
        if found is not None:
            yield found

    def _stated(self, seen: StarField | None, context: Context) -> Proposal | None:
        """The PSF for the stated seeing, unless a source is clearly narrower than that."""
        width = self._seeing_in_pixels(context)
        if not 1 <= width <= min(context.shape or (np.inf,)) / 3:
            return None
        if (
            seen
            and np.min(fwhm_of(seen.spots.shapes) * np.exp(3 * seen.spots.errors)) < 0.8 * width
        ):
            return None
        reason = "PSF from the stated seeing"
        return Proposal(seeing_psf(width), reason, SEEN_DIRECTLY, settings=self._for_sky)

    def _seeing_in_pixels(self, context: Context) -> float:
        scale = context.pixel_size[-1] if context.pixel_size and context.unit == ARCSECOND else 1
        return (self.seeing or 0) / scale

    def _will_do(self, seen: StarField, found: StarPsf, context: Context) -> bool:
        """A few small galaxies may be of one size by chance, but not of one shape as well."""
        if not LEAST_STARS <= len(found.positions) < FEW:
            return len(found.positions) >= FEW
        stars, stated = seen.stars, self._seeing_in_pixels(context)
        off = np.linalg.norm(stars.shapes - np.median(stars.shapes, axis=0), axis=1)
        alike = np.count_nonzero(off < np.hypot(ALIKE, 3 * stars.errors)) >= LEAST_STARS
        return bool(alike and not 0 < WIDER * stated < seen.width)

    def _from_stars(self, seen: StarField | None, context: Context) -> Proposal | None:
        if seen is None or not ((surely := seen.are_stars(context)) or seen.are_alike):
            return None
        found = fit_star_psf(seen)
        if found is None or not self._will_do(seen, found, context):
            return None
        if not surely and not found.is_seeing:
            return None
        (solver, settings), count = self._solver(found), len(found.positions)
        return Proposal(
            middle_of(found.blur),
            f"PSF from {count} stars",
            min(SEEN_DIRECTLY + EACH_STAR * count, PROVEN),
            solver=solver,
            settings=settings,
            diagnostics=_facts(found),
            psf_field=found.blur if isinstance(found.blur, PsfField) else None,
        )

    @property
    def _for_sky(self) -> dict[str, Any]:
        return {"width": self.width, "extended": self.extended}

    def _solver(self, found: StarPsf) -> tuple[str, dict[str, Any]]:
        if self.iterations is None and self.background == "local":
            return "sky", self._for_sky | {"fine": None if self.psf_size else found.fine}
        return "richardson-lucy", {"background": self.background, "iterations": self.iterations}

    def _cut(self, blur: Psf) -> Psf:
        if self.psf_size is None:
            return blur
        reach = (self.psf_size // 2,) * 2
        if isinstance(blur, PsfField):
            return blur.changed(lambda psf: central(psf, reach))
        return central(blur, reach)


def _facts(found: StarPsf) -> dict[str, Any]:
    return {
        "stars": len(found.positions),
        "sources": found.positions[:MOST_LISTED].round(2).tolist(),
    }
