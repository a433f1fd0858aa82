import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from npe2 import PluginManager, PluginManifest
from npe2.manifest.utils import import_python_name

import unsmear

ROOT = Path(__file__).parents[2]


def test_the_installed_manifest_is_the_one_copy_and_in_step_with_the_registry(qtbot, viewer):
    manifest = PluginManifest.from_file(ROOT / "plugin_manifest/napari.yaml")
    assert PluginManifest.from_distribution("unsmear").contributions == manifest.contributions
    manifest.validate_imports()
    built_in = {n for n, c in unsmear.restorers().items() if c.__module__.startswith("unsmear.")}
    assert {w.display_name for w in manifest.contributions.widgets} == {"Restore", *built_in}
    assert import_python_name("unsmear.gui.method_docks:nas_rif")(viewer).method.choices == (
        "nas-rif",
    )


@pytest.fixture
def discovered():
    PluginManager.instance().discover()


@pytest.mark.usefixtures("discovered")
def test_fits_is_read_and_written_with_its_header(viewer, tmp_path):
    pixels = np.arange(600, dtype=np.int16).reshape(20, 30)
    fits.writeto(tmp_path / "in.fits", pixels, fits.Header({"OBJECT": "M 1"}))
    (layer,) = viewer.open(tmp_path / "in.fits", plugin="unsmear")
    layer.save(str(tmp_path / "out.fits"), plugin="unsmear")
    assert np.array_equal(fits.getdata(tmp_path / "out.fits"), pixels)
    assert fits.getval(tmp_path / "out.fits", "OBJECT") == "M 1"


@pytest.mark.usefixtures("discovered")
@pytest.mark.parametrize("key", ["portrait", "clock"])
def test_the_samples_open(viewer, key):
    assert viewer.open_sample("unsmear", key)[0].data.std() > 10


def test_a_real_window_restores_a_fits_file_at_one_press(tmp_path, blurred):
    if not shutil.which("xvfb-run"):
        pytest.skip("a real window needs Xvfb (see docs/development.md)")
    fits.writeto(tmp_path / "in.fits", blurred)
    script = [
        sys.executable,
        ROOT / "tests/gui/window.py",
        tmp_path / "in.fits",
        tmp_path / "window.png",
    ]
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "XDG_CONFIG_HOME": str(tmp_path)}
    subprocess.run(
        ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24 -nolisten tcp", *script],
        check=True,
        env=environment,
        timeout=180,
    )
    assert np.array_equal(np.load(tmp_path / "window.npy"), unsmear.restore(blurred).image)
