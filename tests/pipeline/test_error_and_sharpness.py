import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import unsmear
from tests import fluorescence, real
from unsmear import simulate
from unsmear.batch.recipe import load_recipe, save_recipe
from unsmear.core.errors import ParameterError
from unsmear.io import open_image
from unsmear.judge.error import scatter

SEEN = fluorescence.observed("filaments", photons=100, shape=(96, 96))


@pytest.mark.parametrize("fault", [None, "demosaiced"])
def test_the_error_is_the_scatter_among_repeats(fault):
    psf = fluorescence.psf()
    scene = simulate.specimen("membranes", (168, 168), 4)
    frames = [simulate.Camera(100).record(scene, psf, seed) for seed in range(10)]
    frames = [(simulate.spoil(one, fault, 1) if fault else one).image for one in frames]
    assert real.error_over_scatter(frames) == pytest.approx([1] * 4, abs=0.25)


@pytest.mark.parametrize("shape", [(20_000,), (200, 200), (40, 40, 40)])
def test_the_error_of_a_broad_filter_is_the_noise_that_it_passes(shape):
    """Trials that were shifted copies of each other would hardly differ under such a filter."""

    def smoothed(more):
        return ndimage.uniform_filter(more, 5, mode="wrap")

    error = scatter(smoothed, np.zeros(shape, np.float32), unsmear.Context(noise=2.0))
    assert np.sqrt(np.mean(error**2)) == pytest.approx(2 / 5 ** (len(shape) / 2), rel=0.05)


@pytest.mark.long
def test_the_error_is_the_scatter_among_real_repeats(data):
    frames = real.read(data / "frames/repeats.tif")
    assert real.error_over_scatter(frames) == pytest.approx([1] * 4, abs=0.25)


def test_the_error_tiles_and_is_lazy_like_the_result():
    image = SEEN.image.copy()
    image[5, 5] = np.nan
    settings = {"psf": SEEN.psf, "iterations": 8}
    whole = unsmear.restore(image, "richardson-lucy", **settings).error
    lazy = unsmear.restore(da.from_array(image), "richardson-lucy", tile=48, **settings).error
    assert isinstance(lazy, da.Array) and np.isnan(whole[5, 5]) and np.nanmin(whole) > 0
    np.testing.assert_allclose(lazy.compute(), whole, rtol=0.03)


def test_the_error_is_saved_beside_the_result(cli):
    assert cli("restore in.tif -o out.tif -m wiener --psf psf.tif --save-error error.fits")[0] == 0
    result = unsmear.restore(open_image("in.tif"), "wiener", psf=open_image("psf.tif").read())
    np.testing.assert_allclose(open_image("error.fits").read(), result.error, rtol=0.01)
    assert "float32" in cli("restore in.tif -o a.tif --save-error error.png")[2]
    assert not Path("a.tif").exists()


def test_sharpness_is_the_same_in_restore_fit_and_apply_and_is_applied_once():
    results = [unsmear.restore(SEEN.image, psf=SEEN.psf, sharpness=steps) for steps in (-1, 0, 1)]
    roughness = [np.abs(np.diff(one.image, 2)).mean() for one in results]
    assert roughness[0] < roughness[1] < roughness[2]
    sharper = unsmear.fit(SEEN.image, psf=SEEN.psf, sharpness=1)
    for model, steps in ((sharper, None), (sharper, 1), (results[0].model, 1)):
        np.testing.assert_array_equal(
            unsmear.apply(SEEN.image, model, sharpness=steps), results[2].image
        )


@pytest.mark.parametrize("steps", [np.nan, 99, "much"])
def test_a_sharpness_that_is_no_number_of_steps_is_refused(steps):
    with pytest.raises(ParameterError, match="sharpness must be"):
        unsmear.restore(SEEN.image, sharpness=steps)


def test_a_method_without_a_sharpness_says_so():
    report = unsmear.restore(SEEN.image, "wiener", psf=SEEN.psf, sharpness=1).report
    assert "no setting for sharpness" in report.notes[-1]


def test_a_recipe_holds_the_sharpness_and_the_output_records_it(cli):
    Path("a.toml").write_text(
        'version = 1\ninputs = ["in.tif"]\nmethod = "tv"\nsharpness = 1\nkind = "other"\n'
        'fit = "once"\n[parameters]\npsf = "psf.tif"\n[output]\nfolder = "out"\nreport = "r.json"\n'
    )
    save_recipe(load_recipe(Path("a.toml"))[0], Path("b.toml"))
    assert cli("run b.toml")[0] == 0
    assert cli("restore in.tif -o one.tif -m tv --psf psf.tif --sharpness 1 --kind other")[0] == 0
    saved = open_image("out/in.tif")
    np.testing.assert_array_equal(saved.read(), open_image("one.tif").read())
    assert '"sharpness": 1.0' in saved.headers["ome"]
    assert json.loads(Path("out/in-r.json").read_text())["kind"] == "other"
