"""APEX: detect a class G blur with no knowledge of the sharp image (section 8)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt, Le

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.measure.spectrum import Spectrum
from unsmear.psf.levy import Levy
from unsmear.restorers.carasso.bell import bell_proposals
from unsmear.restorers.carasso.blind import BlindSlowEvolution
from unsmear.restorers.carasso.detection import Band, Detection, detect, typical_scene
from unsmear.restorers.carasso.surface import surface_proposals
from unsmear.restorers.carasso.trace import Trace


@dataclass(frozen=True)
class Apex(BlindSlowEvolution):
    """Blind deblurring of a round, bell-shaped blur, read off the spectrum (Carasso 2001).

    Suits haze, seeing, scatter and soft optics. Not for motion or a defocus disk.

    Parameters
    ----------
    A
        The apex: the constant that stands in for minus the sharp image's log spectrum, usually
        2 to 6. Smaller finds more blur.
    """

    A: Annotated[float, Gt(0), Le(30)] | None = None

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        """Not for a plane or stack of counted light, whose spectrum is no photograph's."""
        if sample.ndim == 2 and context.kind == "planet":
            yield from surface_proposals(sample, context)
        elif sample.ndim == 1 or (sample.ndim == 2 and not context.counts_light):
            yield from bell_proposals(sample, context)

    def detect(self, plane: Spectrum, band: Band) -> tuple[Levy, Detection | None, dict[str, Any]]:
        if self.A is not None:
            return (
                Trace.of(plane.image).up_to(band.frequency[-1]).blur(-self.A),
                None,
                {"A": self.A},
            )
        found = detect(band, typical_scene(band.frequency, len(plane.shape)))
        blur = Levy(((found.width, found.beta),))
        return blur, found, _equivalent_apex(plane.image, band, blur)


def _equivalent_apex(image: np.ndarray, band: Band, blur: Levy) -> dict[str, float]:
    """The A that best goes with `blur` in (8.2): where to start when tuning by hand."""
    if image.sum(dtype=np.float64) <= 0 or image.shape[-1] < 8:
        return {}
    trace = Trace.of(image).up_to(band.frequency[-1])
    ((alpha, beta),) = blur.to_paper()
    return {"A": float(-np.mean(trace.log_amplitude + alpha * trace.xi ** (2 * beta)))}
