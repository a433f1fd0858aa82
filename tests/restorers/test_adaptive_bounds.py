import numpy as np
import pytest
from scipy import optimize

import unsmear
from tests import scenes
from tests.scenes import PILL_BOX, ROW_GAUSSIAN, isnr, periodic, reduced, tuned_wiener
from unsmear.psf.fitting import best_psf
from unsmear.restorers.adaptive_bounds.blind import pruned
from unsmear.restorers.adaptive_bounds.bounds import Bounds, local_statistics

PICTURES = ["camera", "astronaut", "coffee", "coins"]


@pytest.mark.parametrize(("psf", "bsnr"), [(ROW_GAUSSIAN, 20), (PILL_BOX, 30)])
@pytest.mark.long
def test_half_a_decibel_above_a_tuned_wiener_filter(psf, bsnr):
    margins = []
    for name in PICTURES:
        blurred, transfer = periodic(reduced(name), psf, bsnr)
        restored = unsmear.restore(blurred, "adaptive-bounds", psf=psf).image
        margins.append(
            isnr(reduced(name), blurred, restored) - tuned_wiener(reduced(name), blurred, transfer)
        )
    assert np.mean(margins) > 0.5


@pytest.mark.parametrize("name", PICTURES)
def test_the_pill_box_is_found_blind(name):
    blurred, transfer = periodic(reduced(name), PILL_BOX, 30)
    result = unsmear.restore(blurred, "adaptive-bounds-blind")
    assert result.psf.shape == (5, 5) and scenes.psf_error(result.psf, PILL_BOX) < 0.05
    assert isnr(reduced(name), blurred, result.image) > tuned_wiener(
        reduced(name), blurred, transfer
    )


@pytest.mark.parametrize("update", ["fixed", "always", "inactive", "converged"])
def test_the_papers_iteration_gains_from_its_bounds(update):
    truth = scenes.picture(size=128, shrink=4)
    blurred, _ = periodic(truth, ROW_GAUSSIAN, 20)
    paper = {"optimiser": "gradient-projection", "warm_up": 0, "weighted": False, "alpha": 0.01}

    def gain(**settings):
        restored = unsmear.restore(blurred, "adaptive-bounds", psf=ROW_GAUSSIAN, **paper | settings)
        return isnr(truth, blurred, restored.image)

    assert gain(update=update, beta=0.5) > gain(warm_up=10_000, beta=1) + 0.3


def test_bounds_are_equation_9():
    image = np.random.default_rng(0).uniform(50, 60, (7, 7)).astype(np.float32)
    window = image[2:5, 2:5]
    clipped = Bounds(image, 2.0, 3, 1.0, "fixed")(image + 1000)
    assert clipped[3, 3] == pytest.approx(window.mean() + 2 * (window.var() - 1), rel=1e-4)


def test_the_quadratic_programme_matches_a_general_solver():
    rng = np.random.default_rng(1)
    patches, data = rng.normal(size=(40, 7)), rng.normal(size=40)
    found = best_psf(patches.T @ patches, patches.T @ data, (7,), symmetric=True, monotone=True)
    rules = [
        {"type": "eq", "fun": lambda h: np.r_[h.sum() - 1, h[:3] - h[:3:-1]]},
        {"type": "ineq", "fun": lambda h: np.r_[h[0], np.diff(h[:4])]},
    ]
    best = optimize.minimize(
        lambda h: ((patches @ h - data) ** 2).sum(), np.ones(7) / 7, constraints=rules
    )
    np.testing.assert_allclose(found, best.x, atol=2e-3)


def test_pruning_keeps_the_light():
    assert pruned(np.pad(PILL_BOX, ((2, 2), (1, 1)), constant_values=1e-4)).shape == (5, 5)


def test_the_result_is_zero_outside_a_given_support():
    truth, support = scenes.cut_out("camera")
    blurred = scenes.mirrored(truth, PILL_BOX, 30)
    restored = unsmear.restore(
        blurred, "adaptive-bounds", psf=PILL_BOX, support=support, beta=1
    ).image
    assert not restored[~support].any() and isnr(truth, blurred, restored) > 6


def test_the_local_variance_of_a_bright_flat_image_is_not_lost_to_rounding():
    image = np.random.default_rng(0).normal(250, 0.05, 500).astype(np.float32)
    exact = np.lib.stride_tricks.sliding_window_view(image, 5).var(axis=1, dtype=np.float64)
    assert local_statistics(image, 5, 0.0)[1][2:-2] == pytest.approx(exact, rel=1e-3)
