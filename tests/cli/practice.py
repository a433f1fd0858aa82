"""Tiny stand-ins for the files and the arrays that the manual's examples name."""

import shutil
from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits
from scipy import ndimage

import unsmear
from tests import scenes, series
from unsmear import simulate

PSF = unsmear.microscope_psf((15, 15), 0.065, na=1.4)


@cache
def cells(shape=(48, 48), seed=0):
    psf = unsmear.microscope_psf((5, 11, 11)[-len(shape) :], (0.3, 0.065, 0.065), na=1.4)
    seen = simulate.observe("puncta", shape, psf, simulate.Camera(photons=400), seed)
    return seen.image.astype(np.uint16)


@cache
def stars(fwhm=3.5):
    return np.float32(simulate.star_field(96, 15, fwhm)[0])


@cache
def planet():
    camera = simulate.Camera(photons=200, offset=5, gain=1)
    return camera.record(simulate.planet((96, 96)), simulate.moffat(3)).image.astype(np.uint8)


def beads():
    psf = unsmear.microscope_psf((15, 31, 31), (0.3, 0.13, 0.13), na=0.85, emission=520)
    return np.random.default_rng(0).poisson(100 + 2000 * psf / psf.max()).astype(np.uint16)


def _tiff(make, axes="YX"):
    return lambda path: tifffile.imwrite(path, np.array(make()), metadata={"axes": axes})


def _fits(make):
    return lambda path: fits.writeto(path, make())


def _folder(suffix, *writers):
    def write(path):
        path.mkdir()
        for number, writer in enumerate(writers):
            writer(path / f"{number}{suffix}")

    return write


def _two_channels(shape):
    return np.stack([cells(shape, seed) for seed in range(2)])


def _video(path):
    series.write_ser(path, np.stack([np.roll(planet(), n % 3, 0) for n in range(6)]))


_NIGHT = _folder(".fits", *(_fits(lambda fwhm=fwhm: stars(fwhm)) for fwhm in (3, 3.5, 4)))
DARK, FLAT = np.ones((96, 96), np.float32), np.full((96, 96), 1000, np.float32)
FILES = {
    "stack.tif": _tiff(lambda: _two_channels((4, 24, 24)), "CZYX"),
    "cells.tif": _tiff(lambda: np.stack([cells()] * 3), "TYX"),
    "scan.tif": _tiff(
        lambda: [np.roll(one, -2 * z, 1) for z, one in enumerate(cells((5, 24, 40)))], "ZYX"
    ),
    **dict.fromkeys(
        ("dyes.tif", "colours.tif"), _tiff(lambda: [cells(), np.roll(cells(), 1, 0)], "CYX")
    ),
    "plane.tif": _tiff(cells),
    "beads.tif": _tiff(beads, "ZYX"),
    "wide.tif": _tiff(cells),
    "top.tif": _tiff(lambda: PSF),
    "bottom.tif": _tiff(lambda: ndimage.gaussian_filter(PSF, 0.7)),
    "raw/": _folder(".ome.tif", _tiff(lambda: _two_channels((48, 48)), "CYX")),
    "jupiter.tif": _tiff(planet),
    "jupiter.ser": _video,
    "field.fits": _fits(stars),
    "extra.fits": _fits(stars),
    "darks.fits": _fits(lambda: DARK),
    "flats.fits": _fits(lambda: FLAT),
    "night1/": _NIGHT,
    "lights/": _NIGHT,
}


def lay_out(text, data):
    """Write the files that `text` names. `data` is the folder of real images."""
    for name, write in FILES.items():
        if name in text and not Path(name).exists():
            write(Path(name))
    if "cells.czi" in text:
        shutil.copyfile(data / "exchange/czi_zstd1_hilo.czi", "cells.czi")


def variables():
    blurred = scenes.photograph(scenes.picture(size=80), scenes.gaussian(1.5))[1]
    names = {"unsmear": unsmear, "image": blurred, "frame": stars(), "other_frame": stars(4)}
    names |= {"frames": np.stack([cells()] * 3), "dark": DARK, "flat": FLAT}
    return names | dict.fromkeys(("psf", "top_left", "top_right", "bottom"), PSF)
