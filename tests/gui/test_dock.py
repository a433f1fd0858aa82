import shlex
import subprocess
import sys
import threading

import dask.array as da
import numpy as np
import pytest
import tifffile

import unsmear
from tests import scenes

PSF = scenes.gaussian(1.5)


def press(qtbot, dock, button):
    button.native.click()
    qtbot.waitUntil(lambda: not dock.worker.busy, timeout=60_000)


def use_wiener(dock):
    dock.method.value = "wiener"
    dock.form.field("psf").value = dock.viewer.layers["psf"]


def test_the_result_is_a_new_layer_in_the_sources_style(qtbot, dock, viewer, blurred):
    use_wiener(dock)
    dock.form.field("weight").value = "1e-3"
    press(qtbot, dock, dock.restore)
    source, result = viewer.layers["cells"], viewer.layers["cells (wiener)"]
    assert np.array_equal(
        result.data, unsmear.restore(blurred, "wiener", psf=PSF, weight=1e-3).image
    )
    for name in ("scale", "translate", "contrast_limits"):
        assert np.array_equal(getattr(result, name), getattr(source, name))
    assert result.colormap.name == "green" and "Verdict: restored" in dock.findings.text.value
    assert not dock.findings.psf.native.pixmap().isNull()
    dock.before.value = True
    assert not result.visible


def test_every_method_has_a_form_that_starts_at_its_defaults(dock):
    assert dock.method.choices[0] == "auto" and "van-cittert" in dock.method.choices
    for method in dock.method.choices:
        dock.method.value = method
        assert dock.form.values() in ({}, {"psf_from": "auto"}) and dock.status.value == ""
        assert "wavelength" not in dock.form.parameters
    dock.method.value = "apex"
    assert (
        dock.form.field("K").native.placeholderText() == "automatic"
        and "sharp" in dock.form.field("K").tooltip
    )
    assert dock.form.field("omega").native.parent().isHidden()
    dock.form.more_settings.value = True
    assert not dock.form.field("omega").native.parent().isHidden()


def test_errors_are_a_sentence(qtbot, dock):
    dock.method.value = "wiener"
    dock.form.field("weight").value = "-1"
    press(qtbot, dock, dock.restore)
    assert "weight must be" in dock.status.value


@pytest.mark.long
def test_a_method_that_needs_a_psf_works_at_its_first_press(qtbot, dock, viewer):
    dock.method.value = "richardson-lucy"
    press(qtbot, dock, dock.restore)
    assert viewer.layers[-1].name == "cells (richardson-lucy)" and dock.model.psf is not None


def test_a_file_that_is_opened_is_the_input_until_it_is_taken_as_the_psf(dock, viewer):
    dock.instrument.fields["numerical_aperture"].value = "1.2"
    bead = viewer.add_image(PSF, name="bead")
    assert dock.image.value is bead and dock.instrument.fields["numerical_aperture"].value == ""
    dock.form.field("psf").value = bead
    assert dock.image.value.name == "cells" and dock.plan().typed == {"numerical_aperture": 1.2}


def test_shapes_give_the_support_and_the_region_to_fit_on(dock, viewer):
    corners = np.array([[20, 30], [20, 90], [70, 90], [70, 30]]) * 0.5 + (3, 4)
    shapes = viewer.add_shapes([corners])
    dock.method.value = "nas-rif"
    dock.form.field("support").value = dock.fit_on.value = shapes
    plan = dock.plan()
    assert plan.fit_on == np.s_[20:71, 30:91]
    assert plan.values["support"][22:68, 32:88].all() and plan.values["support"].sum() < 3200


