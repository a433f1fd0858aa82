import numpy as np
import pytest
from scipy import fft

import unsmear
from tests import scenes
from tests.scenes import PAPER_BLURS, isnr, levy_blurred, picture
from unsmear.measure.spectrum import Spectrum
from unsmear.restorers.carasso.class_w import class_w_problems

PICTURES = ["astronaut", "immunohistochemistry", "hubble_deep_field", "camera", "moon"]


@pytest.mark.long
def test_apex_gains_on_the_papers_blurs_and_harms_none():
    gains = []
    for name in PICTURES:
        for pair in PAPER_BLURS:
            blurred = levy_blurred(picture(name), *pair)
            gains.append(isnr(picture(name), blurred, unsmear.restore(blurred, "apex").image))
    assert np.mean(gains) > 2.8 and min(gains) > -0.5


@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("pair", PAPER_BLURS)
def test_secb_is_near_a_tuned_wiener_filter_and_beak_is_near_secb(name, pair):
    truth = picture(name)
    blurred = levy_blurred(truth, *pair)
    secb = unsmear.restore(blurred, "secb", psf=scenes.levy_psf(truth.shape, *pair)).image
    beak = unsmear.restore(blurred, "beak", reference=truth).image
    best = scenes.tuned_wiener(truth, blurred, scenes.levy_transfer(truth.shape, *pair))
    assert isnr(truth, blurred, secb) > best - 1
    assert isnr(truth, blurred, beak) > isnr(truth, blurred, secb) - 1.5


def test_secb_is_equations_4_7_and_4_8_away_from_the_border():
    blurred = levy_blurred(picture(), 0.001, 1.0).astype(float)
    h = scenes.levy_transfer(blurred.shape, 0.001, 1.0)
    response = h**1.3 / (h**2 + 0.1**2 + (1 - h**0.01) ** 2 / 2**2)
    found = unsmear.restore(
        blurred, "secb", alpha=0.001, beta=1, K=2, s=0.01, noise_ratio=0.1, t=0.3
    )
    assert (
        np.abs(found.image - fft.irfftn(fft.rfftn(blurred) * response))[60:-60, 60:-60].mean() < 0.4
    )


def test_beak_works_from_the_papers_two_constants():
    truth = picture("astronaut")
    blurred = levy_blurred(truth, 0.009, 0.75)
    found = unsmear.fit(blurred, "beak", reference=truth).diagnostics
    assert 2 < found["a"] < 4 and 0.1 < found["b"] < 0.3
    restored = unsmear.restore(blurred, "beak", a=found["a"], b=found["b"]).image
    assert isnr(truth, blurred, restored) > 3


def test_beak_works_from_another_picture_of_another_size():
    truth = picture("astronaut")
    blurred = levy_blurred(truth, 0.001, 1.0)
    restored = unsmear.restore(blurred, "beak", reference=picture("chelsea") / 255).image
    assert isnr(truth, blurred, restored) > 3


def test_a_larger_apex_gives_a_larger_beta_and_a_smaller_alpha():
    blurred = levy_blurred(picture(), 0.001, 1.0)
    low, high = (unsmear.fit(blurred, "apex", A=a, omega=60).diagnostics for a in (2.5, 4.3))
    assert high["beta"] > low["beta"] and high["alpha"] < low["alpha"]


def test_marching_shows_where_too_wide_a_psf_starts_to_ring():
    truth = picture("astronaut")
    blurred = levy_blurred(truth, 0.001, 1.0)
    marched = unsmear.march(blurred, "secb", [1, 0.6, 0], alpha=0.1, beta=0.5, K=0.65)
    gains = [isnr(truth, blurred, u) for u in marched.images]
    assert abs(gains[0]) < 0.2 and gains[1] > 0.5 and gains[2] < 0
    assert (
        marched.l1[0] == pytest.approx(blurred.sum(), rel=1e-3)
        and marched.l1[2] > 1.02 * marched.l1[0]
    )
    assert marched.total_variation[2] > 3 * marched.total_variation[0]


def test_class_w_takes_photographs_and_not_patterns_or_motion():
    assert [name for name in PICTURES if class_w_problems(Spectrum(picture(name)), 0.3)] == []
    stripes = picture() + 60 * np.sin(np.arange(512) / 2)
    assert "peaks" in class_w_problems(Spectrum(stripes))[0]
    moved = scenes.mirrored(picture(), scenes.streak(21), 50)
    assert unsmear.restore(moved, "apex").report.verdict != "restored"


def test_apex_leaves_a_sharp_picture_alone():
    result = unsmear.restore(picture(), "apex")
    assert result.report.verdict == "unchanged" and np.array_equal(result.image, picture())
