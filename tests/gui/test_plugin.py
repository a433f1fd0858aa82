import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from npe2 import PluginManager, PluginManifest
from npe2.manifest.utils import import_python_name

import unsmear
from unsmear.gui.files import read_layers
from unsmear.io import open_image

ROOT = Path(__file__).parents[2]


def test_the_installed_manifest_is_the_one_copy_and_in_step_with_the_registry(qtbot, viewer):
    manifest = PluginManifest.from_file(ROOT / "plugin_manifest/napari.yaml")
    assert PluginManifest.from_distribution("unsmear").contributions == manifest.contributions
    manifest.validate_imports()
    built_in = {n for n, c in unsmear.restorers().items() if c.__module__.startswith("unsmear.")}
    names = [widget.display_name for widget in manifest.contributions.widgets]
    assert names[:2] == ["Restore", "Batch"] and set(names[2:]) == built_in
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
@pytest.mark.parametrize("key", ["portrait", "clock", "widefield", "confocal", "galaxy"])
def test_the_samples_open(viewer, key):
    assert viewer.open_sample("unsmear", key)[0].data.std() > 3


@pytest.mark.usefixtures("discovered")
def test_saving_twice_over_the_source(viewer, data, tmp_path):
    source, path = data / "formats/napari_save_twice_mef.fits", tmp_path / "a.fits"
    shutil.copyfile(source, path)
    (layer,) = viewer.open(path, plugin="unsmear")
    layer.data = layer.data / 2
    for _ in range(2):
        layer.save(str(path), plugin="unsmear")
    with fits.open(source) as old, fits.open(path) as new:
        new.verify("exception")
        assert len(new) == 3 and np.array_equal(new[0].data, layer.data)
        assert all(np.array_equal(old[name].data, new[name].data) for name in ("ERR", "DQ"))


@pytest.mark.usefixtures("discovered")
@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_channels_open_as_coloured_layers_and_are_saved_as_one_file(viewer, data, tmp_path, suffix):
    from napari import save_layers

    source = data / "instruments/CD_s_1_t_3_c_2_z_5.czi"
    layers = viewer.open(source, plugin="unsmear")
    assert [(one.name[-6:], one.blending, one.ndim) for one in layers] == [
        ("LED555", "additive", 4),
        ("LED470", "additive", 4),
    ]
    assert layers[0].colormap.colors[-1][:3] == pytest.approx((1, 0.494, 0), abs=0.01)
    assert (
        layers[0].scale[1:] == pytest.approx((0.32, 0.0906, 0.0906), abs=1e-3)
        and str(layers[0].units[-1]) == "micrometer"
    )
    save_layers(str(tmp_path / f"a{suffix}"), layers, plugin="unsmear")
    old, new = open_image(source), open_image(tmp_path / f"a{suffix}")
    assert np.array_equal(new.read().transpose([new.axes.index(a) for a in old.axes]), old.read())
    assert (new.optics_of(1), new.pixel_size, new.time_step) == (
        old.optics_of(1),
        old.pixel_size,
        old.time_step,
    )


def test_a_pyramid_opens_lazily_with_its_levels(cli):
    tifffile.imwrite("a.tif", np.tile(tifffile.imread("in.tif"), (4, 4)))
    cli("restore a.tif -o a.ome.zarr -m van-cittert")
    ((levels, style, _),) = read_layers("a.ome.zarr")
    assert style["multiscale"] and [level.shape[0] for level in levels] == [592, 296, 148]
    assert np.array_equal(levels[0][7, ::3].compute(), open_image("a.ome.zarr").read()[7, ::3])


def under_xvfb(script, folder, *arguments):
    if not shutil.which("xvfb-run"):
        pytest.skip("a real window needs Xvfb (see docs/development.md)")
    script = [sys.executable, ROOT / "tests/gui" / script, *arguments]
    environment = os.environ | {"QT_QPA_PLATFORM": "xcb", "XDG_CONFIG_HOME": str(folder)}
    screen = ["xvfb-run", "-a", "-s", "-screen 0 1366x768x24 -nolisten tcp"]
    subprocess.run([*screen, *script], check=True, env=environment, timeout=240)


def in_a_real_window(image, folder, *more):
    under_xvfb("window.py", folder, image, folder / "window.png", *more)
    return open_image(folder / "window.ome.tif").read()


@pytest.mark.long
def test_a_real_window_restores_a_fits_file_at_one_press(tmp_path, blurred):
    fits.writeto(tmp_path / "in.fits", blurred)
    assert np.array_equal(
        in_a_real_window(tmp_path / "in.fits", tmp_path), unsmear.restore(blurred).image
    )


@pytest.mark.long
def test_a_small_screen_holds_every_control_and_eight_channels_with_warnings(tmp_path):
    under_xvfb("crowded_window.py", tmp_path, tmp_path)


@pytest.mark.long
def test_a_real_window_fits_three_channels_in_the_light_theme(tmp_path, data):
    image = data / "fluorescence/xyc_16bit__cell_dna_mts_actin.tif"
    shown = in_a_real_window(image, tmp_path, "light")
    assert np.array_equal(shown, unsmear.restore(open_image(image)).image)
