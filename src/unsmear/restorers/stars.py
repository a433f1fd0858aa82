"""Deblurring with the PSF that the image's own stars show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import PROVEN, Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import MICROMETRE
from unsmear.measure.excluded import without
from unsmear.measure.points import shines_in_points
from unsmear.psf.measure import central
from unsmear.psf.stars.field import LEAST_STARS, StarField
from unsmear.psf.stars.fitting import StarPsf, fit_star_psf
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged

# Stars show the PSF directly, which the spectrum cannot. Each one adds to the odds.
SEEN_DIRECTLY, EACH_STAR = 30.0, 4.0
# Wings this heavy (1 / β) are the atmosphere's. Fluorescent spots have lighter ones.
SEEING = 0.25
MOST_LISTED = 400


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
        The FWHM, in pixels, to restore the stars to. By default, half of what they have.
    exclude
        Stars not to use for the PSF, as y1, x1, y2, x2 and so on.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=140, dyes=True)

    psf_size: Annotated[int, Ge(7), Le(201), Advanced] | None = None
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    background: Annotated[float | Literal["local"], Advanced] = "local"
    varying: bool | None = None
    width: Annotated[float, Ge(0.7), Le(100)] | None = None
    exclude: Annotated[tuple[float, ...] | None, Advanced] = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        seen = StarField.of(sample, without(self.exclude, sample.shape, context), self.varying)
        found = None if seen is None else fit_star_psf(seen)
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
        if context.unit == MICROMETRE or not (context.sky or shines_in_points(sample)):
            return
        seen = StarField.of(sample, without(self.exclude, sample.shape, context), self.varying)
        if seen is None or not ((surely := seen.are_stars(context)) or seen.are_alike):
            return
        found = fit_star_psf(seen)
        if found is None or len(found.positions) < LEAST_STARS:
            return
        if not surely and found.wings < SEEING:
            return
        (solver, settings), count = self._solver(found), len(found.positions)
        yield Proposal(
            middle_of(found.blur),
            f"PSF from {count} stars",
            min(SEEN_DIRECTLY + EACH_STAR * count, PROVEN),
            solver=solver,
            settings=settings,
            diagnostics=_facts(found),
            psf_field=found.blur if isinstance(found.blur, PsfField) else None,
        )

    def _solver(self, found: StarPsf) -> tuple[str, dict[str, Any]]:
        if self.iterations is None and self.background == "local":
            return "sky", {"width": self.width, "fine": None if self.psf_size else found.fine}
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
