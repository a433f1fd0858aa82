"""Light that is unsteady from plane to plane."""

import numpy as np
import pytest
import tifffile

import unsmear
from tests import fluorescence, scenes
from tests.scenes import isnr
from unsmear import simulate

SHAPE = (16, 48, 48)
FACTORS = 1 + 0.04 * np.random.default_rng(3).normal(size=(SHAPE[0], 1, 1))
PSF = np.multiply.outer([0.002, 1, 0.002], scenes.gaussian(1.0))


def steady(kind="nuclei", modality="widefield", photons=1000):
    return fluorescence.observed(kind, modality, photons, SHAPE).image


def lit(stack, factors):
    return (stack - 100) * factors + 100


def corrected(image, **settings):
    """Through a quick method that all but keeps each plane's total."""
    result = unsmear.restore(image, "richardson-lucy", psf=PSF, iterations=1, **settings)
    assert np.abs(result.image - image).max() > 1
    return result


def jaggedness(stack, truth):
    return np.diff((stack - 100).mean(axis=(1, 2)) / (truth - 100).mean(axis=(1, 2)), 2).std()


def test_flicker_is_evened_out_in_any_tile_and_named():
    image = lit(steady(), FACTORS)
    result = corrected(image)
    assert jaggedness(result.image, steady()) < 0.15 * jaggedness(image, steady())
    assert any("flickered" in note for note in result.report.notes)
    np.testing.assert_allclose(unsmear.apply(image, result.model, (8, 24, 48)), result.image, 0.005)


def test_each_stack_of_a_series_has_its_own_flicker_and_keeps_its_brightness():
    series = np.array([lit(steady(), FACTORS), lit(steady(), 0.5 * FACTORS[::-1]), steady()])
    stacks = corrected(series, axes="TZYX").image
    for stack, level in zip(stacks, (1, 0.5, 1), strict=True):
        assert jaggedness(stack, steady()) < 0.02
        assert (stack - 100).mean() == pytest.approx(level * (steady() - 100).mean(), rel=0.02)


@pytest.mark.parametrize("light", fluorescence.LIGHTS)
@pytest.mark.parametrize("change", ["none", "fading", "layer"])
def test_real_changes_with_depth_are_left(light, change):
    depth = np.arange(SHAPE[0])[:, None, None]
    factors = {"none": 1, "fading": 0.9**depth, "layer": 1 + 2 * np.exp(-((depth - 7) ** 2) / 2)}
    image = lit(steady("filaments", *light), factors[change])
    assert "flicker" not in corrected(image).model.corrections


def test_it_can_be_turned_off(cli):
    image = lit(steady(), FACTORS).astype(np.float32)
    assert "flicker" not in corrected(image, even_light=False).model.corrections
    tifffile.imwrite("stack.tif", image)
    tifffile.imwrite("deep.tif", PSF, photometric="minisblack", metadata={"axes": "ZYX"})
    line = "restore stack.tif -m richardson-lucy -p iterations=1 --psf deep.tif -o"
    assert "flickered" in cli(f"{line} even.tif")[1]
    status, said, _ = cli(f"{line} raw.tif --no-even-light")
    assert status == 0 and "flickered" not in said


@pytest.mark.long
def test_an_unsteady_lamp_costs_little(data):
    unsteady, even, truth, psf = (
        tifffile.imread(data / f"nuisances/lamp_flicker{end}.tif").astype(float)
        for end in ("", "_steady", "_truth", "_psf")
    )
    gains = [isnr(truth, even, unsmear.restore(one, psf=psf).image) for one in (unsteady, even)]
    assert gains[0] > gains[1] - 0.5


def wide_field(modality, depths=1.0):
    """A frame that is wide enough to keep the light that leaves the focus. `depths` scale the dye."""
    psf = fluorescence.psf(modality, 3)[4:-4]
    scene = simulate.specimen("puncta", (36, 200, 200), 1, crowding=3) * depths
    return simulate.Camera(300).record(scene, psf).image


@pytest.mark.long
def test_bleaching_is_evened_out_in_a_widefield_stack_only():
    image, fading = wide_field("widefield"), np.geomspace(1.1, 0.9, 14)[:, None, None]
    result = corrected(lit(image, fading))
    left = (result.image - 100).mean(axis=(1, 2)) / (image - 100).mean(axis=(1, 2))
    assert np.ptp(left) < 0.06 and any("faded" in note for note in result.report.notes)
    tiled = unsmear.apply(lit(image, fading), result.model, (7, 80, 160))
    np.testing.assert_allclose(tiled, result.image, 0.005)
    assert not corrected(lit(image, fading), even_light=False).model.corrections
    layer = np.exp(-(((np.arange(36) - 12) / 4) ** 2))[:, None, None]
    for other in (image, wide_field("widefield", layer), lit(wide_field("confocal"), fading)):
        assert not corrected(other).model.corrections
