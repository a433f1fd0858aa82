"""A stage scan's PSF may be given upright, or as the scan recorded it. A restorer gets it upright."""

import math
from collections.abc import Sequence

import numpy as np

from unsmear.numerics.shifting import remapped

# The PSF's lean is measured where it has this share of its peak.
CORE = 0.15
# A PSF that leans within this share of what is expected was recorded so.
ALIKE = 0.15
# An upright bead may lean this much, in pixels for each plane, through drift or coma.
OWN_TILT = 0.2


def lean_of(psf: np.ndarray, axis: int) -> float:
    """The shift along `axis`, for each plane, that stands a 3-D `psf` upright."""
    light = np.nan_to_num(np.asarray(psf, float), posinf=0, neginf=0)
    light = np.maximum(light - np.median(light), 0)
    peak = np.unravel_index(light.argmax(), light.shape)
    # Only rows near the peak's, which keeps other beads out.
    across = peak[3 - axis]
    light = np.moveaxis(light, 3 - axis, 0)[max(across - 3, 0) : across + 4]
    weights = np.maximum(light - CORE * light.max(), 0).sum(axis=0)
    if np.count_nonzero(weights.any(axis=1)) < 2:
        return 0.0
    spread = np.cov(np.indices(weights.shape).reshape(2, -1), aweights=weights.ravel(), bias=True)
    return float(-spread[0, 1] / spread[0, 0])


def shift_for(psf: np.ndarray, axis: int, expected: Sequence[float]) -> float:
    """What stands `psf` upright: the first `expected` shift that its lean agrees with, or else that lean.

    It is 0 for a PSF that is nearer to upright than to any of them.
    """
    lean = lean_of(psf, axis) if np.ndim(psf) == 3 else 0.0
    if abs(lean) <= max(min(map(abs, expected)) / 2, OWN_TILT):
        return 0.0
    alike = (math.copysign(one, lean) for one in expected if abs(abs(one / lean) - 1) < ALIKE)
    return next(alike, lean)


def sheared(psf: np.ndarray, axis: int, shift: float) -> np.ndarray:
    """Each plane moved by `shift` more than the one before, about the brightest."""
    psf = np.nan_to_num(np.asarray(psf, np.float32), posinf=0, neginf=0)
    middle, places = np.unravel_index(psf.argmax(), psf.shape)[0], np.arange(psf.shape[axis])
    # What comes in from beyond the frame is background.
    rim = [(0, 0), (0, 0), (0, 0)]
    rim[axis] = (1, 1)
    padded = np.pad(psf, rim, constant_values=np.median(psf))
    return np.array(
        [remapped(one, places + 1 - shift * (z - middle), axis - 1) for z, one in enumerate(padded)]
    )
