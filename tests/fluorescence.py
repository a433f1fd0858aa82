"""Simulated fluorescence: NA 1.3, 520 nm, 65 nm pixels and 200 nm steps."""

from functools import cache

import unsmear
from unsmear import simulate

VOXEL = (0.2, 0.065, 0.065)
LENS = {"numerical_aperture": 1.3, "wavelength": 520}
# The modality, and the photons in the brightest pixel.
LIGHTS = [("widefield", 1000), ("widefield", 60), ("confocal", 15)]


@cache
def psf(modality="widefield", ndim=2, wider=1.0, vectorial=True):
    sizes = [size / wider for size in VOXEL[-ndim:]]
    shape = (31, 41, 41)[-ndim:]
    return unsmear.microscope_psf(shape, sizes, modality=modality, vectorial=vectorial, **LENS)


@cache
def observed(kind, modality="widefield", photons=1000, shape=(192, 192), seed=0, vectorial=True):
    blur = psf(modality, len(shape), vectorial=vectorial)
    return simulate.observe(kind, shape, blur, simulate.Camera(photons), seed)


def optics(modality, ndim):
    return LENS | {"modality": modality, "pixel_size": VOXEL[-ndim:]}
