"""The optics have the same words in Python, in -p and in recipes as in the flags."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import tifffile

import unsmear
from unsmear.batch.recipe import load_recipe, save_recipe
from unsmear.cli.optics import settings_of
from unsmear.cli.restoring import parse_parameters
from unsmear.core.parameters import build
from unsmear.io import Image
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.optics import with_optics
from unsmear.restorers.optics import Optics

WORDS = {"na": 1.3, "emission": [460, 520], "immersion": "oil"}
FIELDS = [
    {"numerical_aperture": 1.3, "wavelength": colour, "immersion_index": 1.515}
    for colour in (460, 520)
]
PIXELS = np.zeros((2, 8, 8))


def each_channel(values, method="auto", image=PIXELS):
    methods = methods_for(method, with_optics(image, method, values), Layout.of((2, 8, 8), "CYX"))
    settings = [(one.estimator or one).settings for one in methods]
    return [{name: one[name] for name in FIELDS[0]} for one in settings]


@pytest.mark.parametrize("method", ["auto", "optics", Optics, Optics(wavelength=700)])
def test_python_takes_the_words_of_the_flags(method):
    assert each_channel(WORDS, method) == FIELDS


def test_they_reach_an_estimator_and_come_before_the_files_own():
    assert each_channel(WORDS | {"psf_from": "optics"}, "wiener") == FIELDS
    image = Image(PIXELS, "CYX", optics={"numerical_aperture": 0.5, "wavelength": 700})
    assert each_channel(WORDS, image=image) == FIELDS


@pytest.mark.parametrize(
    "settings",
    [
        settings_of("1.3", "460,520", None, None, "oil", None),
        ["na=1.3", "emission=460,520nm", "immersion=oil"],
        ["numerical_aperture=1.3", "wavelength.0=460", "emission.1=520", "immersion_index=1.515"],
    ],
)
def test_the_command_line_takes_them(settings):
    assert each_channel(parse_parameters("auto", settings, [], None)) == FIELDS


def test_a_recipe_takes_them_and_is_saved_with_them(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS)
    lines = ['version = 1\ninputs = ["a.tif"]\n[output]\nfolder = "out"\n[parameters]']
    lines += [f"{word} = {value!r}" for word, value in WORDS.items()]
    (path := Path(tmp_path, "recipe.toml")).write_text("\n".join(lines))
    for _ in range(2):
        batch = load_recipe(path)[0]
        assert each_channel(batch.request.parameters) == FIELDS
        save_recipe(batch, path)
    assert "\nemission = " in path.read_text() and "wavelength" not in path.read_text()


def test_a_theoretical_psf_takes_them():
    assert np.array_equal(
        unsmear.microscope_psf((9, 9), 0.1, na=1.3, emission=460, immersion="oil"),
        unsmear.microscope_psf((9, 9), 0.1, **FIELDS[0]),
    )


@pytest.mark.parametrize("function", [unsmear.restore, unsmear.fit, unsmear.combine])
def test_a_slip_is_answered_in_those_words(function):
    with pytest.raises(unsmear.UnsmearError, match="Did you mean 'emission'") as slip:
        function(PIXELS, emision=520)
    assert "wavelength" not in str(slip.value)
    with pytest.raises(unsmear.UnsmearError, match="emission and wavelength are the same"):
        function(PIXELS, emission=520, wavelength=520)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"wavelength": 0.52}, "^emission must be"),
        ({"immersion": "oli"}, "Did you mean 'oil'"),
        ({"na": 1.4, "immersion": "water"}, "^na must be below"),
        ({"emission": []}, "^emission must be"),
        ({"method": "limb", "wavelength": 0.5}, "^wavelength must be"),
    ],
)
def test_a_bad_value_is_named_by_its_word(values, message):
    with pytest.raises(unsmear.UnsmearError, match=message):
        unsmear.restore(PIXELS[0], **values)


def test_a_plugins_own_field_keeps_its_name():
    @dataclass(frozen=True)
    class Plugin:
        emission: str = ""
        wavelength: float = 0

    assert build(Plugin, "plugin", {"emission": "a,b", "wavelength": 2}) == Plugin("a,b", 2)
