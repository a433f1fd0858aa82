"""napari's sample images."""

from typing import Any

import numpy as np

from unsmear import simulate
from unsmear.core.units import ARCSECOND, MICROMETRE
from unsmear.gui.files import LayerData, layers_of
from unsmear.gui.origins import Origin
from unsmear.io import ChannelInfo, Image
from unsmear.restorers.theory_psf import microscope_psf

VOXEL = {"Z": 0.2, "Y": 0.065, "X": 0.065}


def widefield_image() -> Image:
    lens: dict[str, Any] = {
        "numerical_aperture": 1.3,
        "immersion_index": 1.515,
        "modality": "widefield",
    }
    dyes = {
        "filaments": ChannelInfo("tubulin", 520, 488, "00FF00"),
        "puncta": ChannelInfo("vesicles", 610, 561, "FF00FF"),
    }
    stacks = []
    for seed, (kind, dye) in enumerate(dyes.items()):
        psf = microscope_psf((25, 41, 41), list(VOXEL.values()), wavelength=dye.emission, **lens)
        stacks.append(simulate.observe(kind, (20, 128, 128), psf, simulate.Camera(800), seed).image)
    return Image(
        np.array(stacks, np.uint16), "CZYX", VOXEL, MICROMETRE, None, tuple(dyes.values()), lens
    )


def widefield_stack() -> list[LayerData]:
    return _layers(widefield_image(), "widefield stack")


def confocal_plane() -> list[LayerData]:
    lens: dict[str, Any] = {"numerical_aperture": 1.4, "modality": "confocal", "pinhole": 1.0}
    psf = microscope_psf((31, 31), 0.05, wavelength=520, **lens)
    pixels = simulate.observe("membranes", (320, 320), psf, simulate.Camera(15)).image.astype(
        np.uint16
    )
    image = Image(
        pixels,
        "YX",
        {"Y": 0.05, "X": 0.05},
        MICROMETRE,
        None,
        (ChannelInfo("membrane", 520),),
        lens,
    )
    return _layers(image, "dim confocal plane")


def galaxy() -> list[LayerData]:
    seen = simulate.observe(
        "galaxy", (384, 384), simulate.moffat(4), simulate.Camera(30_000), stars=120
    )
    return _layers(
        Image(seen.image.astype(np.uint16), "YX", {"Y": 0.4, "X": 0.4}, ARCSECOND),
        "galaxy with stars",
    )


def hazy_portrait() -> list[LayerData]:
    return [(simulate.astronaut()[1], {"name": "hazy portrait"}, "image")]


def moving_clock() -> list[LayerData]:
    from skimage import data

    return [(data.clock(), {"name": "moving clock"}, "image")]


def _layers(image: Image, title: str) -> list[LayerData]:
    return layers_of(image, title, Origin(image.without_pixels()))
