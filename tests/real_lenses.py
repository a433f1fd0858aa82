"""Simulated specimens under lenses that were measured from beads."""

from functools import cache

import numpy as np
import tifffile
from scipy import ndimage

from unsmear import simulate

BEADS = ("widefield_na085_psf", "widefield_gfp_psf")
# What is known of the first.
VOXEL = (0.3, 0.13, 0.13)
OPTICS = {"numerical_aperture": 0.85, "wavelength": 520, "modality": "widefield"}


def raw_bead(folder, name):
    return tifffile.imread(folder / f"stacks/{name}.tif").astype(float)


@cache
def true_psf(folder, name, reach=40, exact=True):
    """The bead without its offset, and with its faint wings smoothed. It is centred to a voxel, or `exact`ly."""
    bead = raw_bead(folder, name)
    centre = ndimage.center_of_mass(np.maximum(bead - bead.max() / 2, 0))
    bead = ndimage.shift(bead, exact * (np.round(centre) - centre), mode="nearest")
    depth, *place = np.round(centre).astype(int)
    corners = bead[depth - 3 : depth + 4][:, np.r_[:10, -10:0]][:, :, np.r_[:10, -10:0]]
    light = bead - corners.mean()
    smooth = ndimage.gaussian_filter(light, (0.5, 1.5, 1.5))
    clear = np.clip(smooth / (10 * corners.std()), 0, 1)
    planes = min(depth, len(bead) - 1 - depth)
    box = tuple(
        slice(at - r, at + r + 1)
        for at, r in zip((depth, *place), (planes, reach, reach), strict=True)
    )
    psf = np.maximum(clear * light + (1 - clear) * smooth, 0)[box]
    return psf / psf.sum()


def observed(folder, name, kind, shape=(20, 64, 64), seed=0, exact=True):
    """At 500 photons."""
    psf = true_psf(folder, name, exact=exact)
    return simulate.observe(kind, shape, psf, simulate.Camera(500), seed)
