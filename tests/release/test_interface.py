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


@pytest.fixture(params=sorted(path.parent.name for path in STORED.glob("*/interface.json")))
def release(request):
    return json.loads((STORED / request.param / "interface.json").read_text())


def assert_same_calls_work(released, now):
    by_place = [argument for argument in released if argument[1].startswith("POSITIONAL")]
    assert now[: len(by_place)] == by_place
    assert [argument for argument in released if argument not in now] == []
    assert [new for new in now if new not in released and new[2] == "required"] == []


def test_every_public_name_keeps_its_arguments(release):
    now = interface.public_names()
    for name, released in release["names"].items():
        resolve_name(name)
        if released is not None:
            assert_same_calls_work(released, now[name])


def test_every_restorer_keeps_its_class_path_and_fields(release):
    for method, released in release["restorers"].items():
        cls = resolve_name(released["path"])
        assert cls is unsmear.restorers()[method]
        assert_same_calls_work(released["fields"], interface.arguments(cls))


def test_every_command_keeps_its_flags(release):
    now = interface.commands()
    for command, flags in release["commands"].items():
        assert set(flags) <= set(now[command])


def test_every_napari_command_and_sample_keeps_its_id(release):
    assert set(release["napari"]) <= set(interface.napari_ids())


@pytest.mark.parametrize("case", ["wiener", "auto", "channels"])
def test_the_json_report_keeps_every_key(release, case):
    photo, psf = np.load(STORED / "photo.npy"), scenes.gaussian(1.5)
    image, settings = {
        "wiener": (photo, {"method": "wiener", "psf": psf}),
        "auto": (scenes.mirrored(scenes.picture(size=160), psf), {}),
        "channels": (np.stack([photo, photo.T]), {"method": "tv", "psf": psf, "axes": "CYX"}),
    }[case]
    assert set(release["reports"][case]) - set(interface.report_keys(image, **settings)) == set()
