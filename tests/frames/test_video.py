"""A video through the air becomes one image."""

import numpy as np
import pytest
from scipy import ndimage

import unsmear
from tests.series import decibels, detail, summed, write_avi, write_ser
from unsmear import simulate
from unsmear.frames.avi import Avi
from unsmear.simulate.frames import video

INNER = np.s_[12:-12, 12:-12]
SCENE = simulate.sky("nebula", (96, 128), stars=0, glow=0) ** 0.5


@pytest.fixture(scope="module")
def frames():
    return video(SCENE, 24, photons=200).clip(0, 255).astype(np.uint8)


def test_warped_frames_are_known_for_a_video_and_come_out_sharper_than_their_mean(frames):
    result, truth = summed(frames), 200 * SCENE + 4
    assert result.account.entries[1].registered_by == "regions"
    smooth, mean = (
        ndimage.gaussian_filter(x, 0.8) for x in (result.image.data, frames.mean(axis=0))
    )
    assert decibels(truth, smooth, INNER) > decibels(truth, mean, INNER) + 0.5
    assert summed(video(SCENE, 8, warp=0)).account.entries[1].registered_by == "image"


def test_each_region_is_taken_from_its_own_sharpest_frames():
    sharp, soft = (3000 * ndimage.gaussian_filter(SCENE, sigma) for sigma in (0.8, 3))
    left = np.arange(128) < 64
    pair = np.where(left, sharp, soft), np.where(left, soft, sharp)
    image = summed(np.random.default_rng(0).poisson(pair * 6), kind="planet").image.data
    for half in (np.s_[8:-8, 8:40], np.s_[8:-8, -40:-8]):
        assert decibels(sharp, image, half) > decibels(sharp, (sharp + soft) / 2, half) + 4


def test_a_drifting_video_keeps_the_first_frames_grid():
    wide = 2000 * ndimage.gaussian_filter(simulate.sky("nebula", (140, 160), stars=0), 1)
    frames = np.random.default_rng(0).poisson(
        [wide[2 * n :, 3 * n :][:96, :128] for n in range(10)]
    )
    result = summed(frames, kind="planet")
    assert result.account.entries[-1].shift == pytest.approx([-18, -27], abs=0.2)
    assert np.std((result.image.data - wide[:96, :128]) / wide[:96, :128] ** 0.5) < 1


def test_ser_and_avi_give_what_their_frames_do(tmp_path, frames):
    expected = summed(frames).image.data
    for path in (write_ser(tmp_path / "a.ser", frames), write_avi(tmp_path / "a.avi", frames)):
        assert summed(path).image.data == pytest.approx(expected, abs=1e-3)


def test_a_colour_mosaic_and_a_finer_grid_lie_where_the_plain_sum_does(tmp_path, frames):
    plain, filters = summed(frames).image.data, np.tile([[0.5, 1], [1, 0.25]], (48, 64))
    path = write_ser(tmp_path / "a.ser", (200 * filters * frames).astype(np.uint16), colour=8)
    fine = summed(frames, scale=2).image.data.reshape(96, 2, 128, 2).mean(axis=(1, 3))
    for image in (summed(path).image.data / filters / 200, fine):
        assert ndimage.gaussian_filter(image - plain, 1.5)[INNER].std() < 0.03 * plain.std()


@pytest.mark.parametrize(("name", "write"), [("a.avi", write_avi), ("a.ser", write_ser)])
def test_ruined_frames_and_a_cut_file_are_named_and_spoil_nothing(tmp_path, frames, name, write):
    spoilt = frames.copy()
    spoilt[0], spoilt[7] = 0, 150 * simulate.sky("nebula", (96, 128), 9, stars=0)
    path = write(tmp_path / name, spoilt)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 7 // 8])
    result = summed(path)
    lost = [entry.name for entry in result.account.entries if entry.left_out]
    assert lost == [f"{name}, frame 0", f"{name}, frame 7", f"The end of {name}"]
    assert np.corrcoef(result.image.data[INNER].ravel(), SCENE[INNER].ravel())[0, 1] > 0.95


@pytest.mark.long
def test_a_planet_beats_its_restored_mean():
    scene = simulate.planet((192, 192), 1)
    frames, truth = video(scene, 90), 300 * scene + 4
    mean, result = unsmear.restore(frames.mean(axis=0)), unsmear.combine(frames)
    assert decibels(truth, result.image, INNER) > decibels(truth, mean.image, INNER) + 1


@pytest.mark.long
def test_the_real_moon_is_sharper_than_its_best_frame(data):
    result, moon = unsmear.combine(data / "frames/moon.avi"), Avi.open(data / "frames/moon.avi")
    assert detail(result.image) > 1.2 * max(map(detail, moon.read(range(moon.count))))
