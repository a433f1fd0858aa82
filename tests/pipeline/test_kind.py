import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import unsmear
from tests import fluorescence, real, scenes
from unsmear import simulate
from unsmear.core.errors import ParameterError
from unsmear.io import Image, open_image


def kind_of(image, **settings):
    model = unsmear.fit(image, "richardson-lucy", psf=np.ones((3, 3)), iterations=1, **settings)
    return model.diagnostics["kind"]


@pytest.mark.parametrize("kind", ["fluorescence", "deep-sky", "planet", "photograph"])
def test_the_pixels_show_the_kind(kind):
    found = [kind_of(simulate.draw(kind, seed, (112, 112)).image) for seed in range(9000, 9008)]
    assert found.count(kind) >= 6


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [
        ("sharper/*[!h].tif", "fluorescence"),
        ("cleaner/*_[012].tif", "fluorescence"),
        ("camera-shake/*_img.png", "photograph"),
        ("planets/jupiter.tif", "planet"),
        ("astronomy/m51.tif", "deep-sky"),
    ],
)
@pytest.mark.long
def test_the_pixels_of_real_images_show_their_kind(data, pattern, kind):
    assert {kind_of(open_image(path).read()) for path in data.glob(pattern)} == {kind}


@pytest.mark.long
def test_a_cell_that_fills_the_frame_is_no_photograph(data):
    cells = [clean for name, _, clean in real.cleaner(data) if "w2s" in name]
    images = [real.under_a_lens(cell, n, "plain").image for n, cell in enumerate(2 * cells)]
    assert {kind_of(image) for image in images} == {"fluorescence"}


def test_spots_under_a_microscope_are_not_restored_as_stars():
    stars = simulate.star_field(160, 40)[0]
    assert unsmear.fit(stars).diagnostics["chosen"] == "stars"
    assert unsmear.fit(stars, kind="fluorescence").diagnostics["chosen"] == "optics"


def test_a_header_narrows_the_kind_and_the_user_has_the_last_word():
    cells = fluorescence.observed("membranes").image
    stars = simulate.star_field(160, 40)[0]
    assert kind_of(stars) == "deep-sky" and kind_of(stars, pixel_size=0.1) == "fluorescence"
    assert kind_of(Image(cells, "YX", {"Y": 1, "X": 1}, "arcsec")) in ("deep-sky", "planet")
    assert kind_of(cells, kind="photograph", pixel_size=0.1) == "photograph"
    assert kind_of(cells, kind="deep sky") == "deep-sky"
    with pytest.raises(ParameterError, match="deep-sky"):
        kind_of(cells, kind="deep-skies")


def test_the_format_of_a_file_is_no_evidence(cli):
    pixels = fluorescence.observed("filaments", shape=(96, 96)).image.astype(np.float32)
    tifffile.imwrite("cells.tif", pixels)
    fits.writeto("cells.fits", pixels)
    for suffix in ("tif", "fits"):
        assert cli(f"restore cells.{suffix} -o out.{suffix} --report {suffix}.json")[0] == 0
        assert json.loads(Path(f"{suffix}.json").read_text())["kind"] == "fluorescence"
    np.testing.assert_array_equal(open_image("out.tif").read(), open_image("out.fits").read())
    assert "other" in cli("restore in.tif -o other.tif -m wiener --psf psf.tif --kind other")[1]


def test_a_kind_that_waited_is_the_one_that_would_have_been_found_at_once():
    seen = fluorescence.observed("filaments")
    image, settings = seen.image.astype(np.float32), {"psf": seen.psf, "iterations": 3}
    model = unsmear.fit(image, "richardson-lucy", **settings)
    result = pickle.loads(pickle.dumps(unsmear.restore(image, "richardson-lucy", **settings)))
    at_once = unsmear.restore(image, "richardson-lucy", kind="fluorescence", **settings).report
    waiting = unsmear.restore(image, "richardson-lucy", **settings)
    image[...] = scenes.picture(size=len(image))
    for one in (result, waiting):
        assert one.model.diagnostics["kind"] == model.diagnostics["kind"] == "fluorescence"
        assert one.report.to_dict() == at_once.to_dict()
