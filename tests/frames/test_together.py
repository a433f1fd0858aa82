"""The frames of a time-lapse borrow light from each other."""

import pickle

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import unsmear
from tests.series import PSF, flash, gain_together, lapse, nearness_to_bright, recorded
from unsmear import simulate
from unsmear.simulate.frames import moving

QUICK = {"psf": PSF, "axes": "TYX", "weight": 0.1, "iterations": 20}
INNER = np.s_[:, 8:-8, 8:-8]


@pytest.fixture(scope="module")
def slow():
    return lapse("filaments", 0.1, 96, 7)[0]


def restored(frames, together=True, **options):
    return unsmear.restore(frames, "photon", together=together, **QUICK | options)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=pytest.mark.long) for kind in simulate.SPECIMENS]
)
@pytest.mark.parametrize(("speed", "least"), [(0.1, 2.5), (0.5, 1.5), (3, -0.2)])
def test_the_gain_over_frame_by_frame(kind, speed, least):
    assert gain_together(*lapse(kind, speed), psf=PSF) > least


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "speed", "least"), [("filaments", 0.5, 1.5), ("membranes", 3, -0.2)]
)
def test_a_blind_fit_does_not_leave_what_moves_full_of_noise(kind, speed, least):
    assert gain_together(*lapse(kind, speed, seed=23)) > least


def test_a_flash_keeps_its_peak_and_does_not_light_up_earlier():
    peak, before = flash()
    assert peak > 0.9
    assert before < 0.1


def test_drift_and_bleaching_are_allowed_for_and_stay():
    wide, fading = simulate.specimen("filaments", (130, 130)), 0.93 ** np.arange(9)
    scenes = [
        left * ndimage.shift(wide, (-2.3 * n, -1.6 * n))[:96, :96] for n, left in enumerate(fading)
    ]
    frames, truth = recorded(np.clip(scenes, 0, None))
    assert gain_together(frames, truth, "photon", psf=PSF) > 2
    light = [(x[INNER] - 100).mean(axis=(1, 2)) for x in (restored(frames).image, frames)]
    assert light[0] == pytest.approx(light[1], rel=0.04)


def test_stacks_gain_too():
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 4), (1, 1.3, 1.3))
    frames, truth = recorded(moving(simulate.specimen("membranes", (12, 48, 48)), 7, 0.1), psf)
    assert gain_together(frames, truth, "photon", psf=psf, iterations=20) > 1


def test_tiles_a_lazy_series_and_a_saved_model_give_the_same(slow, tmp_path):
    whole = restored(slow)
    whole.model.save(tmp_path / "a.model")
    lazy = restored(da.from_array(slow, (1, 96, 96))).image
    again = unsmear.apply(slow, unsmear.Model.load(tmp_path / "a.model"), 61, axes="TYX")
    for other in (pickle.loads(pickle.dumps(lazy)).compute(), again):
        assert np.abs(other - whole.image).max() < 0.005 * np.ptp(whole.image)
    alone = unsmear.apply(slow, whole.model, axes="TYX", together=False)
    assert np.abs(alone - whole.image).max() > 0.05 * np.ptp(whole.image)


def test_a_frame_reads_only_those_near_it():
    frames, read = lapse("nuclei", 0.1, 48, 24)[0], set()

    def noted(block, block_id):
        read.add(block_id[0])
        return block

    result = restored(da.from_array(frames, (1, 48, 48)).map_blocks(noted, meta=frames[:0]))
    read.clear()
    result.image[0].compute()
    assert max(read) == 8


def test_channels_do_not_mix_and_holes_stay_in_their_frame(slow):
    frames = np.stack([slow, slow[:, ::-1]], axis=1)
    frames[3, 0, 40:44, 40:44] = np.nan
    image = restored(frames, axes="TCYX").image
    assert np.array_equal(np.isnan(image), np.isnan(frames))
    assert np.abs(image[:, 1] - restored(frames[:, 1]).image).max() < 0.01 * np.nanmax(image)


def test_dark_and_flat_frames_are_taken_out_once(slow):
    random = np.random.default_rng(0)
    dark, flat = random.uniform(0, 60, (96, 96)), random.uniform(0.7, 1.3, (96, 96))
    flat /= np.median(flat)
    plain = restored(slow).image
    assert np.abs(
        restored(slow * flat + dark, dark=dark, flat=flat).image - plain
    ).std() < 0.005 * np.ptp(plain)


def test_it_is_advised_only_where_it_would_help(slow):
    def advised(frames):
        return any("--together" in note for note in restored(frames, False).report.notes)

    scene = simulate.specimen("filaments", (96, 96))
    assert advised(slow)
    assert not advised(recorded([simulate.specimen("filaments", (96, 96), n) for n in range(7)])[0])
    assert not advised(recorded([scene] * 7, photons=20_000)[0])
    assert any("not independent" in note for note in restored(slow).report.notes)


def test_the_zeros_between_single_photons_are_measurements():
    scene = simulate.specimen("filaments", (96, 96))
    light = ndimage.convolve(scene, PSF)
    frames = np.random.default_rng(0).poisson(0.5 * light / light.max(), (7, 96, 96))
    image = restored(frames).image
    assert image[frames == 0].mean() > 0.7 * frames.mean()
    assert np.corrcoef(image[3].ravel(), light.ravel())[0, 1] > 0.7


def test_an_image_with_no_time_is_refused(slow):
    with pytest.raises(unsmear.UnsmearError, match="name it T"):
        restored(slow, axes="ZYX")


@pytest.mark.long
def test_the_command_line_and_a_recipe_do_what_python_does(cli, slow, tmp_path):
    tifffile.imwrite("series.tif", slow, imagej=True, metadata={"axes": "TYX"})
    tifffile.imwrite("blur.tif", PSF)
    line = "restore series.tif -o out.tif -m photon --psf blur.tif -p weight=0.1 -p iterations=20"
    assert cli(line, "--together")[0] == 0
    (tmp_path / "a.toml").write_text(
        'version = 1\ninputs = ["series.tif"]\nmethod = "photon"\ntogether = true\n'
        '[parameters]\npsf = "blur.tif"\nweight = 0.1\niterations = 20\n[output]\nfolder = "done"\n'
    )
    assert cli("run a.toml")[0] == 0
    for name in ("out.tif", "done/series.tif"):
        assert tifffile.imread(name) == pytest.approx(restored(slow).image, rel=1e-3)


@pytest.mark.long
def test_each_real_frame_comes_nearer_the_restored_bright_one(data):
    assert nearness_to_bright(data).min() > 1.5
