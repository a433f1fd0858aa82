"""NAS-RIF (Kundur and Hatzinakos 1998, IEEE Trans. Signal Processing 46(2)).

Blur spreads an object's light onto the background around it. The inverse filter is the one that
puts that light back, and leaves no pixel negative. That is a convex problem.
"""

from dataclasses import dataclass

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.numerics.fir import spike
from unsmear.restorers.identity import unchanged
from unsmear.restorers.nas_rif.cost import Cost
from unsmear.restorers.nas_rif.filtering import InverseFiltering
from unsmear.restorers.nas_rif.ground import NOT_FLAT, Ground
from unsmear.restorers.nas_rif.holdout import choose_support


@dataclass(frozen=True)
class NasRif(InverseFiltering):
    """Blind inverse filtering of an object on a flat background (Kundur and Hatzinakos 1998).

    For clean images and spectra, and a smooth blur whose spectrum has no zeros.

    Parameters
    ----------
    support
        A mask of the sharp object. By default the best rectangle is found.
    """

    support: np.ndarray | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        ground = Ground.of(sample, self.background, self.noise)
        if not ground.is_flat:
            return unchanged(NOT_FLAT)
        support, found = choose_support(self.support, sample, ground, context)
        cost = Cost.of(sample, support, self.filter_size, ground)
        start = spike((self.filter_size,) * sample.ndim)
        inverse, history = self.descend(cost, start, ground, self.support is None, context)
        return self.model(sample, inverse, cost, support, ground, found | {"history": history})
