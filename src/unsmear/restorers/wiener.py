"""The Wiener filter, for a scene whose power spectrum is a power law fitted to the data."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Gt

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.curves import PIVOT, at_frequency
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.linear import FilterDesign, apply_filter


@dataclass(frozen=True)
class Wiener:
    """Linear deblurring with a known PSF, in one pass.

    The first choice for photographs and extended objects. It leaves dark rings around bright
    points on a dark sky; use richardson-lucy there.

    Parameters
    ----------
    psf
        The point-spread function.
    weight
        Noise power over the sharp scene's power at 0.1 cycles per pixel. Larger is smoother.
    noise
        Standard deviation of the noise, in the image's units.
    """

    psf: np.ndarray
    weight: Annotated[float, Gt(0)] | None = None
    noise: Annotated[float, Gt(0), Advanced] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, notes = prepare_psf(self.psf, sample.ndim)
        design = FilterDesign(Spectrum(sample), psf, context, self.noise)
        fitted = float(at_frequency(design.scene.noise / design.scene.signal, np.array(PIVOT)))
        weight = self.weight or fitted
        penalty = design.noise_to_signal * (weight / fitted)
        return design.model(design.inverse(penalty), {"weight": weight, "notes": notes})

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        return apply_filter(tile, model, context)
