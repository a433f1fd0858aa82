import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import unsmear
from tests import scenes
from unsmear import Model, UnsmearError

STORED = Path(__file__).parent / "stored"


def test_every_kind_of_plain_value_survives_saving(tmp_path):
    state = {
        "array": np.arange(6, dtype=np.int16).reshape(2, 3),
        "nested": {"dict": [1, (2.5, None), "é"], "float": True},
        "infinite": -np.inf,
        "scalar": np.float32(0.5),
    }
    Model(np.eye(3) / 3, (4, 5), state, method="x").save(tmp_path / "model")
    loaded = Model.load(tmp_path / "model")
    assert np.array_equal(loaded.state.pop("array"), state.pop("array"))
    assert (loaded.state, loaded.halo, loaded.method) == (state, (4, 5), "x")
    assert np.array_equal(loaded.psf, np.eye(3) / 3)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    Model(halo=3).save(tmp_path / "model")
    with pytest.raises(UnsmearError, match="cannot be saved"):
        Model(state={"code": print}).save(tmp_path / "model")
    assert Model.load(tmp_path / "model").halo == 3
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as file:
        members = {member: file.read(member) for member in file.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as file:
        for member, content in members.items():
            file.writestr(member, content)


def test_pickled_content_is_refused(tmp_path):
    Model(psf=np.ones(3)).save(tmp_path / "model")
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], object))
    rewrite(tmp_path / "model", "0.npy", lambda _: pickled.getvalue())
    with pytest.raises(UnsmearError, match="pickle"):
        Model.load(tmp_path / "model")


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    Model().save(tmp_path / "model")
    rewrite(
        tmp_path / "model", "manifest.json", lambda m: json.dumps(json.loads(m) | {"version": 9})
    )
    with pytest.raises(UnsmearError, match="upgrade"):
        Model.load(tmp_path / "model")


@pytest.mark.parametrize("content", [b"", b"PK\x03\x04 cut short", b"\x80\x04N."])
def test_a_file_that_is_no_model_is_refused(tmp_path, content):
    (tmp_path / "model").write_bytes(content)
    with pytest.raises(UnsmearError, match="not a readable"):
        Model.load(tmp_path / "model")


@pytest.mark.parametrize("name", ["wiener", "richardson-lucy", "auto"])
def test_models_stored_in_format_1_still_restore(name):
    truth, blurred = scenes.photograph(scenes.picture(size=160), scenes.gaussian(1.5))
    restored = unsmear.apply(blurred, Model.load(STORED / f"{name}-format-1.model"))
    assert scenes.isnr(truth, blurred, restored) > 3
