"""AVI files give the frames that were written to them."""

import numpy as np
import pytest

from tests.series import write_avi
from unsmear import UnsmearError
from unsmear.frames.avi import Avi

FRAMES = np.random.default_rng(0).integers(0, 256, (30, 32, 48), np.uint8)


def test_any_rising_choice_of_frames_is_read(tmp_path):
    video = Avi.open(write_avi(tmp_path / "a.avi", FRAMES))
    assert (video.count, video.first().axes) == (30, "YX")
    for numbers in ([0, 1, 2], [5, 13, 14, 29], [29]):
        assert np.array_equal(list(video.read(numbers)), FRAMES[numbers])


def test_a_cut_file_keeps_its_whole_frames(tmp_path):
    path = write_avi(tmp_path / "a.avi", FRAMES)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    video = Avi.open(path)
    assert 5 < video.count < video.promised == 30
    assert np.array_equal(list(video.read(range(video.count))), FRAMES[: video.count])


def test_a_file_that_is_no_video_is_refused(tmp_path):
    (tmp_path / "a.avi").write_text("#EXTM3U\nother.avi\n")
    with pytest.raises(UnsmearError, match="not an AVI file"):
        Avi.open(tmp_path / "a.avi")
