"""Simulated fluorescence: NA 1.3, 520 nm, 65 nm pixels and 200 nm steps."""

from functools import cache

import numpy as np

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


@cache
def aberrated(ends=(0.0, 1.0), modality="widefield", shape=(48, 80, 80), seed=0, vectorial=True):
    """Puncta under spherical aberration that runs between `ends`, in radians RMS; and the PSFs."""
    size, nodes = (31, 41, 41), np.linspace(0, shape[0] - 1, 9)
    lens = LENS | {"modality": modality, "vectorial": vectorial}
    psfs = [
        unsmear.microscope_psf(size, VOXEL, aberration=amount, **lens)
        for amount in np.linspace(*ends, len(nodes))
    ]
    scene = simulate.specimen("puncta", np.add(shape, size) - 1, seed)
    planes = np.arange(len(scene)) - size[0] // 2
    shares = [np.interp(planes, nodes, row)[:, None, None] for row in np.eye(len(nodes))]
    light = sum(
        simulate.blur(scene * share, one)[1] for share, one in zip(shares, psfs, strict=True)
    )
    seen = simulate.Camera(1000).record(light, np.ones((1, 1, 1)), seed)
    truth = simulate.blur(scene, psfs[0])[0] * 2000 / light.max() + 100
    return simulate.Observation(seen.image, truth, psfs[4]), unsmear.PsfField(psfs, nodes)
