"""Blurs that show what kind of image a plane is, where its looks leave a doubt."""

import numpy as np

from unsmear.core.context import Context
from unsmear.measure.points import shines_in_points
from unsmear.measure.regions import busiest_part
from unsmear.psf.edges import estimate_psf
from unsmear.psf.likelihood import EVIDENCE_PIXELS, LEAST_LENGTH, SMOOTH, Evidence
from unsmear.psf.stars.field import UNDERSAMPLED, StarField
from unsmear.psf.stars.fitting import fit_star_psf

CROWD = 150
# A PSF is supported if it leaves less than this share of a smooth spectrum's misfit.
SUPPORTED = 0.95


def shows_points(plane: np.ndarray) -> bool:
    """Whether it has several points of one size."""
    seen = _points(plane)
    return bool(seen and seen.are_stars(Context(sky=True)) and len(seen.stars) >= 6)


def shows_stars(plane: np.ndarray) -> bool | None:
    """Whether its points are stars, by their range of brightness or by the wings that the air gives.

    None if it has too few points of one size to tell.
    """
    if (seen := _points(plane)) is None:
        return None
    if seen.are_stars(Context()):
        return True
    if seen.width < UNDERSAMPLED:  # such points show no wings, but a survey has crowds of them
        return (seen.are_alike and len(seen.stars) >= CROWD) or None
    found = fit_star_psf(seen) if seen.are_alike else None
    return None if found is None else found.is_seeing


def _points(plane: np.ndarray) -> StarField | None:
    plane = np.nan_to_num(plane, posinf=0, neginf=0)
    if plane.ndim != 2 or not shines_in_points(plane):
        return None
    rough = Context(scale=float(np.ptp(plane)), saturation=float(plane.max()), sky=True)
    return StarField.of(plane, rough, None)


def shows_a_camera_s_blur(plane: np.ndarray, context: Context) -> bool:
    """Whether its edges give a PSF that explains dips in its spectrum, as a shake or a defocus does."""
    if plane.ndim != 2 or min(plane.shape) < LEAST_LENGTH:
        return False
    evidence = Evidence(plane[busiest_part(plane, EVIDENCE_PIXELS)], context.noise)
    if evidence.plain < SMOOTH:
        return False
    size = min(35, min(plane.shape) // 4 | 1)
    psf = estimate_psf(
        plane[busiest_part(plane, 280**2)], (size, size), context.noise, context.part(0, 0)
    )[0]
    return evidence.misfit(psf) < SUPPORTED * evidence.plain
