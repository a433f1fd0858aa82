"""Planets, the Moon and the Sun."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import fft, ndimage
from skimage import data as pictures

import unsmear
from tests import planets, scenes
from unsmear import simulate
from unsmear.core.errors import ParameterError
from unsmear.io import open_image

HALO = planets.core_and_halo(1.5, 5, 0.4)
# Seeds of `simulate.planet`.
BODIES = {"disc": 104, "phase": 100, "rings": 125, "part of the limb": 102}


def seen_disc(psf=HALO, **where):
    scene = np.pad(planets.disc(**where), len(psf) // 2) + 0.003
    return simulate.Camera(20_000).record(scene, psf, 0)


@pytest.mark.parametrize(
    "body", [pytest.param(name, marks=[pytest.mark.long] * (name != "phase")) for name in BODIES]
)
def test_the_limb_shows_the_core_and_the_halo(body):
    seen = planets.observed(BODIES[body], HALO, 160)
    result = unsmear.restore(seen.image, kind="planet")
    known = unsmear.restore(seen.image, psf=HALO, kind="planet").image
    blind, best = (scenes.isnr(seen.truth, seen.image, x) for x in (result.image, known))
    assert result.report.diagnostics["chosen"] == "limb" and result.report.verdict == "restored"
    assert blind > max(best - 1.5, 4)


def test_there_is_no_rim_and_tiles_and_saved_models_agree(tmp_path):
    seen = seen_disc()
    result = unsmear.restore(seen.image, "limb")
    bright, dark = planets.rims(seen.truth, result.image)
    assert bright < 0.02 and dark < 0.001
    result.model.save(tmp_path / "a.model")
    again = unsmear.apply(seen.image, unsmear.Model.load(tmp_path / "a.model"), 64)
    assert np.abs(again - result.image).max() < 0.005 * np.ptp(seen.image)


@pytest.mark.long
def test_each_colour_has_its_psf_and_all_one_place():
    blurs = [planets.core_and_halo(core, 5, 0.3) for core in (1.2, 1.5, 2.0)]
    places = [(1.6, 0.5), (0, 0), (-1.9, -0.7)]
    colours = [seen_disc(psf, middle=at).image for psf, at in zip(blurs, places, strict=True)]
    result = unsmear.restore(np.stack(colours, -1), kind="planet")
    assert planets.colour_shift(result.image) < 0.1
    for model, psf in zip(result.model.channels, blurs, strict=True):
        assert (model.psf**2).sum() == pytest.approx((psf**2).sum(), rel=0.25)


def test_the_cut_off_bounds_the_result():
    seen, frequency = seen_disc(), np.hypot(*np.indices((112, 112)) / 224)
    # 100 mm at 500 nm passes 0.97 cycles in an arcsecond.
    telescope = {"aperture": 100, "wavelength": 500, "pixel_scale": 0.2}
    free, bounded = (
        unsmear.restore(seen.image, "limb", psf=HALO, **more) for more in ({}, telescope)
    )
    assert bounded.report.diagnostics["cut_off"] == pytest.approx(0.194, abs=0.001)
    beyond = [(fft.dctn(x.image)[frequency > 0.194] ** 2).sum() for x in (free, bounded)]
    assert beyond[1] < 0.05 * beyond[0] and bounded.image.min() >= free.image.min()
    unscaled = unsmear.fit(seen.image, "limb", psf=HALO, aperture=100)
    assert any("pixel_scale" in note for note in unscaled.diagnostics["notes"])
    with pytest.raises(ParameterError, match="two numbers"):
        unsmear.fit(seen.image, "limb", shift=(1, 2, 3))


def test_the_grid_of_a_drizzled_stack_is_not_sharpened():
    seen = seen_disc(planets.core_and_halo(3, 7, 0.3), size=120)
    coarse = np.kron(seen.image.reshape(40, 3, 40, 3).mean(axis=(1, 3)), np.ones((3, 3)))
    result = unsmear.restore(coarse, "limb")
    assert any("drizzle" in note for note in result.report.notes)
    assert scenes.isnr(seen.truth, coarse, result.image) > 2


@pytest.mark.long
def test_seas_sunspots_comets_and_a_sharp_disc_are_left_by_limb():
    spotted = 1 - 0.8 * ndimage.gaussian_filter(planets.disc(radius=20), 4)
    comet = np.exp(-np.sqrt(scenes.squared_radius(60)) / 12)
    for image in (planets.halved(pictures.moon()), spotted, comet):
        assert unsmear.fit(planets.surface(image, HALO), "limb").psf is None
    sharp = np.random.default_rng(0).poisson(100 + 10_000 * planets.disc())
    assert unsmear.restore(sharp, "limb").report.verdict == "unchanged"


@pytest.mark.parametrize(
    "seeing", ["Moffat 5", pytest.param("two fifths in the halo", marks=pytest.mark.long)]
)
def test_a_surface_with_no_limb(seeing):
    moon, psf = planets.halved(pictures.moon()), planets.SEEINGS[seeing]
    image = planets.surface(moon, psf)
    blind, known = (
        unsmear.restore(image, kind="planet", **more).image for more in ({}, {"psf": psf})
    )
    assert scenes.isnr(moon, image, blind) > max(scenes.isnr(moon, image, known) - 1.5, 3)


@pytest.mark.long
def test_the_shared_planet(data):
    image, truth = (
        tifffile.imread(data / f"nuisances/planet{s}.tif") * 1.0 for s in ("", "_truth")
    )
    result = unsmear.restore(image)
    assert result.report.verdict == "restored" and scenes.isnr(truth, image, result.image) > 9


@pytest.mark.long
def test_the_real_saturn(data):
    image, psf = (
        open_image(data / "planets/saturn.fits"),
        fits.getdata(data / "planets/saturn_psf.fits"),
    )
    known, blind = unsmear.restore(image, psf=psf).image, unsmear.restore(image)
    assert blind.report.verdict == "restored" and scenes.isnr(known, image.read(), blind.image) > 5


@pytest.mark.long
def test_the_colours_of_the_real_jupiter_come_together(data):
    image = tifffile.imread(data / "planets/jupiter.tif")
    assert (
        planets.colour_shift(unsmear.restore(image).image) < 0.5 < planets.colour_shift(image) / 2
    )
