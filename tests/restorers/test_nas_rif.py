import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize

import unsmear
from tests import scenes
from tests.scenes import cut_out, geometric, isnr, mirrored
from unsmear.numerics.fir import patch_matrix, spike
from unsmear.restorers.nas_rif.cost import Cost

PICTURES = ["camera", "astronaut", "coffee", "chelsea"]


def gains(method, bsnr, told_support=True, background=0.0, **settings):
    found = []
    for name in PICTURES:
        truth, support = cut_out(name, background=background)
        blurred = mirrored(truth, geometric(), bsnr)
        told = {"support": support} if told_support else {}
        found.append(
            isnr(truth, blurred, unsmear.restore(blurred, method, **told, **settings).image)
        )
    return np.array(found)


@pytest.mark.long
def test_with_the_true_support():
    assert gains("nas-rif", None).min() > 24
    assert gains("nas-rif", 40).mean() > 6
    assert gains("nas-rif", 40, background=255.0).mean() > 5


@pytest.mark.long
def test_the_papers_iteration_stops_early_in_noise():
    assert gains("nas-rif", 40, optimiser="cg").mean() > 4


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("bsnr", [None, 40])
def test_a_rectangle_is_found(name, bsnr):
    image = np.roll(cut_out(name, elliptic=False)[0], (5, -9), (0, 1))
    model = unsmear.fit(mirrored(image, geometric(), bsnr), "nas-rif")
    assert np.abs(np.subtract(model.diagnostics["support_box"], [(37, 165), (23, 151)])).max() <= 2


@pytest.mark.long
def test_the_enhanced_form_beats_a_bounding_box():
    enhanced = gains("nas-rif-enhanced", 40, told_support=False).mean()
    assert enhanced > max(4, gains("nas-rif", 40, told_support=False).mean())


def test_a_spectrum():
    truth = np.zeros(400)
    truth[100:300] = 20
    truth[[130, 134, 200, 260]] = [300, 200, 150, 400]
    blurred = ndimage.convolve(truth, geometric(1))
    result = unsmear.restore(blurred, "nas-rif", support=truth > 0)
    assert (
        isnr(truth, blurred, result.image) > 20 and scenes.psf_error(result.psf, geometric(1)) < 0.1
    )


@pytest.mark.parametrize("method", ["ibd", "lane-cg", "annealing"])
@pytest.mark.long
def test_a_baseline_gains_and_keeps_its_best_iterate(method):
    truth, support = cut_out("astronaut")
    blurred = mirrored(truth, geometric(), 40)
    result = unsmear.restore(blurred, method, support=support)
    found = result.report.diagnostics
    assert isnr(truth, blurred, result.image) > 2
    assert (
        found["history"][found["iterations"]] == min(found["history"])
        and len(found["history"]) <= 201
    )


@pytest.mark.parametrize("method", ["nas-rif", "nas-rif-enhanced", "ibd", "lane-cg", "annealing"])
def test_outside_its_assumptions_a_method_says_so(method):
    result = unsmear.restore(scenes.picture(size=128), method)
    assert result.report.verdict == "unchanged" and "not flat" in result.report.warnings[0]
    with pytest.raises(unsmear.UnsmearError, match="1-D or 2-D"):
        unsmear.restore(np.ones((8, 9, 10)), method)


def test_a_psf_with_zeros_is_named():
    truth, support = cut_out("camera")
    report = unsmear.restore(mirrored(truth, scenes.streak(9)), "nas-rif", support=support).report
    assert report.verdict == "doubtful" and "zeros" in report.warnings[0]


def random_cost(seed, scaled):
    rng = np.random.default_rng(seed)
    return Cost(rng.normal(size=(30, 9)), rng.normal(size=(20, 9)), 0.3, 2.0, scaled), rng


@given(st.integers(0, 1000), st.booleans(), st.floats(0, 1))
def test_the_cost_is_convex(seed, scaled, share):
    cost, rng = random_cost(seed, scaled)
    u, v = rng.normal(size=(2, 9))
    assert cost(share * u + (1 - share) * v) <= share * cost(u) + (1 - share) * cost(v) + 1e-9


@given(st.integers(0, 1000), st.booleans())
def test_the_gradient_is_the_costs(seed, scaled):
    cost, rng = random_cost(seed, scaled)
    u = rng.normal(size=9)
    np.testing.assert_allclose(cost.gradient(u), optimize.approx_fprime(u, cost), atol=1e-3)


def test_newton_reaches_the_minimum_that_scipy_finds():
    cost, _ = random_cost(0, False)
    *_, found = cost.newton(spike((9,)), np.ones((1, 9)), 0.0)
    best = optimize.minimize(
        cost, spike((9,)), constraints={"type": "eq", "fun": lambda u: u.sum() - 1}
    )
    assert cost(found) == pytest.approx(best.fun, rel=1e-5)


def test_the_noise_bias_matches_a_simulation():
    rng = np.random.default_rng(0)
    clean, taps = np.zeros(400_000), np.array([-1.0, 3.0, -1.0])
    clean[:300_000] = 0.2

    def cost(signal):
        patches = patch_matrix(signal, 3, (np.arange(signal.size),))
        return Cost(patches[:299_990], patches[300_010:])

    noisy = cost(clean + rng.normal(0, 0.1, clean.size))(taps)
    assert cost(clean).noise_bias(taps, 0.1) == pytest.approx(noisy, rel=0.02)


def test_uniqueness_needs_independent_background_patches():
    cost, _ = random_cost(0, False)
    assert (
        cost.is_strictly_convex() and not Cost(cost.inside, cost.outside[:5]).is_strictly_convex()
    )
