import numpy as np
import pytest
from scipy import ndimage

import unsmear
from tests import real, scenes
from unsmear import simulate
from unsmear.numerics.mottle import without_mottle

NOISE = np.random.default_rng(0).normal(size=(192, 192))


def grain(image):
    return np.std(image - ndimage.gaussian_filter(image, 4))


def test_noise_goes_and_a_faint_spot_keeps_its_height():
    """The spot's peak is twice the noise of a pixel."""
    spot = 2 * np.exp(-(np.hypot(*np.ogrid[-150:42, -150:42]) ** 2) / 2 / 2**2)
    restored = ndimage.gaussian_filter(spot + NOISE, 1.5)
    calm = without_mottle(restored, spot + NOISE, np.ones_like(spot))
    assert grain(calm[:110]) < 0.4 * grain(restored[:110])
    assert calm[150, 150] == pytest.approx(restored[150, 150], rel=0.15)


def test_detail_above_the_noise_is_left_as_it_is():
    restored = ndimage.gaussian_filter(NOISE, 1.5)
    assert np.array_equal(without_mottle(restored, NOISE, np.full_like(NOISE, 0.2)), restored)


def test_a_smooth_nucleus_among_filaments_is_not_mottled():
    scene, psf = simulate.specimen("filaments", (204, 204)), scenes.gaussian(1.5)
    scene[:, :110] = 0.1 * scene.max()
    seen = simulate.Camera(40).record(scene, psf, 0)
    result = unsmear.restore(seen.image, psf=psf)
    weight = result.report.diagnostics["weight"]
    mottled = unsmear.restore(seen.image, "photon", psf=psf, weight=weight, iterations=60)
    plain = mottled.image
    assert "smoothed away" in result.report.methods
    assert "smoothed away" not in mottled.report.methods
    assert grain(result.image[:, :70]) < 0.55 * grain(plain[:, :70])
    assert scenes.isnr(seen.truth, plain, result.image) > 0


def test_real_nucleoplasm_is_about_as_smooth_as_its_long_average(data):
    image, clean = (
        real.read(data / f"cleaner/widefield_w2s_034_1{end}.tif") for end in ("", "_clean")
    )
    nucleoplasm = np.s_[30:150, 20:160]
    assert grain(unsmear.restore(image).image[nucleoplasm]) < grain(clean[nucleoplasm])
