"""Suffixes that unsmear has no reader for."""

import sys

import numpy as np
import PIL.Image

from tests.io.helpers import values
from unsmear.io import open_image


def test_another_format_is_read_by_bioio(convert):
    PIL.Image.fromarray(pixels := values((20, 30, 3), np.uint8)).save("a.bmp")
    image = open_image("a.bmp")
    assert image.axes == "YXS" and np.array_equal(image.data[5:9, 3:], pixels[5:9, 3:])
    assert "read by bioio" in convert("a.bmp", "a.ome.tif")
    assert np.array_equal(open_image("a.ome.tif").read(), pixels)


def test_the_refusal_says_what_to_install(cli, tmp_path, monkeypatch):
    (tmp_path / "a.oir").write_bytes(b"OLYMPUSRAWFORMAT")
    status, _, errors = cli("info a.oir")
    assert status == 1 and errors.count("\n") == 1 and "none of bioio's readers" in errors
    monkeypatch.setitem(sys.modules, "bioio", None)
    assert "install bioio" in cli("info a.oir")[2]
