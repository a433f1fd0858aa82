from itertools import islice

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import unsmear
from tests import scenes
from tests.scenes import isnr, photograph, picture
from unsmear.numerics.fir import spike
from unsmear.restorers.multiplicative import steps

SOLVERS = ["wiener", "richardson-lucy", "secb"]
LOPSIDED = scenes.unit(np.tril(np.ones((7, 7))) * np.arange(1, 8))


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("psf", [scenes.gaussian(2), scenes.disk(4), scenes.streak(11), LOPSIDED])
def test_the_border_improves_as_well_as_the_middle(method, psf):
    truth, blurred = photograph(picture("astronaut", 220), psf)
    restored = unsmear.restore(blurred, method, psf=psf).image
    border = np.ones(truth.shape, bool)
    border[6:-6, 6:-6] = False
    assert isnr(truth, blurred, restored) > 4
    assert isnr(truth[border], blurred[border], restored[border]) > 2


@pytest.mark.parametrize("bsnr", [20, 40])
def test_wiener_finds_the_weight_that_the_truth_would(bsnr):
    truth, psf = picture(size=256), scenes.gaussian(2)
    blurred, transfer = scenes.periodic(truth, psf, bsnr)
    restored = unsmear.restore(blurred, "wiener", psf=psf).image
    assert isnr(truth, blurred, restored) > scenes.tuned_wiener(truth, blurred, transfer) - 0.4


@pytest.mark.parametrize("bsnr", [20, 30, 40])
def test_richardson_lucy_stops_near_the_best_step(bsnr):
    psf = scenes.gaussian(1.5)
    truth, blurred = photograph(picture(size=200), psf, bsnr)

    def gain(**settings):
        return isnr(
            truth, blurred, unsmear.restore(blurred, "richardson-lucy", psf=psf, **settings).image
        )

    assert gain() > max(gain(iterations=n) for n in (2, 4, 8, 16, 32, 64)) - 0.3


def test_richardson_lucy_stays_above_the_background_and_keeps_the_flux():
    image, *_ = scenes.star_field(200, 30)
    restored = unsmear.restore(image, "richardson-lucy", psf=scenes.moffat(4), background=195).image
    assert np.quantile(restored, 0.001) >= 194.9
    assert restored.sum() == pytest.approx(image.sum(), rel=0.01)


def test_richardson_lucy_on_the_bars_stack(data):
    truth, stack, psf = (
        tifffile.imread(data / f"microscopy/bars_{n}.tif") for n in ("actual", "data", "kernel")
    )
    restored = unsmear.restore(stack, "richardson-lucy", psf=psf).image
    assert np.corrcoef(truth.ravel(), restored.ravel())[0, 1] > 0.7


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("shape", [(3000,), (40, 50, 60)])
def test_spectra_and_stacks(method, shape):
    rng = np.random.default_rng(0)
    blobs = 100.0 * (ndimage.gaussian_filter(rng.normal(size=shape), 3) > 0) + 20
    psf = scenes.gaussian(1.5, len(shape))
    truth, blurred = photograph(blobs, psf)
    assert isnr(truth, blurred, unsmear.restore(blurred, method, psf=psf).image) > 2


@pytest.mark.parametrize("method", SOLVERS)
def test_an_even_psf_is_centred_at_half_its_shape(method):
    truth, psf = picture(size=128), np.ones((4, 4))
    blurred = scenes.add_noise(ndimage.convolve(truth, psf / 16), 45)
    assert isnr(truth, blurred, unsmear.restore(blurred, method, psf=psf).image) > 5


@pytest.mark.parametrize("shape", [(90,), (700, 900), (20, 24, 28)])
def test_the_fused_iteration_is_the_plain_one(shape):
    rng = np.random.default_rng(0)
    light, psf = (
        rng.poisson(30, shape).astype(np.float32),
        scenes.unit(rng.random((3,) * len(shape)) + 9 * spike((3,) * len(shape))),
    )
    estimate = guess = light.astype(float)
    for done, (fast, _) in enumerate(islice(steps(light, psf, None, 4.0), 3)):
        ratio = (light + 4) / (ndimage.convolve(guess, psf) + 4)
        previous, estimate = estimate, guess * ndimage.correlate(ratio, psf)
        guess = estimate + done / (done + 3) * (estimate - previous)
        inner = (slice(7, -7),) * len(shape)
        np.testing.assert_allclose(fast[inner], estimate[inner], rtol=1e-4)
