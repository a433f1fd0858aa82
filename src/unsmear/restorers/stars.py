"""Deblurring with the PSF that the image's own stars show."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import MICROMETRE
from unsmear.measure.points import find_points, shines_in_points
from unsmear.psf.moffat import is_seeing, steady_wings
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged

# With fewer stars, their mean is too noisy to add anything to a Moffat profile.
EMPIRICAL_STARS = 8
LEAST_STARS = 3
# Cells and grains can pass for stars, but their flat tops fit a Moffat worse than this.
GREATEST_MISFIT = 0.12
# Unasked, it takes more: in a field of galaxies or cells, fewer of the sources share one size.
LEAST_POINTS, LEAST_POINT_SHARE, PROPOSED_MISFIT = 5, 0.13, 0.08
# Stars show the PSF directly, which the spectrum cannot. Fluorescent spots have a size of their own,
# and are told from stars by the lack of long wings, or by a pixel size in µm.
SEEN_DIRECTLY = 40.0


@dataclass(frozen=True)
class Stars(HandsOver):
    """Blind deblurring of a star field, with the PSF of its isolated, unsaturated stars.

    The sky, its noise and any nebula are left as they are, so no dark rings form.

    Parameters
    ----------
    psf_size
        Length of the stars' cut-outs along each axis. A Moffat continues the wings beyond it.
    iterations
        Steps of richardson-lucy. By default, enough to halve a star's width.
    background
        "local" follows the sky. A number restores everything above that level, galaxies too.
    """

    supports: ClassVar = Supports(dimensions=(2,))

    psf_size: Annotated[int, Ge(7), Le(201)] | None = None
    iterations: Annotated[int, Ge(1), Le(10_000)] | None = None
    background: float | Literal["local"] = "local"

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        reach = (self.psf_size // 2,) * 2 if self.psf_size else None
        stars = find_points(sample, context.missing, reach)
        if len(stars) == 0:
            return unchanged("No isolated, unsaturated star was found.")
        psf, misfit = steady_wings(stars.average(), empirical=len(stars) >= EMPIRICAL_STARS)
        warnings = []
        if len(stars) < LEAST_STARS:
            warnings.append(f"The PSF rests on only {len(stars)} source, which may not be a star.")
        if misfit > GREATEST_MISFIT:
            warnings.append("The sources do not have a star's profile.")
        model = hand_over(
            "richardson-lucy",
            sample,
            context,
            psf=psf,
            background=self.background,
            iterations=self.iterations,
        )
        return saying(
            model, stars=len(stars), reason=f"PSF from {len(stars)} stars", warnings=warnings
        )

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if context.unit == MICROMETRE or not shines_in_points(sample):
            return
        stars = find_points(sample, context.missing)
        if len(stars) < max(LEAST_POINTS, LEAST_POINT_SHARE * stars.peaks):
            return
        psf, misfit = steady_wings(stars.average(), empirical=len(stars) >= EMPIRICAL_STARS)
        if misfit <= PROPOSED_MISFIT and is_seeing(psf):
            yield Proposal(
                psf,
                f"PSF from {len(stars)} stars",
                SEEN_DIRECTLY,
                solver="richardson-lucy",
                settings={"background": self.background},
                diagnostics={"stars": len(stars)},
            )
