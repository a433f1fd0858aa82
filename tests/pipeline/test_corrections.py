import numpy as np
import pytest
import tifffile
from scipy import ndimage

import unsmear
from tests import fluorescence, real, scenes
from tests.calibration.plane import prepared
from tests.scenes import isnr
from unsmear import simulate
from unsmear.core.errors import InputError
from unsmear.io import open_image
from unsmear.numerics.convolution import radial_frequency

SEEN = fluorescence.observed("filaments", photons=200, shape=(128, 128))
RANDOM = np.random.default_rng(3)
DARK = RANDOM.normal(100, 25, SEEN.image.shape)
FLAT = np.outer(np.linspace(0.7, 1.3, 128), np.ones(128)) * RANDOM.normal(1, 0.05, DARK.shape)
RAW = (SEEN.image - 100) * FLAT + DARK


def restore(image, **settings):
    return unsmear.restore(image, "photon", psf=SEEN.psf, weight=0.1, **settings)


def gain(image, truth=SEEN.truth):
    return isnr(truth, truth + SEEN.image - SEEN.truth, image)


@pytest.mark.parametrize(("axis", "name"), [(1, "columns"), (0, "rows")])
def test_offsets_of_lines_are_taken_out_in_every_tile_and_by_a_saved_model(axis, name, tmp_path):
    striped = SEEN.image + np.expand_dims(np.random.default_rng(1).normal(0, 8, 128), 1 - axis)
    result = restore(striped)
    assert list(result.model.corrections) == [name] and name in result.report.notes[0]
    assert gain(result.image) > gain(restore(SEEN.image).image) - 0.5
    result.model.save(tmp_path / "a.model")
    again = unsmear.apply(striped, unsmear.Model.load(tmp_path / "a.model"), 64)
    np.testing.assert_allclose(again, result.image, atol=0.01 * np.ptp(striped))


def test_a_scene_s_own_lines_are_no_fault():
    grating = np.tile(np.arange(168) % 9 == 0, (168, 1)) + 0.02
    seen = simulate.Camera(500).record(grating, SEEN.psf)
    assert restore(seen.image, kind="fluorescence").model.corrections == {}
    assert restore(SEEN.image).model.corrections == {}
    bars = np.tile(200.0 * (np.random.default_rng(0).random(128) < 0.5), (128, 1))
    bars += np.random.default_rng(1).normal(0, 2, bars.shape)
    assert restore(bars, kind="fluorescence").model.corrections == {}


@pytest.mark.parametrize(
    "fault", ["filtered", "demosaiced", "reconstructed", "rotated", "enlarged"]
)
def test_shared_noise_is_measured_at_the_scene_s_frequencies(fault):
    seen = simulate.spoil(fluorescence.observed("membranes", photons=60), fault, 2)
    result = unsmear.restore(seen.image, psf=seen.psf)
    assert result.report.assessment.context.detector.colour[-1] < 0.5
    assert isnr(seen.truth, seen.image, result.image) > 2 and result.report.verdict == "restored"


@pytest.mark.parametrize(
    ("fault", "least"), [("filtered", 0.7), ("reconstructed", 0.7), ("colour camera", 0.5)]
)
def test_shared_noise_has_about_its_true_power_at_long_periods(fault, least):
    """A colour camera's blotches are partly taken for the scene."""
    flat = simulate.Camera(30).record(np.ones((256, 256)), np.ones((1, 1)))
    image = simulate.spoil(flat, fault, 1).image
    seen = restore(image).report.assessment.context.detector
    power = np.abs(np.fft.rfft2(image - image.mean())) ** 2 / image.size
    true = power[np.abs(radial_frequency(image.shape) - 1 / 16) < 0.02].mean()
    assert least < seen.variance(image).mean() * seen.colour[1] / true < 1.4


def test_filtered_noise_is_measured_beneath_bright_real_specimens(data):
    """A filter's spectrum is flat, and then falls ever faster."""
    errors = []
    for _, _, clean in real.cleaner(data)[:10]:
        lit = simulate.blur(clean[::2, ::2] - clean.min(), simulate.moffat(3.0))
        image, again = (
            ndimage.gaussian_filter(simulate.Camera(2000).count(*lit, None, seed).image, 0.9)
            for seed in (0, 1)
        )
        seen = prepared(image)[1].detector
        power = np.abs(np.fft.rfft2(image - again)) ** 2 / 2 / image.size
        true = power[np.abs(radial_frequency(image.shape) - 3 / 16) < 0.03].mean()
        errors.append(np.log(seen.variance(image).mean() * seen.colour[3] / true))
    assert np.sqrt(np.mean(np.square(errors))) < np.log(2)


