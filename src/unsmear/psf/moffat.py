"""The Moffat profile (Moffat 1969), the usual model of a star."""

import numpy as np
from scipy import optimize

from unsmear.numerics.convolution import Shape
from unsmear.numerics.windows import window
from unsmear.psf.measure import central, enclosing_radii, fwhm

TRUE_MOFFAT = 0.025
# Telescopes' stars have β from 2.5 to 4.5.
USUAL_BETA, MOST_REACH = 3.0, 128


def _offsets(shape: Shape) -> np.ndarray:
    return np.moveaxis(np.indices(shape), 0, -1) - np.array(shape) // 2


def seeing_psf(width: float) -> np.ndarray:
    """The usual PSF of a long exposure through the air, with this FWHM in pixels."""
    side = 2 * min(int(4 * width) + 2, MOST_REACH) + 1
    square = (_offsets((side, side)) ** 2).sum(axis=-1) * 4 / width**2
    psf = (1 + (2 ** (1 / USUAL_BETA) - 1) * square) ** -USUAL_BETA
    return psf / psf.sum()


def fit_moffat(
    star: np.ndarray, widths: tuple[float, ...], margin: int = 0
) -> tuple[np.ndarray, float]:
    """The elliptical Moffat that best fits a centred `star`, and the constant left under it.

    `widths` is a first guess at the FWHM along each axis. The Moffat is continued for `margin` pixels
    beyond `star`.
    """
    offsets = _offsets(star.shape)
    upper = np.triu_indices(star.ndim)
    peak = star.max()

    def profile(point: np.ndarray, offsets: np.ndarray = offsets) -> np.ndarray:
        form = np.zeros((star.ndim,) * 2)
        form[upper] = point[3:]
        # Written in 1/β, so that a Gaussian is the limit at 0 and not at infinity.
        return point[0] * (1 + point[1] * ((offsets @ form) ** 2).sum(axis=-1)) ** (-1 / point[1])

    start = np.array([1.0, 0.3, 0.0, *np.diag(1.7 / np.array(widths))[upper]])
    low, high = np.full(start.size, -np.inf), np.full(start.size, np.inf)
    low[:2], high[1] = (1e-3, 1e-3), 0.9
    best = optimize.least_squares(
        lambda point: (profile(point) + point[2] - star / peak).ravel(), start, bounds=(low, high)
    ).x
    return peak * profile(best, _offsets(tuple(n + 2 * margin for n in star.shape))), float(
        peak * best[2]
    )


def steady_wings(average: np.ndarray, empirical: bool = True) -> tuple[np.ndarray, float]:
    """The measured PSF where it is above its noise, and a fitted Moffat where it is not.

    Also returns the Moffat's largest misfit, as a share of the peak.
    """
    # Wings hold a few percent of the light beyond any cut-out that is free of neighbours.
    margin = min(average.shape) // 2
    psf, level = fit_moffat(average, fwhm(average), margin)
    inner = (slice(margin, -margin),) * average.ndim
    model = psf[inner]
    departure = average - model - level
    noise = np.median(np.abs(departure)) / 0.6745
    psf[inner] = np.maximum(
        model + empirical * departure * model**2 / (model**2 + (4 * noise) ** 2 + 1e-30), 0
    )
    misfit = float(np.abs(departure).max() / average.max())
    # Wings are guessed only for a true Moffat. Wrong ones would leave rings in bright stars' halos.
    psf = (
        central(psf, tuple(r + 2 for r in enclosing_radii(psf, 0.999)))
        if misfit < TRUE_MOFFAT
        else psf[inner]
    )
    psf = psf * window(psf.shape, 0.2)
    return psf / psf.sum(), misfit
