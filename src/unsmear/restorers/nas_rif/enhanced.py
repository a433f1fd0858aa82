"""Enhanced NAS-RIF (Ong and Chambers 1999, IEEE Trans. Image Processing 8(7)).

NAS-RIF with a background term that follows the filter's gain, restarts, a filter that grows from
3 × 3, and a support of any shape, found by a threshold and refined as the image sharpens.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import PROVEN, Proposal
from unsmear.numerics.fir import spike
from unsmear.restorers.identity import unchanged
from unsmear.restorers.nas_rif.cost import Cost
from unsmear.restorers.nas_rif.filtering import InverseFiltering
from unsmear.restorers.nas_rif.ground import NOT_FLAT, Ground

# At the object's outline, a pixel below this share of its brightest neighbour is background.
EDGE = 0.25
# The lowest threshold, as a share of the object's contrast.
FAINTEST = 0.05


@dataclass(frozen=True)
class NasRifEnhanced(InverseFiltering):
    """NAS-RIF that finds the object's outline as it goes (Ong and Chambers 1999).

    Use it in place of nas-rif when the object is not a rectangle and there is no mask of it.

    Parameters
    ----------
    threshold
        How far from the background a pixel must be to count as object, in the image's units.
    rounds
        How many times the outline is refined.
    """

    threshold: Annotated[float, Gt(0)] | None = None
    rounds: Annotated[int, Ge(1), Le(50), Advanced] = 8

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        """Only for a lone object with next to no noise, where an inverse filter is at its best."""
        ground = Ground.of(sample, None, None)
        whole = sample.ndim == 2 and sample.shape == (context.shape or sample.shape)
        if whole and ground.is_flat and ground.noise < 0.001 * ground.contrast:
            model = self.fit(sample, context)
            cleared = model.diagnostics.get("leak", 1) < 0.01
            if cleared and model.psf is not None and model.psf.max() < 0.3:
                reason = "an object on a flat background"
                yield Proposal(model.psf, reason, PROVEN, solver="nas-rif-enhanced")

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        ground = Ground.of(sample, self.background, self.noise)
        if not ground.is_flat:
            return unchanged(NOT_FLAT)
        estimate = sample.astype(np.float64)
        inverse = taps = spike((3,) * sample.ndim)
        history: list[float] = []
        for done in range(self.rounds):
            support = self._classify(estimate, ground, float(np.linalg.norm(taps)))
            if support.all() or not support.any():
                return unchanged("The threshold does not separate an object from its background.")
            # The filter gains a ring of taps at each round, from the third, up to its full size.
            size = max(3, min(2 * done + 1, self.filter_size))
            size = self.filter_size if done == self.rounds - 1 else size
            inverse = np.pad(inverse, (size - len(inverse)) // 2)
            cost = Cost.of(sample, support, size, ground, scaled=True)
            part = context.part(done / self.rounds, (done + 1) / self.rounds)
            inverse, costs = self.descend(cost, inverse, ground, True, part)
            history += costs
            taps = self.tempered(inverse, cost, ground)
            estimate = ndimage.convolve(sample.astype(np.float64), taps)
        return self.model(sample, inverse, cost, support, ground, {"history": history})

    def _classify(self, estimate: np.ndarray, ground: Ground, noise_gain: float) -> np.ndarray:
        """The mask b(x, y) of section III-C.

        The paper's threshold lies just above the background, and so takes in the blur's skirt. Here
        the skirt is then peeled off, down to where the image climbs most steeply.
        """
        height = np.abs(estimate - ground.level)
        smooth = np.abs(ndimage.uniform_filter(estimate, 3) - ground.level)
        least = max(FAINTEST * ground.contrast, 2 * ground.noise * noise_gain)
        mask = ndimage.binary_opening(
            smooth > (self.threshold or least), np.ones((3,) * height.ndim)
        )
        skirt = height < EDGE * ndimage.maximum_filter(height, 5)
        return ndimage.binary_fill_holes(mask & ~skirt)
