"""Measure a PSF."""

import math

import numpy as np

from unsmear.numerics.convolution import side_lobe

# Up to this multiple of the Nyquist size, what a lens passes beyond it is too faint to matter.
UNDERSAMPLED = 1.25
# The FWHM of a Gaussian with the variance of a pixel, which widens whatever it gathers.
PIXEL_WIDTH = 0.68


def fwhm(psf: np.ndarray) -> tuple[float, ...]:
    """Full width at half maximum along each axis, in pixels.

    It spans everything brighter than half the peak, so a streak or a ring has its whole extent.
    """
    widths = []
    for axis, length in enumerate(psf.shape):
        profile = np.pad(np.moveaxis(psf, axis, 0).reshape(length, -1).max(axis=1), 1)
        half = profile.max() / 2
        first, last = np.flatnonzero(profile >= half)[[0, -1]]
        before = (profile[first] - half) / (profile[first] - profile[first - 1])
        after = (profile[last] - half) / (profile[last] - profile[last + 1])
        widths.append(float(last - first + before + after))
    return tuple(widths)


def enclosing_radii(psf: np.ndarray, share: float) -> tuple[int, ...]:
    """For each axis, the distance from the centre within which `share` of the light falls."""
    found = []
    for axis, length in enumerate(psf.shape):
        profile = np.moveaxis(np.abs(psf), axis, 0).reshape(length, -1).sum(axis=1)
        enclosed = np.cumsum(np.bincount(np.abs(np.arange(length) - length // 2), profile))
        found.append(int(np.argmax(enclosed >= share * enclosed[-1])))
    return tuple(found)


def central(psf: np.ndarray, reach: tuple[int, ...]) -> np.ndarray:
    """The part of `psf` within `reach` of its centre, which stays at shape // 2."""
    return psf[
        tuple(
            slice(max(n // 2 - r, 0), n // 2 + r + 1) for n, r in zip(psf.shape, reach, strict=True)
        )
    ]


def peak_core(psf: np.ndarray) -> np.ndarray:
    """The brightest tap, with its neighbours on every side."""
    peak = np.unravel_index(psf.argmax(), psf.shape)
    return np.pad(psf, 1)[tuple(slice(at, at + 3) for at in peak)]


def influence(psf: np.ndarray, steps: int) -> tuple[int, ...]:
    """How far `steps` of accelerated deblurring carry a pixel's effect, to 0.1% of the range.

    The constants bound what was measured for bells, disks and streaks.
    """
    core, wings = enclosing_radii(psf, 0.8), enclosing_radii(psf, 0.999)
    growth = 2 + 1.1 * steps**0.5 + 2.5 * side_lobe(psf) * steps
    return tuple(w and math.ceil(w + growth * max(c, 1)) for c, w in zip(core, wings, strict=True))


def is_negligible(psf: np.ndarray) -> bool:
    """Whether one pixel holds over half of the light, as for a spot about one pixel wide."""
    return bool(psf.max() > (0.5 if psf.squeeze().ndim > 1 else 0.75) * psf.sum())


def over_nyquist(psf: np.ndarray) -> tuple[float, ...]:
    """The pixel over the Nyquist size, for a lens with this PSF: it takes two pixels to a FWHM."""
    return tuple(2.04 / width for width in fwhm(psf))
