"""`clear`: a single widefield plane without its light from out of focus."""

from functools import cache

import numpy as np
import pytest
import tifffile

import unsmear
from tests import fluorescence, thick
from tests.real import correlation_gain
from tests.scenes import isnr
from unsmear import simulate

KNOWN = {"psf": fluorescence.psf(), "kind": "fluorescence"}


def discs(radius, side):
    """A flat nucleus in focus on an uneven glow, and each pixel's distance from its edge."""
    rows, columns = np.indices((side + 40, side + 40)) - side // 2 - 20
    outside = np.hypot(rows, columns) - radius
    scene = (outside < 0) + 0.4 + 0.3 * columns / side
    return simulate.Camera(2000).record(scene, fluorescence.psf()), outside[20:-20, 20:-20]


@cache
def filaments():
    image = fluorescence.observed("filaments", shape=(48, 520)).image
    return image, unsmear.restore(image, clear=1, **KNOWN)


@pytest.mark.long
def test_the_result_is_nearer_the_plane_in_focus():
    gains, likeness = [], []
    for kind in simulate.SPECIMENS:
        seen = thick.plane(kind, side=128, seed=5)
        plain, clear = (unsmear.restore(seen.image, clear=share).image for share in (0, 1))
        gains.append(isnr(seen.truth, plain, clear))
        likeness.append(correlation_gain(seen.truth, plain, clear))
    assert min(gains) > 2.5 and np.mean(likeness) > 2.5 and min(likeness) > 0


@pytest.mark.parametrize("radius", [20, pytest.param(150, marks=pytest.mark.long)])
def test_a_nucleus_gets_no_hole_and_no_dark_rim(radius):
    seen, outside = discs(radius, 2 * radius + 70)
    result = unsmear.restore(seen.image, clear=1, **KNOWN).image
    middle, edge, rim, ground = (
        result[(outside >= near) & (outside < far)].mean()
        for near, far in ((-radius, 8 - radius), (-12, -6), (3, 7), (20, 30))
    )
    assert middle - ground == pytest.approx(edge - ground, rel=0.1)
    assert rim > ground - 0.02 * (edge - ground)
    assert ground - 100 < 0.5 * (seen.image[outside > 20].mean() - 100)


def test_tiles_agree_and_a_saved_model_clears_too(tmp_path):
    image, result = filaments()
    result.model.save(tmp_path / "clear.model")
    tiled = unsmear.apply(image, unsmear.Model.load(tmp_path / "clear.model"), (48, 131))
    assert np.abs(tiled - result.image).max() < 0.003 * np.ptp(result.image)


def test_it_takes_its_share_and_the_report_says_so():
    image, whole = filaments()
    plain, half = (unsmear.restore(image, clear=share, **KNOWN) for share in (0, 0.5))
    assert (whole.image <= plain.image).all() and whole.image.mean() < 0.9 * plain.image.mean()
    np.testing.assert_allclose(half.image, (plain.image + whole.image) / 2, rtol=1e-4)
    assert whole.report.verdict == plain.report.verdict == "restored"
    assert any("no longer totals" in note for note in whole.report.notes)
    assert not any("totals" in note for note in plain.report.notes)


@pytest.mark.long
def test_a_stack_is_restored_without_it(cli):
    image = fluorescence.observed("puncta", "confocal", 100, (6, 32, 32)).image
    psf = fluorescence.psf("confocal", 3)[12:19, 14:27, 14:27]
    plain, asked = (unsmear.restore(image, psf=psf, clear=share) for share in (0, 1))
    np.testing.assert_array_equal(plain.image, asked.image)
    assert any("single plane" in note for note in asked.report.notes)
    tifffile.imwrite("plane.tif", image[0].astype(np.uint16))
    status, _, error = cli("restore plane.tif -o out.tif -p clear=2")
    assert status and "clear" in error
