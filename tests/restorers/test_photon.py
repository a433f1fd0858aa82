import numpy as np
import pytest
from scipy import ndimage

import unsmear
from tests import fluorescence, scenes
from tests.scenes import isnr
from unsmear import simulate

PSF = fluorescence.psf()


def photon(image, psf=PSF, **settings):
    return unsmear.restore(image, "photon", psf=psf, **settings)


@pytest.mark.parametrize("light", fluorescence.LIGHTS)
def test_it_beats_richardson_lucy_and_keeps_the_flux(light):
    gains = []
    for kind in ("filaments", "nuclei"):
        seen = fluorescence.observed(kind, *light)
        ours = photon(seen.image, seen.psf).image
        theirs = unsmear.restore(seen.image, "richardson-lucy", psf=seen.psf).image
        gains.append([isnr(seen.truth, seen.image, x) for x in (ours, theirs)])
        assert (ours - 100).sum() == pytest.approx((seen.truth - 100).sum(), rel=0.01)
    ours, theirs = np.mean(gains, axis=0)
    assert ours > max(theirs, 4.8)


def test_a_line():
    random, psf = np.random.default_rng(0), scenes.gaussian(4, ndim=1)
    line = ndimage.gaussian_filter1d(random.random(3000) ** 60, 1.5) + 0.01
    seen = simulate.Camera(500).record(line, psf)
    assert isnr(seen.truth, seen.image, photon(seen.image, psf).image) > 5


def test_spots_keep_their_brightness_over_two_decades():
    scene, fluxes = np.full((232, 232), 0.002), np.geomspace(1, 100, 36)
    places = 36 + 32 * np.indices((6, 6)).reshape(2, -1).T
    scene[tuple(places.T)] = np.random.default_rng(0).permutation(fluxes)
    seen = simulate.Camera(5000).record(ndimage.gaussian_filter(scene, 0.7), PSF)

    def measured(image):
        light = image - np.median(image)
        return [light[y - 26 : y - 13, x - 26 : x - 13].sum() for y, x in places]

    true, found = measured(seen.truth), measured(photon(seen.image).image)
    assert np.polyfit(true, found, 1)[0] == pytest.approx(1, abs=0.03)
    assert np.polyfit(np.log(true), np.log(found), 1)[0] == pytest.approx(1, abs=0.03)


def test_the_camera_is_measured_or_taken():
    seen = fluorescence.observed("membranes", "widefield", 1000)
    assert photon(seen.image).model.diagnostics["gain"] == pytest.approx(2, rel=0.15)
    told = photon(seen.image, gain=2, offset=100, read_noise=3)
    found = told.model.diagnostics
    assert [found[key] for key in ("gain", "offset", "read_noise")] == pytest.approx([2, 100, 3])
    assert isnr(seen.truth, seen.image, told.image) > 6


def test_eight_bits_that_are_clipped_at_both_ends():
    camera = simulate.Camera(photons=150, gain=2.5, read_noise=3, offset=0, saturation=255)
    seen = simulate.observe("filaments", (192, 192), PSF, camera)
    assert (seen.image == 255).sum() > 20 and (seen.image == 0).any()
    restored = photon(seen.image.astype(np.uint8)).image
    assert isnr(seen.truth, seen.image, restored) > 5
    assert np.median(restored[seen.image == 255]) > 255


def test_noise_that_interpolation_has_correlated_is_not_sharpened():
    seen = fluorescence.observed("nuclei", "widefield", 60)
    truth, image = (
        ndimage.shift(x, 0.5, order=1, mode="nearest") for x in (seen.truth, seen.image)
    )
    result = photon(image)
    assert isnr(truth, image, result.image) > 3 and "share their noise" in result.report.notes[0]


def test_tiles_leave_no_seam_and_a_model_serves_a_bleached_frame():
    bright = fluorescence.observed("filaments", shape=(320, 320))
    result = photon(bright.image)
    tiled = unsmear.apply(bright.image, result.model, 160)
    assert np.abs(tiled - result.image).max() < 0.005 * np.ptp(bright.image)
    dim = fluorescence.observed("filaments", photons=200, seed=1)
    assert isnr(dim.truth, dim.image, unsmear.apply(dim.image, result.model)) > 5


def test_keep_total_keeps_the_light_of_a_widefield_stack():
    seen = fluorescence.observed("nuclei", shape=(10, 40, 40))
    given = {"psf": seen.psf, "weight": 0.03, "offset": 100, "keep_total": True}
    restored = unsmear.restore(seen.image, "photon", **given).image
    assert (restored - 100).sum() == pytest.approx((seen.image - 100).sum(), rel=0.01)