@pytest.mark.parametrize(
    ("name", "twin"), [("column_noise", 4.9), ("enlarged_twice", 5.4), ("clipped_at_zero", 4.7)]
)
def test_a_camera_s_fault_costs_less_than_a_decibel(data, name, twin):
    image, truth = (real.read(data / f"nuisances/{name}{end}.tif") for end in ("", "_truth"))
    result = unsmear.restore(image)
    assert isnr(truth, image, result.image) > twin - 1 and result.report.verdict == "restored"


@pytest.mark.long
def test_a_deconvolved_image_comes_back_as_it_was(data):
    for image in (
        real.read(data / "nuisances/already_deconvolved.tif"),
        unsmear.restore(real.read(data / "sharper/widefield_cell_dim.tif")).image,
        restore(SEEN.image).image,
    ):
        result = unsmear.restore(image)
        assert result.report.verdict == "unchanged" and "deconvolved" in result.report.warnings[0]
        np.testing.assert_allclose(result.image, image, rtol=1e-6)


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".ome.zarr"])
def test_our_own_file_says_that_it_is_deconvolved(cli, suffix):
    assert "restored" in cli(f"restore in.tif -o once{suffix} -m wiener --psf psf.tif")[1]
    assert "deconvolved already" in cli(f"restore once{suffix} -o twice.tif")[1]


def test_dark_and_flat_frames_give_back_the_even_image_and_stay_in_the_model(tmp_path):
    darks = DARK + np.eye(3)[:, :1, None] * 5000 * (RANDOM.random(DARK.shape) < 0.01)
    result = restore(RAW, dark=darks, flat=3000 * FLAT + DARK)
    truth = (SEEN.truth - 100) * np.median(FLAT)
    assert gain(result.image, truth) > gain(restore(SEEN.image).image) - 0.2
    assert "dark frame" in result.report.notes[0] and result.report.verdict == "restored"
    result.model.save(tmp_path / "a.model")
    model = unsmear.Model.load(tmp_path / "a.model")
    np.testing.assert_array_equal(unsmear.apply(RAW, model), result.image)
    with pytest.raises(InputError, match="holds a dark frame"):
        unsmear.apply(RAW[:100], model)


def test_each_channel_has_its_own_dark_frame_and_a_dead_pixel_is_missing():
    flat = np.where(np.arange(128 * 128).reshape(128, 128) == 700, 0, FLAT)
    image = restore(
        np.stack([RAW, RAW + 500]), axes="CYX", dark=[DARK, DARK + 500], flat=flat
    ).image
    np.testing.assert_allclose(image[0], image[1], atol=1)
    assert np.isnan(image[0].flat[700]) and np.isnan(image).sum() == 2


@pytest.mark.parametrize(
    ("frames", "said"),
    [
        ({"dark": DARK[:64]}, "same binning"),
        ({"flat": 0 * FLAT}, "no light"),
        ({"dark": np.nan * DARK}, "no finite"),
        ({"dark": "dark.tif"}, "real numbers"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(frames, said):
    with pytest.raises(InputError, match=said):
        restore(RAW, **frames)


def test_the_command_line_takes_the_frames_and_never_writes_over_them(cli):
    for name, array in {"raw": RAW, "dark": DARK, "flat": FLAT, "lens": SEEN.psf}.items():
        tifffile.imwrite(f"{name}.tif", array.astype(np.float32))
    line = "restore raw.tif -m photon --psf lens.tif -p weight=0.1 --dark dark.tif --flat flat.tif"
    assert cli(f"{line} -o out.tif")[0] == 0
    expected = restore(RAW, dark=DARK, flat=FLAT).image
    assert scenes.psnr(expected, open_image("out.tif").read(), np.ptp(expected)) > 60
    assert "also an input" in cli(f"{line} -o dark.tif --overwrite")[2]
