"""Try a photograph's PSF on a small part of it, and see whether the result looks like a scene."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.measure.regions import busiest_part
from unsmear.restorers.handover import HandsOver, with_estimated_psf

TRIAL_PIXELS = 256**2


@dataclass(frozen=True)
class Trial:
    """Over the input's: how evenly the result's gradients are spread, and its contrast.

    Undoing a true blur gathers the gradients into edges, and leaves the contrast credible.
    """

    scatter: float
    contrast: float

    @classmethod
    def of(cls, psf: np.ndarray, sample: np.ndarray, context: Context, error: float) -> "Trial":
        before = sample[busiest_part(sample, TRIAL_PIXELS)]
        quiet = replace(context, missing=None, progress=None)
        after = HandsOver().apply(before, with_estimated_psf(psf, before, quiet, error), quiet)
        contrast = after.std(dtype=float) / (before.std(dtype=float) or 1)
        return cls(_scatter(after) / _scatter(before), float(contrast))


def _scatter(image: np.ndarray) -> float:
    slope = ndimage.gaussian_gradient_magnitude(image.astype(np.float64), 1.0)
    return float((slope.mean() + 1e-100) / np.sqrt((slope**2).mean() + 1e-200))
