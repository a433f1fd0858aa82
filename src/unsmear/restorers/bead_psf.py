"""A PSF from a stack of beads, and what they say of the lens."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Le

from unsmear.core import parameters
from unsmear.core.errors import InputError, ParameterError
from unsmear.measure.points import Points
from unsmear.numerics.convolution import Shape
from unsmear.numerics.holes import fill_holes
from unsmear.psf.bead_stack import find_beads, whole_bead, without_bead
from unsmear.psf.measure import fwhm
from unsmear.psf.pupil import Pupil, fit_pupil
from unsmear.restorers.optics.restorer import Optics
from unsmear.restorers.theory_psf import checked_grid

# A pupil that leaves more than this share of the bead's amplitude does not describe it.
POOR_FIT = 0.25
# With fewer beads than this, their widths show no trend over the field.
FIELD_BEADS = 8


@dataclass(frozen=True)
class _Settings(Optics):
    bead_size: Annotated[float, Ge(0), Le(10)] = 0.0
    fitted: bool = False
    to_wavelength: Annotated[float, Ge(100), Le(3000)] | None = None


@dataclass(frozen=True)
class BeadPsf:
    """`theory` is the FWHM of a perfect lens, in the PSF's voxels, if the optics are known."""

    psf: np.ndarray
    beads: Points
    notes: list[str]
    theory: tuple[float, ...] | None = None
    pupil: Pupil | None = None
    misfit: float = 0.0

    @property
    def widths_over_field(self) -> dict[str, tuple[float, float]]:
        """Along Y and X: the outermost beads' width across, over the mean, by a plane through all."""
        if len(self.beads) < FIELD_BEADS:
            return {}
        widths = np.array([np.mean(fwhm(one)[1:]) for one in self.beads.cutouts])
        places = self.beads.positions[:, 1:] - self.beads.positions[:, 1:].mean(axis=0)
        slopes = np.linalg.lstsq(places, widths / widths.mean() - 1, rcond=None)[0]
        ends = 1 + slopes[:, None] * np.stack([places.min(axis=0), places.max(axis=0)], axis=1)
        return {axis: (float(a), float(b)) for axis, (a, b) in zip("YX", ends, strict=True)}


def psf_from_beads(
    stack: np.ndarray,
    voxel: tuple[float, ...] | None,
    settings: Mapping[str, Any],
    shape: Shape | None = None,
    to_voxel: tuple[float, ...] | None = None,
) -> BeadPsf:
    """The beads' mean; or the PSF of the pupil that fits it, if that or another grid is asked for."""
    asked = parameters.build(_Settings, "psf", settings)
    microscope = asked.microscope()
    from_pupil = bool(asked.fitted or asked.to_wavelength or shape or to_voxel)
    known = bool(voxel and asked.numerical_aperture)
    if from_pupil and not (known and microscope.modality == "widefield"):
        raise ParameterError(
            "A fitted PSF, or one for another shape, voxel or emission, needs the pupil of a "
            "widefield lens. That takes na (numerical_aperture) and the beads' pixel size."
        )
    if asked.bead_size and not voxel:
        raise ParameterError("bead_size is in µm, so it needs the pixel size too.")
    missing = ~np.isfinite(stack)
    stack = fill_holes(stack.astype(np.float32), missing)
    beads, notes = find_beads(stack, missing)
    if not len(beads):
        raise InputError(
            "No isolated, unsaturated bead was found. Each needs a few planes above and below it."
        )
    psf = bead = whole_bead(stack, beads, missing)
    if voxel and asked.bead_size:
        psf = without_bead(bead, tuple(asked.bead_size / size for size in voxel))
    if not (voxel and known):
        return BeadPsf(psf, beads, notes)
    checked_grid(bead.shape, voxel, microscope)
    if microscope.modality != "widefield":
        return BeadPsf(psf, beads, notes, fwhm(microscope.psf(psf.shape, voxel)))
    pupil, misfit = fit_pupil(bead, voxel, microscope, asked.bead_size)
    if from_pupil:
        if misfit > POOR_FIT:
            raise InputError(
                f"No pupil of these optics explains the beads: the best misses by {misfit:.0%}. "
                "Check the aperture, the pixel size and the modality."
            )
        microscope = replace(asked, wavelength=asked.to_wavelength or asked.wavelength).microscope()
        shape = shape or bead.shape
        voxel = checked_grid(shape, to_voxel or voxel, microscope)
        psf = pupil.at_wavelength(microscope.wavelength).psf(shape, voxel)
    return BeadPsf(psf, beads, notes, fwhm(microscope.psf(psf.shape, voxel)), pupil, misfit)
