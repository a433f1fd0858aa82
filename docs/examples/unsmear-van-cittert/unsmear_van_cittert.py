from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge, Le
from scipy import ndimage

import unsmear


@dataclass(frozen=True)
class VanCittert:
    """Undo a Gaussian blur by adding back what it removes (van Cittert 1931)."""

    sigma: Annotated[float, Ge(0.3), Le(10)] = 1.5
    iterations: Annotated[int, Ge(1), Le(50)] = 4

    def fit(self, sample: np.ndarray, context: unsmear.Context) -> unsmear.Model:
        return unsmear.Model(halo=self.iterations * round(4 * self.sigma))

    def apply(self, tile: np.ndarray, model: unsmear.Model, context: unsmear.Context) -> np.ndarray:
        sharp = tile
        for done in range(self.iterations):
            context.step(done / self.iterations)  # progress, and a chance to cancel
            sharp = sharp + tile - ndimage.gaussian_filter(sharp, self.sigma)
        return sharp
