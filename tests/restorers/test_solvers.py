from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import tifffile
from scipy import fft, ndimage

import unsmear
from tests import scenes
from tests.scenes import isnr, photograph, picture
from unsmear import simulate
from unsmear.numerics.fir import spike
from unsmear.restorers.richardson_lucy.iteration import smoothed, steps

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
    image, *_ = simulate.star_field(200, 30)
    restored = unsmear.restore(
        image, "richardson-lucy", psf=simulate.moffat(4), background=195
    ).image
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


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("shape", [(90,), (700, 900), (2, 70), (20, 24, 28)])
def test_the_fused_iteration_is_the_plain_one(shape, holes):
    rng = np.random.default_rng(0)
    taps = (3, 4, 5)[-len(shape) :]
    light, psf = rng.poisson(30, shape), scenes.unit(rng.random(taps) + 9 * spike(taps))
    known = rng.random(shape) > 0.2 if holes else None
    margin = [(n // 2,) * 2 for n in taps]
    seen = np.pad(known if holes else np.ones(shape), margin).astype(float)
    coverage = np.maximum(ndimage.correlate(seen, psf, mode="constant"), 0.2)
    data = estimate = guess = np.pad(light, margin, "symmetric").astype(float)
    inside = tuple(slice(m, m + n) for (m, _), n in zip(margin, shape, strict=True))
    for done, fast in enumerate(islice(steps(light, psf, known, 4.0), 3)):
        excess = seen * ((data + 4) / (ndimage.convolve(guess, psf) + 4) - 1)
        pull = ndimage.correlate(excess, psf, mode="constant")
        previous, estimate = estimate, guess * (1 + pull / coverage)
        guess = estimate + done / (done + 3) * (estimate - previous)
        np.testing.assert_allclose(fast, estimate[inside], rtol=1e-4)


@pytest.mark.parametrize("shape", [(50,), (300, 400), (9, 10, 11)])
def test_the_start_is_a_binomial_filter_of_the_data(shape):
    image = np.random.default_rng(0).random(shape)
    expected = image
    for axis in range(image.ndim):
        expected = ndimage.convolve1d(expected, [0.25, 0.5, 0.25], axis)
    inner = (slice(1, -1),) * image.ndim
    found = smoothed(image, scenes.gaussian(2, image.ndim))
    np.testing.assert_allclose(found[inner], expected[inner], rtol=1e-5)


@pytest.mark.long
def test_a_widefield_stack_needs_a_quarter_of_the_classic_iterations():
    rng = np.random.default_rng(1)
    field = ndimage.gaussian_filter(rng.normal(size=(40, 96, 96)), (2, 4, 4))
    truth = 300.0 * (field > 1.5 * field.std())
    psf = unsmear.microscope_psf((21, 41, 41), (0.25, 0.1, 0.1), numerical_aperture=1.3)
    stack = classic = rng.poisson(scenes.mirrored(truth, psf, None) + 20).astype(float)
    for _ in range(30):
        ratio = stack / scenes.mirrored(classic, psf, None)
        classic = classic * scenes.mirrored(ratio, np.flip(psf), None)
    restored = unsmear.restore(stack, "richardson-lucy", psf=psf, iterations=7).image
    assert isnr(truth + 20, stack, restored) > isnr(truth + 20, stack, classic)


def test_a_stored_model_without_a_count_has_every_step_boosted():
    image, psf = picture(size=96).astype(np.float32), scenes.gaussian(1.5)
    restorer = unsmear.restorers()["richardson-lucy"](psf, iterations=30, boost=True)
    context = unsmear.Context(noise=1.0, scale=255.0)
    model, state = restorer.fit(image, context), {"boosted": True, "iterations": 30}
    stored, counted = (
        restorer.apply(image, replace(model, state=state | more), context)
        for more in ({}, {"boosted_steps": 30})
    )
    np.testing.assert_array_equal(stored, counted)
    assert not np.allclose(stored, restorer.apply(image, model, context))


def test_a_long_boosted_run_does_not_diverge():
    psf = simulate.moffat(4)
    truth, blurred = photograph(picture("astronaut", 256, 2), psf)
    result = unsmear.restore(blurred, "richardson-lucy", psf=psf, iterations=60, boost=True)
    assert isnr(truth, blurred, result.image) > 5


@pytest.mark.parametrize("method", ["wiener", "richardson-lucy", "tv"])
def test_the_number_of_threads_changes_nothing(method):
    image, psf = np.tile(picture().astype(np.float32), (2, 2)), scenes.gaussian(1.5)
    restorer = unsmear.restorers()[method](psf, **({} if method == "wiener" else {"iterations": 3}))
    context = unsmear.Context(noise=1.0, scale=255.0)
    model = restorer.fit(image[:256, :256], context)
    alone = restorer.apply(image, model, context)
    with fft.set_workers(3):
        np.testing.assert_array_equal(restorer.apply(image, model, context), alone)
