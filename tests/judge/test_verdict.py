import numpy as np
import pytest

import unsmear
from tests import fluorescence, scenes
from tests.scenes import isnr
from unsmear import simulate

SEEN = fluorescence.observed("filaments")


@pytest.mark.parametrize("method", ["auto", "photon", "richardson-lucy", "wiener", "tv"])
def test_every_method_is_told_that_its_psf_is_too_wide(method):
    assert unsmear.restore(SEEN.image, method, psf=SEEN.psf).report.verdict == "restored"
    for wider in (1.6, 2.5):
        report = unsmear.restore(SEEN.image, method, psf=fluorescence.psf(wider=wider)).report
        assert report.verdict == "doubtful"
        assert report.diagnostics["checks"]["too_wide_by"] == pytest.approx(wider, rel=0.2)
        assert any("too wide" in said and "binning" in said for said in report.warnings)


def test_too_wide_a_psf_is_named_in_a_stack_of_thick_bodies():
    psf, camera = fluorescence.psf(ndim=3), simulate.Camera(200)
    seen = simulate.observe("nuclei", (20, 64, 64), psf, camera, cytoplasm=2)
    report = unsmear.restore(seen.image, psf=fluorescence.psf(ndim=3, wider=2.5)).report
    assert report.verdict == "doubtful" and "too wide, by" in report.warnings[0]


@pytest.mark.parametrize("psf", [scenes.disk(4), scenes.streak(9)])
def test_a_psf_of_another_shape_is_doubted(psf):
    assert unsmear.restore(SEEN.image, psf=psf).report.verdict == "doubtful"


def test_amplified_noise_is_doubted():
    seen = fluorescence.observed("nuclei", photons=60)
    result = unsmear.restore(seen.image, "wiener", psf=seen.psf, weight=1e-5)
    assert isnr(seen.truth, seen.image, result.image) < 0
    assert any("amplified noise" in said for said in result.report.warnings)


@pytest.mark.parametrize("method", ["auto", "wiener", "richardson-lucy"])
def test_a_psf_of_one_pixel_restores_nothing(method):
    report = unsmear.restore(SEEN.image, method, psf=np.pad([[1.0]], 2)).report
    assert report.verdict != "restored" and report.warnings


def test_the_residual_of_a_right_psf_is_noise():
    quality = unsmear.restore(SEEN.image, psf=SEEN.psf).report.quality
    assert quality["residual_in_noise"] == pytest.approx(1, abs=0.15)
    assert quality["resolution_after"] < quality["resolution_before"]


@pytest.mark.parametrize(("name", "said"), [("brick", "contrast rose"), ("cell", "soft by nature")])
def test_a_scene_s_own_pattern_or_softness_is_not_called_restored(name, said):
    truth = scenes.picture(name, 256)
    blurred = scenes.mirrored(truth, scenes.gaussian(1.8), 30)
    result = unsmear.restore(blurred)
    assert isnr(truth, blurred, result.image) < 1
    assert result.report.verdict == "doubtful" and said in result.report.warnings[0]


def test_an_even_texture_is_not_taken_for_noise():
    psf = scenes.disk(3)
    blurred = scenes.mirrored(scenes.picture("gravel", 256), psf, 40)
    report = unsmear.restore(blurred, psf=psf).report
    assert report.verdict == "restored" and report.diagnostics["checks"]["noise_share"] < 0.3
