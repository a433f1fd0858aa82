"""A program that was written against a release keeps working. Names may be added, never taken."""

import json
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import unsmear
from tests import scenes
from tests.release import interface

STORED = Path(__file__).parent / "stored"
RELEASED = json.loads((STORED / "interface.json").read_text())


def assert_same_calls_work(released, now):
    by_place = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    assert now[: len(by_place)] == by_place
    assert [argument for argument in released if argument not in now] == []
    assert [new for new in now if new not in released and new[2] == "required"] == []


def test_every_public_name_keeps_its_arguments():
    now = interface.public_names()
    for name, released in RELEASED["names"].items():
        resolve_name(name)
        if released is not None:
            assert_same_calls_work(released, now[name])


@pytest.mark.parametrize("method", RELEASED["restorers"])
def test_every_restorer_keeps_its_class_path_and_fields(method):
    released = RELEASED["restorers"][method]
    cls = resolve_name(released["path"])
    assert cls is unsmear.restorers()[method]
    assert_same_calls_work(released["fields"], interface.arguments(cls))


def test_every_command_keeps_its_flags():
    now = interface.commands()
    for command, flags in RELEASED["commands"].items():
        assert set(flags) <= set(now[command])


def test_every_napari_command_and_sample_keeps_its_id():
    assert set(RELEASED["napari"]) <= set(interface.napari_ids())


@pytest.mark.parametrize("case", RELEASED["reports"])
def test_the_json_report_keeps_every_key(case):
    photo, psf = np.load(STORED / "photo.npy"), scenes.gaussian(1.5)
    image, settings = {
        "wiener": (photo, {"method": "wiener", "psf": psf}),
        "auto": (scenes.mirrored(scenes.picture(size=160), psf), {}),
        "channels": (np.stack([photo, photo.T]), {"method": "tv", "psf": psf, "axes": "CYX"}),
    }[case]
    assert set(RELEASED["reports"][case]) - set(interface.report_keys(image, **settings)) == set()
