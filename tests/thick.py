"""One widefield plane of a thick simulated specimen. The truth is the plane in focus."""

from functools import cache

import numpy as np
from scipy import signal

import unsmear
from tests.fluorescence import LENS, VOXEL
from unsmear import simulate


@cache
def plane(kind, photons=1000, side=160, larger=1.0, reach=30, seed=0):
    """Through 5 µm of specimen, whose structures are `larger` than usual. `psf` is the one in focus."""
    psf = unsmear.microscope_psf((25, 2 * reach + 1, 2 * reach + 1), VOXEL, **LENS)
    shape, focus = (len(psf), side + 2 * reach, side + 2 * reach), len(psf) // 2
    scene = simulate.specimen(kind, shape, seed, pixel_size=np.divide(VOXEL, larger))
    light = signal.fftconvolve(scene, psf[::-1], "valid", axes=(1, 2)).sum(axis=0)
    # A plane is in focus as far as a point in it is as bright as one at the focus.
    shares = psf.sum(axis=(1, 2)) * psf.max(axis=(1, 2)) / psf.max()
    truth = np.tensordot(shares, scene[:, reach:-reach, reach:-reach], 1)
    return simulate.Camera(photons).count(truth, light, psf[focus] / psf[focus].sum(), seed)
