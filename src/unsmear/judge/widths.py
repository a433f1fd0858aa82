"""How far the true width of a PSF may lie from the one that was found."""

import numpy as np

from unsmear.core.fitted import figures
from unsmear.core.model import Model
from unsmear.psf.measure import fwhm


def estimator_of(model: Model) -> str | None:
    """The name of what found the model's PSF, with its number of axes. None if nothing did."""
    found = model.diagnostics
    given = model.parameters.get("psf") is not None and "psf_from" not in found
    if model.psf is None or given or found.get("denoised_only"):
        return None
    return f"{found.get('psf_from') or found.get('chosen') or model.method} {np.ndim(model.psf)}"


def width_range(model: Model) -> tuple[float, ...] | None:
    """The FWHM across, in pixels, between which the true one lies nine times in ten.

    It is the estimator's own if it gives one, and else from its errors in the wide simulation.
    """
    if (estimator := estimator_of(model)) is None or model.psf is None:
        return None
    if own := model.diagnostics.get("psf_width_range"):
        return tuple((2 if model.sites else 1) * width for width in own)
    width, ratios = np.mean(fwhm(np.asarray(model.psf))[-2:]), figures("width_ratios")
    return tuple(float(width * ratio) for ratio in ratios.get(estimator, ratios["any"]))
