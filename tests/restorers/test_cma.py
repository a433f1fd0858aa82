import numpy as np
import pytest

import unsmear
from tests import scenes
from tests.scenes import few_levels, isnr, mirrored, scatter
from unsmear.restorers.cma.dispersion import dispersion_constant


def gain(name, levels, beta=1, bsnr=None, **settings):
    truth = few_levels(name, levels)
    blurred = mirrored(truth, scatter(beta), bsnr)
    result = unsmear.restore(blurred, "cma", **settings)
    return isnr(truth, blurred, result.image), result


@pytest.mark.parametrize(("levels", "published"), [(2, 19.93), (4, 13.66), (8, 10.56), (16, 6.12)])
@pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "coins"])
def test_the_published_gains_are_reached_and_the_levels_counted(name, levels, published):
    found, result = gain(name, levels)
    assert found > published and result.report.diagnostics["levels"] == levels
    assert scenes.psf_error(result.psf, scatter(1)) < 0.05


@pytest.mark.parametrize(("update", "least"), [("batch", 19), ("pixel", 12)])
def test_the_papers_method_alone(update, least):
    found, result = gain("astronaut", 2, finish=False, update=update)
    history = result.report.diagnostics["history"]
    assert found > least and history[-1] < 0.2 * history[0]


@pytest.mark.long
def test_two_levels_survive_a_heavy_blur_or_noise():
    assert gain("astronaut", 2, beta=2)[0] > 10 and gain("astronaut", 2, bsnr=30)[0] > 20


def test_ink_on_paper_keeps_its_units_and_sign():
    truth = np.where(scenes.picture("page") > 110, -200.0, -900.0)
    blurred = mirrored(truth, scatter(1), 35)
    assert isnr(truth, blurred, unsmear.restore(blurred, "cma").image) > 20


@pytest.mark.long
@pytest.mark.parametrize("name", ["camera", "astronaut", "text"])
def test_continuous_tones_are_named(name):
    report = unsmear.restore(mirrored(scenes.picture(name, 256), scatter(1)), "cma").report
    assert report.verdict != "restored" and "continuous tones" in report.warnings[0]


def test_the_dispersion_constants():
    assert [dispersion_constant(n) for n in (2, 4, 8, 16)] == pytest.approx([1, 8.2, 37, 152.2])


def test_too_large_a_step_is_named():
    with pytest.raises(unsmear.UnsmearError, match="diverges"):
        gain("camera", 2, update="pixel", step=10)
