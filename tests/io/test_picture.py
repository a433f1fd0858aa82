import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.io.helpers import copy, values
from unsmear import UnsmearError
from unsmear.io import open_image


@pytest.mark.parametrize("shape", [(9, 8), (9, 8, 2), (9, 8, 3), (9, 8, 4)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_png_keeps_every_bit(tmp_path, shape, dtype):
    pixels = values(shape, dtype) * (257 if dtype == np.uint16 else 1) + 1
    (tmp_path / "in.png").write_bytes(imagecodecs.png_encode(pixels))
    image = copy(tmp_path / "in.png", tmp_path / "out.png", dtype)
    assert np.array_equal(image.read(), pixels) and "example" in image.headers["text"]["unsmear"]


def test_a_palette_gives_its_colours(tmp_path):
    picture = Image.fromarray(values((9, 8, 3), np.uint8)).quantize(16)
    picture.save(tmp_path / "a.png")
    assert np.array_equal(open_image(tmp_path / "a.png").read(), picture.convert("RGB"))


def test_a_jpeg_is_turned_upright_once(tmp_path):
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "Maker"})
    pixels = np.zeros((16, 32), np.uint8)
    pixels[:8, :8] = 255
    Image.fromarray(pixels).save(tmp_path / "a.JPG", exif=exif)
    image = copy(tmp_path / "a.JPG", tmp_path / "b.png", np.uint8)
    assert np.array_equal(image.read() > 128, np.rot90(pixels, -1) > 0)
    assert Image.open(tmp_path / "b.png").getexif()[0x010F] == "Maker"


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_truncation_is_named(tmp_path, name):
    Image.fromarray(values((90, 80), np.uint8)).save(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:2000])
    with pytest.raises(UnsmearError, match="truncated"):
        open_image(tmp_path / name)


def test_a_bomb_is_refused_from_its_header(tmp_path):
    content = bytearray(imagecodecs.png_encode(values((9, 8), np.uint8)))
    content[16:24] = struct.pack(">II", 40_000, 40_000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(UnsmearError, match="would unpack"):
        open_image(tmp_path / "a.png")