def test_preview_restores_what_is_in_view_and_follows_the_form(qtbot, dock, viewer):
    use_wiener(dock)
    viewer.layers["cells"].corner_pixels = np.array([[40, 50], [99, 119]])
    dock.preview.value = True
    qtbot.waitUntil(lambda: "cells (preview)" in viewer.layers, timeout=30_000)
    layer = viewer.layers["cells (preview)"]
    first = layer.data
    assert first.shape == (92, 102) and list(layer.translate) == [15, 21]
    dock.form.field("weight").value = "1"
    qtbot.waitUntil(lambda: layer.data.std() < first.std(), timeout=30_000)
    dock.preview.value = False
    assert len(viewer.layers) == 2


@pytest.mark.parametrize("how", ["cancel", "delete the layer", "close"])
def test_work_can_be_stopped(qtbot, dock, viewer, how):
    dock.method.value = "richardson-lucy"
    dock.form.field("psf").value = viewer.layers["psf"]
    dock.form.field("iterations").value = "10000"
    dock.restore.native.click()
    qtbot.waitUntil(lambda: dock.progress.value > 0, timeout=30_000)
    {
        "cancel": dock.cancel.native.click,
        "delete the layer": lambda: viewer.layers.remove("cells"),
        "close": dock.close,
    }[how]()
    qtbot.waitUntil(lambda: all(thread.name != "unsmear" for thread in threading.enumerate()))
    assert not dock.worker.busy and not any("lucy" in layer.name for layer in viewer.layers)


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_lazy_source_gives_a_lazy_result(qtbot, dock, viewer, blurred, multiscale):
    data = (
        [blurred, blurred[::2, ::2], blurred[::4, ::4]]
        if multiscale
        else da.from_array(blurred, 64)
    )
    dock.image.value = viewer.add_image(data, name="big")
    use_wiener(dock)
    press(qtbot, dock, dock.restore)
    result = viewer.layers["big (wiener)"]
    finest = result.data[0] if multiscale else result.data
    assert result.multiscale == multiscale and isinstance(finest, da.Array)
    np.testing.assert_allclose(finest, unsmear.restore(blurred, "wiener", psf=PSF).image, atol=0.01)


def test_marching_is_a_stack_under_the_slider(qtbot, dock, viewer):
    dock.method.value = "apex"
    press(qtbot, dock, dock.march)
    assert len(viewer.layers["cells (marching)"].data) == 9 and dock.status.value.startswith(
        "t = 1:"
    )
    viewer.dims.set_current_step(0, 8)
    assert dock.status.value.startswith("t = 0:")


def test_compare_lays_methods_side_by_side(qtbot, dock, viewer):
    dock.compare.native.click()
    use_wiener(dock)
    press(qtbot, dock, dock.restore)
    dock.candidates.value = ["apex", "van-cittert", "secb"]
    press(qtbot, dock, dock.run_comparison)
    places = [layer.translate[1] for layer in viewer.layers if "compared" in layer.name]
    assert places[1] - places[0] > 90 and "the input, " in dock.status.value
    assert viewer.layers["cells"].visible and not viewer.layers["cells (wiener)"].visible


def test_what_is_saved_or_copied_gives_the_same_result(
    qtbot, dock, viewer, blurred, tmp_path, monkeypatch
):
    from qtpy.QtWidgets import QApplication, QFileDialog

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("saved.model", ""))
    tifffile.imwrite("cells.tif", blurred)
    tifffile.imwrite("psf.tif", PSF)
    use_wiener(dock)
    dock.form.field("weight").value = "0.01"
    press(qtbot, dock, dock.restore)
    expected = viewer.layers[-1].data
    dock.save_model.native.click()
    assert np.array_equal(unsmear.apply(blurred, unsmear.Model.load("saved.model")), expected)
    dock.copy_python.native.click()
    exec(QApplication.clipboard().text(), names := {})
    assert np.array_equal(names["result"].image, expected)
    dock.copy_command.native.click()
    subprocess.run(
        [sys.executable, "-m", *shlex.split(QApplication.clipboard().text())], check=True
    )
    assert np.array_equal(tifffile.imread("cells-restored.ome.tif"), expected)
