"""From a file to a result, as a microscopist or an astronomer goes."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers._source import layer_source

import unsmear
from tests import fluorescence, skies
from tests.gui.test_dock import press
from unsmear import simulate
from unsmear.gui.files import read_layers
from unsmear.io import open_image


@pytest.fixture
def opened(qtbot, cli, tmp_path, monkeypatch):
    """Gives a dock on a viewer in which a file has been opened."""
    from unsmear.gui.dock import Dock

    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "settings"))
    docks = []

    def make(path=None):
        docks.append(dock := Dock(ViewerModel()))
        dock.show()
        for data, style, _ in read_layers(str(path)) if path else ():
            dock.viewer.add_image(data, **style)
        return dock

    yield make
    for dock in docks:
        dock.worker.cancel()


@pytest.fixture
def cells(cli):
    planes = [
        fluorescence.observed(kind, shape=(128, 128)).image for kind in ("filaments", "puncta")
    ]
    channels = {"Name": ["actin", "<b>spots"], "EmissionWavelength": [520, 525]}
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.065, "PhysicalSizeY": 0.065, "Channel": channels}
    tifffile.imwrite("cells.ome.tif", np.array(planes, np.uint16), metadata=metadata)
    return Path("cells.ome.tif").absolute()


def shown(dock):
    return [layer.name.removeprefix("cells: ") for layer in dock.viewer.layers if layer.visible]


@pytest.mark.long
def test_all_channels_in_one_press(qtbot, opened, cells, cli, monkeypatch):
    from qtpy.QtWidgets import QApplication

    dock = opened(cells)
    fields, tags = dock.instrument.fields, dock.instrument.tags
    assert (fields["wavelength"].value, tags["wavelength"].value) == ("520, 525", "read")
    fields["numerical_aperture"].value, fields["wavelength"].value = "1.3", "520, 530"
    assert (
        tags["numerical_aperture"].value == "typed"
        and "Fine enough" in dock.instrument.sampling.value
    )
    press(qtbot, dock, dock.restore)
    expected = unsmear.restore(
        open_image(cells), numerical_aperture=1.3, wavelength={0: 520, 1: 530}
    ).image
    results = dock.viewer.layers[2:]
    assert np.array_equal([layer.data for layer in results], expected)
    assert shown(dock) == ["actin (auto)", "<b>spots (auto)"] and results[1].blending == "additive"
    assert [card.badge.value for card in dock.findings.cards] == ["restored"] * 2
    assert (
        "nm" in dock.findings.cards[0].figures.value and "→" in dock.findings.cards[0].figures.value
    )
    dock.before.value = True
    assert shown(dock) == ["actin", "<b>spots"]
    dock.before.value, dock.split.value, dock.curtain.value = False, True, 25
    left, right = (dock.viewer.layers[f"cells: actin ({side})"] for side in ("before", "after"))
    assert (
        left.data.shape == (128, 32)
        and right.translate[1] == pytest.approx(32 * 0.065)
        and len(shown(dock)) == 4
    )
    dock.split.value = False
    assert len(dock.viewer.layers) == 4 and len(shown(dock)) == 2
    for button in (dock.findings.add_psf, dock.findings.add_residual):
        button.native.click()
    assert dock.viewer.layers["cells: actin (residual)"].data.std() == pytest.approx(1, abs=0.2)
    assert dock.viewer.layers["cells: actin (PSF)"].data.sum() == pytest.approx(1)
    assert dock.viewer.layers["cells: actin (PSF)"].translate[1] > 128 * 0.065
    dock.before.value = True
    assert not dock.viewer.layers["cells: actin (residual)"].visible
    dock.before.value = False
    urls = []
    monkeypatch.setattr(
        "unsmear.gui.dock.QDesktopServices", type("Desktop", (), {"openUrl": urls.append})
    )
    press(qtbot, dock, dock.findings.open_report)
    assert "Channel 1" in Path(urls[0].toLocalFile()).read_text(encoding="utf-8")
    dock.copy_command.native.click()
    assert cli("", *shlex.split(QApplication.clipboard().text())[1:])[0] == 0
    assert np.array_equal(tifffile.imread("cells-restored.ome.tif"), expected)


def test_the_preview_uses_the_whole_model_and_the_slider(qtbot, opened, cells):
    dock = opened(cells)
    dock.all_channels.value = False
    press(qtbot, dock, dock.restore)
    whole = dock.viewer.layers[-1].data
    dock.image.value.corner_pixels = np.array([[40, 40], [70, 70]])
    dock.preview.value = True
    qtbot.waitUntil(lambda: "whole image's model." in dock.status.value, timeout=30_000)
    preview = dock.viewer.layers["cells: actin (preview)"]
    first = preview.data
    assert np.abs(first - whole[24:87, 24:87]).max() < 0.005 * np.ptp(whole)
    dock.sharper.value = -4
    qtbot.waitUntil(lambda: preview.data.std() < 0.98 * first.std(), timeout=30_000)


def test_a_stack_is_previewed(qtbot, opened):
    dock = opened()
    dock.viewer.add_image(fluorescence.observed("puncta", shape=(40, 48, 48)).image, name="stack")
    dock.method.value, dock.preview.value = "van-cittert", True
    qtbot.waitUntil(lambda: "stack (preview)" in dock.viewer.layers, timeout=30_000)
    assert dock.viewer.layers[-1].data.shape == (24, 48, 48) and "guess" in dock.doubt.value


def test_a_layer_from_another_reader_takes_its_files_axes(opened):
    pixels, fields = (
        np.zeros((45, 2, 20, 20), np.uint16),
        {"axes": "ZCYX", "unit": "um", "spacing": 0.3},
    )
    tifffile.imwrite("stack.tif", pixels, imagej=True, resolution=(10, 10), metadata=fields)
    dock = opened()
    with layer_source(path="stack.tif"):
        dock.viewer.add_image(pixels)
    assert (dock.axes.value, dock.pixel_size.value, dock.doubt.value) == (
        "ZCYX",
        "0.3, 0.1, 0.1",
        "",
    )
    dock.axes.value = "CZYX"
    assert "45 channels" in dock.doubt.value
    dock.image.value = dock.viewer.add_image(pixels[0, 0], scale=(65, 65), units=("nm", "nm"))
    assert dock.pixel_size.value == "0.065, 0.065"


def test_one_of_a_files_images_is_chosen(opened, data):
    dock = opened(data / "instruments/xyz__multiple_images.czi")
    dock.part.value = 1
    assert shown(dock) == [dock.image.value.name] and "Scene 1" in shown(dock)[0]
    assert dock.instrument.fields["modality"].value == "confocal"


def test_an_instrument_comes_back_by_its_name_and_bad_values_get_a_sentence(qtbot, opened, cells):
    first = opened(cells)
    first.instrument.fields["numerical_aperture"].value = "1.25"
    first.instrument.save_as("Room 2")
    dock = opened(cells)
    dock.instrument.saved.value = "Room 2"
    assert dock.plan().parameters == {"numerical_aperture": 1.25}
    for text, message in (("abc", "positive number"), ("1,4", "with a point"), ("14", "≤ 1.7")):
        dock.instrument.fields["numerical_aperture"].value = text
        press(qtbot, dock, dock.restore)
        assert message in dock.status.value


def test_each_control_is_shown_only_where_it_applies(opened, cells):
    def offered():
        controls = {"skew": dock.scan, "align": dock.align, "clear": dock.clearing}
        return [name for name, control in controls.items() if control.visible]

    dock = opened(cells)
    assert offered() == ["align", "clear"] and "clear" not in dock.form.parameters
    dock.clearing.value, dock.align.value = 0.5, True
    assert (dock.plan().parameters, dock.request().align_channels) == ({"clear": 0.5}, True)
    dock.instrument.fields["modality"].value = "confocal"
    assert offered() == ["align"] and "clear" not in dock.plan().parameters
    dock.viewer.add_image(np.ones((9, 20, 20)))
    assert offered() == ["skew"] and not dock.keep_skew.enabled
    dock.skew.value, dock.keep_skew.value = "31.5", True
    assert dock.plan().stated == {"skew": 31.5, "keep_skew": True} and dock.keep_skew.enabled
    dock.kind.value = "deep-sky"
    assert offered() == [] and dock.plan().stated == {"kind": "deep-sky"}


def test_a_bad_star_is_removed_and_the_psf_fitted_again(qtbot, opened):
    from astropy.io import fits

    fits.writeto("sky.fits", skies.observed("stars", 160, 25).image, fits.Header({"GAIN": 1.0}))
    dock = opened("sky.fits")
    assert dock.instrument.sky.visible and dock.instrument.tags["gain"].value == "read"
    press(qtbot, dock, dock.restore)
    assert dock.instrument.tags["width"].value == "fitted"
    dock.findings.add_sources.native.click()
    marks = dock.viewer.layers["sky (sources)"]
    removed, marks.data = marks.data[0], marks.data[1:]
    press(qtbot, dock, dock.restore)
    used = np.array(dock.model.diagnostics["sources"])
    assert len(used) == len(marks.data) and np.linalg.norm(used - removed, axis=1).min() > 2


@pytest.mark.long
def test_frames_are_restored_together_or_combined(qtbot, opened, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    plane = tifffile.imread("in.tif")[:64, :64] / 60
    frames = np.random.default_rng(0).poisson(plane, (4, 64, 64)).astype(np.uint16)
    tifffile.imwrite("lapse.ome.tif", frames, metadata={"axes": "TYX"})
    assert not opened("in.tif").frames.visible
    dock, image = opened("lapse.ome.tif"), open_image("lapse.ome.tif")
    assert dock.frames.visible
    dock.method.value, dock.together.value = "van-cittert", True
    press(qtbot, dock, dock.restore)
    expected = unsmear.restore(image, "van-cittert", together=True).image
    assert np.array_equal(dock.viewer.layers[-1].data, expected) and dock.request().together
    press(qtbot, dock, dock.combine)
    assert shown(dock) == ["lapse (combined) (van-cittert)"] and not dock.frames.visible
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *offered: (offered[2], ""))
    press(qtbot, dock, dock.save)
    expected = unsmear.combine(image, "van-cittert").image
    assert np.array_equal(tifffile.imread("lapse-combined.ome.tif"), expected)


def test_a_batch_runs_stops_resumes_and_saves_its_recipe(qtbot, opened, cli, monkeypatch):
    from qtpy.QtWidgets import QFileDialog

    from unsmear.gui.batch_dock import BatchDock

    Path("raw").mkdir()
    for number in range(4):
        tifffile.imwrite(f"raw/{number}.tif", tifffile.imread("in.tif")[number:])
    Path("raw/bad.tif").write_text("no image")
    dock = opened("raw/0.tif")
    dock.method.value = "van-cittert"
    dock.form.field("iterations").value = 2
    batch = BatchDock(dock.viewer)
    press(qtbot, batch, batch.start)
    assert "Choose the folder" in batch.status.value
    batch.source.value, batch.target.value = "raw", "out"
    batch.start.native.click()
    batch.cancel.native.click()
    assert batch.start.text == "Resume"
    press(qtbot, batch, batch.start)
    assert (
        "4 files are done, and 1 failed" in batch.status.value
        and batch.table.native.item(4, 1).text() == "FAILED"
    )
    expected = unsmear.restore(tifffile.imread("raw/3.tif"), "van-cittert", iterations=2).image
    assert np.array_equal(tifffile.imread("out/3.tif"), expected)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("recipe.toml", ""))
    batch.recipe.native.click()
    assert cli("run recipe.toml")[1].count("done before") == 4


def test_a_result_that_is_only_denoised_is_not_called_sharper(qtbot):
    from unsmear.gui.findings import Card

    scene = simulate.specimen("nuclei", (128, 128), 2, pixel_size=(0.3, 0.3))
    image = simulate.Camera(20).record(scene, np.ones((1, 1))).image
    report = unsmear.restore(image, **fluorescence.LENS, pixel_size=0.5).report
    assert "mainly denoised" in Card("nuclei", report).sentence.value
