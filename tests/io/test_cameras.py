"""SER video and a camera's RAW."""

import numpy as np
import pytest

from tests.io import writers
from tests.io.helpers import values
from unsmear import UnsmearError
from unsmear.io import open_image

DISC = 3000 * (np.hypot(*np.ogrid[-20:20, -24:24]) < 15)
FRAMES = np.random.default_rng(0).poisson(DISC + 200, (3, 40, 48)).astype(np.uint16)


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
def test_ser_in_either_byte_order_whatever_its_flag(tmp_path, flag, order):
    writers.ser(tmp_path / "a.ser", FRAMES, colour=9, flag=flag, order=order, interval=0.02)
    image = open_image(tmp_path / "a.ser")
    assert (image.axes, image.mosaic, image.time_step) == ("TYX", "GRBG", pytest.approx(0.02))
    assert np.array_equal(image.read(), FRAMES)


@pytest.mark.parametrize(("colour", "step"), [(100, 1), (101, -1)])
def test_ser_in_colour_starts_with_red(tmp_path, colour, step):
    writers.ser(tmp_path / "a.ser", frames := values((2, 8, 9, 3), np.uint8), colour)
    image = open_image(tmp_path / "a.ser")
    assert (image.axes, image.time_step) == ("TYXS", None)
    assert np.array_equal(image.data[1, 2:, :, :2], frames[1, 2:, :, ::step][..., :2])


def test_a_cut_ser_is_refused(tmp_path):
    writers.ser(path := tmp_path / "a.ser", FRAMES)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(UnsmearError, match="truncated"):
        open_image(path)


def test_raw_gives_the_sensors_counts_and_their_mosaic(tmp_path):
    writers.dng(path := tmp_path / "a.dng", FRAMES[0], np.array([[1, 2], [0, 1]]))
    image = open_image(path)
    assert (image.axes, image.mosaic, image.camera) == ("YX", "GBRG", {"saturation": 4095})
    assert np.array_equal(image.read(), FRAMES[0])
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(UnsmearError, match="damaged"):
        open_image(path)
