"""Whether an image has so few grey levels that `cma` should propose its PSF."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.restorer import Restorer
from unsmear.measure.regions import busiest_part

# A small patch shows up to this many grey levels, and so drops a loser in a fifth of the time. More
# levels need more pixels, unless one holds this share of what is flat, as a photograph's black does.
SCREEN_PIXELS, SCREENED_LEVELS, LONE_SHARE = 96**2, 4, 0.75
# The drift of levels that are beyond doubt.
EVIDENT = 0.03


def psf_of_few_levels(
    cma: Restorer, sample: np.ndarray, context: Context, clear: float
) -> tuple[np.ndarray, int] | None:
    """The PSF and the number of levels, if the flat regions lie at a few values that explain all."""
    part = sample[busiest_part(sample, 2**16)]
    low, high = np.quantile(part, [0.001, 0.999])
    spread = ndimage.maximum_filter(part, 5) - ndimage.minimum_filter(part, 5)
    flat = ndimage.uniform_filter(part, 5)[spread < 5 * context.noise + 0.005 * (high - low)]
    counts = np.histogram(
        flat, 100, (low - 0.02 * (high - low), high + 0.02 * (high - low) + 1e-30)
    )[0]
    busy = counts > 0.002 * flat.size
    labels, clusters = ndimage.label(busy)
    if flat.size < 0.05 * part.size or clusters < 2 or busy.sum() > min(3.5 * clusters, 36):
        return None
    quiet = replace(context, missing=None, progress=None)
    lone = np.bincount(labels, counts)[1:].max() > LONE_SHARE * flat.size
    if (lone or clusters <= SCREENED_LEVELS) and part.size > 2 * SCREEN_PIXELS:
        patch = part[busiest_part(part, SCREEN_PIXELS)]
        if cma.fit(patch, quiet).diagnostics.get("drift", 1) > clear:
            return None
    model = cma.fit(sample, context)
    if model.diagnostics.get("drift", 1) >= EVIDENT or model.psf is None or model.psf.max() >= 0.9:
        return None
    # Rounding makes clear levels of any silhouette. Blurred again, they must also match the data.
    sharp = cma.apply(part, model, quiet)
    misfit = np.std(ndimage.convolve(sharp, model.psf) - part, dtype=np.float64)
    explains = misfit < 1.3 * context.noise + 0.002 * (high - low)
    return (model.psf, model.diagnostics["levels"]) if explains else None
