"""Floors on real images with a truth. `make real` gives the figures."""

import numpy as np
import pytest

import unsmear
from tests import fluorescence, real, scenes
from tests.benchmarks.real import one_cleaner, one_lens, one_sharper
from tests.scenes import isnr
from unsmear import simulate
from unsmear.io import open_image


@pytest.mark.long
def test_real_images_come_nearer_those_of_a_sharper_microscope(data):
    rows = [one_sharper(case) for case in real.sharper(data)]
    assert np.mean([gain for name, gain, _ in rows if "widefield" in name]) > 2.5
    assert np.mean([gain for name, gain, _ in rows if "confocal" in name]) > 2.8
    assert min(gain for _, gain, _ in rows) > 0


@pytest.mark.long
def test_real_noisy_frames_are_restored_about_as_cleanly_as_by_the_best_smoothing(data):
    rows = [one_cleaner(case) for case in real.cleaner(data)]
    assert sum(verdict == "restored" for _, _, verdict in rows) >= 27
    assert min(lead for _, lead, _ in rows) > -1


@pytest.mark.long
def test_real_specimens_gain_under_random_lenses_on_any_camera(data):
    cameras, cases = list(real.CAMERAS), enumerate(real.cleaner(data))
    rows = [one_lens((n, case, cameras[n % 5])) for n, case in cases]
    assert np.mean([row[1] for row in rows]) > 2.4 and sum(row[1] < -0.5 for row in rows) <= 1
    assert np.mean([row[4] for row in rows]) >= 0.8


def test_a_noisy_undersampled_image_is_denoised():
    scene = simulate.specimen("nuclei", (128, 128), 2, pixel_size=(0.3, 0.3))
    seen = simulate.Camera(20).record(scene, np.ones((1, 1)))
    result = unsmear.restore(seen.image, **fluorescence.LENS, pixel_size=0.5)
    assert isnr(seen.truth, seen.image, result.image) > 3
    assert result.report.verdict == "restored" and "mainly denoised" in result.report.notes[-1]


def test_a_real_mesh_with_no_dark_ground_gets_no_holes(data):
    """Its gaps are darker than any part of the blurred image."""
    image = real.read(data / "sharper/widefield_actin.tif")
    restored = unsmear.restore(image).image
    assert np.histogram(restored, np.arange(0, 400, 3))[0].max() < 0.04 * restored.size


@pytest.mark.parametrize("fault", ["filtered", "rotated"])
def test_the_resolution_is_the_image_s_and_not_that_of_its_filtered_noise(fault):
    scene = simulate.specimen("membranes", (280, 280))
    seen = simulate.Camera(60).record(scene, scenes.gaussian(2.5))
    plain, filtered = (
        unsmear.restore(one.image, psf=seen.psf).report.quality["resolution_before"]
        for one in (seen, simulate.spoil(seen, fault, 1))
    )
    assert filtered == pytest.approx(plain, rel=0.2)


def test_a_psf_that_was_given_has_no_range():
    seen = fluorescence.observed("filaments", shape=(96, 96))
    assert unsmear.restore(seen.image, psf=seen.psf).report.psf_width_range is None


@pytest.mark.long
def test_no_resolution_is_given_that_was_not_measured_well(data):
    report = unsmear.restore(open_image(data / "instruments/toxo.dv")).report
    galaxy = simulate.observe(
        "galaxy", (256, 256), simulate.moffat(4), simulate.Camera(2000), stars=0
    )
    smooth = unsmear.restore(galaxy.image, "richardson-lucy", psf=galaxy.psf).report
    for one in (*report.channels, smooth):
        before, after = one.assessment.resolutions
        assert after is None or after < 1.5 * before < 48
