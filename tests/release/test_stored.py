"""What users stored with a release opens whole. Nothing in `stored/` is ever made again."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import unsmear
from unsmear.io import ChannelInfo, open_image

STORED = Path(__file__).parent / "stored"
RELEASES = sorted(path.name for path in STORED.iterdir() if path.is_dir())
MODELS = sorted((path.parents[1].name, path.stem) for path in STORED.glob("*/models/*.model"))
# The inputs' time of change when the receipt was written, in seconds. A ZIP does not keep it.
INPUT_TIME = 1.7e9


@pytest.mark.parametrize(("release", "name"), MODELS)
def test_a_saved_model_gives_the_output_that_it_gave(release, name):
    with np.load(STORED / release / "outputs.npz") as outputs:
        image, expected = outputs[name]
    model = unsmear.Model.load(STORED / release / f"models/{name}.model")
    restored = unsmear.apply(image, model, axes="CYX" if model.channels else None)
    # Processors round differently.
    np.testing.assert_allclose(restored, expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_method_has_a_saved_model(release):
    saved = {unsmear.Model.load(path).method for path in STORED.glob("*/models/*.model")}
    assert set(json.loads((STORED / release / "interface.json").read_text())["restorers"]) <= saved


@pytest.fixture(params=RELEASES)
def batch(cli, request):
    """The folder of a finished batch: its recipe, inputs, results and receipt."""
    shutil.unpack_archive(STORED / request.param / "batch.zip")
    for name in ("raw/cells.ome.tif", *Path().glob("*.npy")):
        os.utime(name, (INPUT_TIME, INPUT_TIME))
    receipt = json.loads(Path("restored/.unsmear/cells.ome.tif.json").read_text())
    os.utime("restored/cells.ome.tif", ns=(receipt["after"][1],) * 2)
    return np.load("restored.npy")


def test_a_stored_recipe_gives_the_result_that_it_gave(cli, batch):
    shutil.rmtree("restored")
    assert cli("run recipe.toml")[0] == 0
    restored = open_image("restored/cells.ome.tif").read()
    np.testing.assert_allclose(restored, batch, atol=1e-3 * np.ptp(batch))


def test_a_stored_receipt_skips_its_output_or_says_why_not(cli, batch):
    status, output, _ = cli("run recipe.toml")
    assert status == 0 and "done before" in output
    os.utime("raw/cells.ome.tif")
    status, output, _ = cli("run recipe.toml")
    assert status == 1 and "another input or other settings" in output
    assert np.array_equal(open_image("restored/cells.ome.tif").read(), batch)


@pytest.mark.parametrize(
    "name", ["restored/cells.ome.tif", "cells-0.4.ome.zarr", "cells-0.5.ome.zarr", "cells.fits"]
)
def test_a_stored_result_opens_whole(batch, name):
    image = open_image(name)
    assert np.array_equal(image.read(), batch) and image.axes == "CYX"
    assert image.pixel_size == pytest.approx({"Y": 0.1, "X": 0.1}) and image.unit == "µm"
    if "ome" in name:
        assert image.channels == (ChannelInfo("green", 520), ChannelInfo("red", 610))
