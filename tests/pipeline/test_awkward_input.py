"""Input that other tools get wrong."""

import numpy as np
import pytest

import unsmear
from tests import scenes
from tests.scenes import isnr
from unsmear import simulate
from unsmear.numerics.continuation import kept_operators

PSF = scenes.gaussian(2)
TRUTH, BLURRED = scenes.photograph(scenes.picture("astronaut", 256, 2), PSF)
METHODS = {
    "auto": {},
    "apex": {},
    "beak": {"reference": TRUTH},
    "secb": {"psf": PSF},
    "wiener": {"psf": PSF},
    "richardson-lucy": {"psf": PSF},
}


@pytest.fixture(params=METHODS)
def restore(request):
    def run(image, **settings):
        return unsmear.restore(image, request.param, **METHODS[request.param], **settings).image

    return run


def test_blank_padding_stays_blank_and_does_not_ring(restore):
    image = BLURRED.copy()
    image[:, :70] = image[150:] = 0
    restored = restore(image)
    kept = image != 0
    assert not restored[~kept].any()
    assert isnr(TRUTH[kept], image[kept], restored[kept]) > 1.5


def test_an_object_on_a_black_ground(restore):
    truth = np.pad(TRUTH[40:200, 40:200], 50)
    blurred = np.round(scenes.mirrored(truth, PSF, None))
    assert isnr(truth, blurred, restore(blurred)) > 1.5


@pytest.mark.parametrize(("gain", "offset"), [(1, -120), (1, -1000), (40, 3000)])
def test_negative_values_and_large_counts(restore, gain, offset):
    image = BLURRED * gain + offset
    image = image.astype(np.uint16) if offset > 0 else image
    assert isnr(TRUTH * gain + offset, image, restore(image)) > 2


@pytest.mark.parametrize("level", [0, 7.5, -3])
def test_a_constant_image_comes_back(restore, level):
    np.testing.assert_allclose(restore(np.full((40, 50), level)), level, atol=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 9), (5, 5), (1, 60)])
def test_tiny_images_give_finite_results_or_a_clear_error(restore, shape):
    try:
        restored = restore(np.random.default_rng(0).random(shape))
    except unsmear.UnsmearError as error:
        assert "PSF has 2 axes" in str(error) and 1 in shape
    else:
        assert restored.shape == shape and np.isfinite(restored).all()


def test_missing_pixels_come_back_as_nan_and_spoil_nothing(restore):
    image = BLURRED.copy()
    image[np.random.default_rng(0).random(image.shape) < 0.01] = np.nan
    image[100:130, 60:90], image[0, 0], image[200, 7] = np.nan, np.inf, -np.inf
    restored, known = restore(image), np.isfinite(image)
    assert np.array_equal(np.isnan(restored), ~known)
    whole = isnr(TRUTH[known], BLURRED[known], restore(BLURRED)[known])
    assert isnr(TRUTH[known], image[known], restored[known]) > whole - 0.5
    assert np.nanmax(np.abs(restore(image, tile=97) - restored)) < 0.005 * np.ptp(BLURRED)


def test_a_hot_pixel_spoils_nothing(restore):
    image = BLURRED.copy()
    image[120, 77] = 100 * BLURRED.max()
    difference = np.abs(restore(image) - restore(BLURRED))
    difference[120, 77] = 0
    assert difference.max() < 0.01 * np.ptp(BLURRED)


def test_colours_are_restored_and_alpha_is_not(restore):
    alpha = np.random.default_rng(0).integers(0, 255, BLURRED.shape)
    restored = restore(np.dstack([BLURRED, 0.5 * BLURRED, 255 - BLURRED, alpha]))
    assert np.array_equal(restored[..., 3], alpha)
    assert isnr(0.5 * TRUTH, 0.5 * BLURRED, restored[..., 1]) > 2
    assert isnr(255 - TRUTH, 255 - BLURRED, restored[..., 2]) > 2


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("image", [BLURRED, np.round(BLURRED)], ids=["float", "8-bit"])
def test_scaling_the_input_scales_the_output(restore, factor, image):
    np.testing.assert_allclose(restore(image * factor) / factor, restore(image), atol=0.1)


@pytest.mark.parametrize("tile", [64, (101, 77)])
def test_tiles_match_the_whole_image(restore, tile):
    image = scenes.mirrored(scenes.picture()[:401, :467], PSF)
    assert np.abs(restore(image, tile=tile) - restore(image)).max() < 0.005 * np.ptp(image)


def test_tiles_match_for_a_strong_filter_on_clean_data():
    psf = scenes.mixed_blurs(0)["Lévy"]
    image = scenes.mirrored(scenes.picture("astronaut"), psf, 55)
    result = unsmear.restore(image, "wiener", psf=psf)
    difference = unsmear.apply(image, result.model, 171) - result.image
    assert np.abs(difference).max() < 0.005 * np.ptp(image)


def test_a_filter_does_not_depend_on_those_applied_before_it():
    models = [
        unsmear.fit(BLURRED, "wiener", psf=psf, noise=noise)
        for psf, noise in [(PSF, 1), (PSF, 1.1), (scenes.gaussian(2.05), 1)]
    ]
    in_turn = [unsmear.apply(BLURRED, model) for model in models]
    for model, restored in zip(models, in_turn, strict=True):
        kept_operators.cache_clear()
        assert np.array_equal(unsmear.apply(BLURRED, model), restored)


@pytest.mark.parametrize("method", ["wiener", "richardson-lucy"])
@pytest.mark.parametrize("psf", [scenes.disk(4), scenes.streak(11), simulate.moffat(4)])
def test_tiles_match_for_psfs_that_ring_or_have_wings(method, psf):
    image = scenes.mirrored(scenes.picture(), psf, 45)
    result = unsmear.restore(image, method, psf=psf)
    assert np.abs(unsmear.apply(image, result.model, 171) - result.image).max() < 0.005 * np.ptp(
        image
    )
