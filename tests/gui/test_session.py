"""What is chosen and what was found stay in step, whatever the user does. No Qt is needed."""

import random
import shlex
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from napari.components import ViewerModel
from napari.layers._source import layer_source
from scipy import ndimage

import unsmear
from tests import scenes
from unsmear.core.errors import FileError, UnsmearError
from unsmear.gui import exporting
from unsmear.gui.advice import for_the_dock
from unsmear.gui.files import read_layers
from unsmear.gui.layers import MADE, REPORT
from unsmear.gui.session import Session
from unsmear.io import open_image

METHOD = "van-cittert"
PLANE = scenes.mirrored(scenes.picture(size=64), scenes.gaussian(1.5))[:40, :40] + 10


def write(path, gains):
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    tifffile.imwrite(path, np.float32([gain * PLANE for gain in gains]), metadata=metadata)
    return path


def write_stack(path, gains):
    metadata = {"axes": "CZYX", "PhysicalSizeZ": 0.2, "PhysicalSizeX": 0.1, "PhysicalSizeY": 0.1}
    stack = np.float32([[gain * PLANE[:32, :32]] * 5 for gain in gains])
    tifffile.imwrite(path, stack, metadata=metadata, photometric="minisblack")
    return path


class User:
    """Does what a user can, and remembers on its own what each file should show."""

    def __init__(self, folder, seed=0):
        self.folder, self.random, self.viewer = folder, random.Random(seed), ViewerModel()
        self.session = Session(self.viewer)
        self.session.method = METHOD
        self.files, self.typed, self.file = {}, {}, None
        self.stacks, self.asked, self.cleared = set(), defaultdict(dict), {}
        self.restored_with = {}

    def add(self, path):
        return [self.viewer.add_image(data, **style) for data, style, _ in read_layers(str(path))]

    def open(self):
        number, writer = (
            len(list(self.folder.glob("in*"))),
            self.random.choice([write, write_stack]),
        )
        self.file = writer(self.folder / f"in{number}.ome.tif", [1 + number, 2][: 1 + number % 2])
        self.stacks |= {self.file} if writer is write_stack else set()
        self.files[self.file] = self.add(self.file)

    def choose(self):
        self.file = self.random.choice(list(self.files))
        self.session.choose(self.files[self.file][0])

    def select(self):
        self.viewer.layers.selection = {one for one in self.viewer.layers if MADE in one.metadata}

    def type(self):
        self.typed[self.file] = self.random.choice([0.8, 1.1, 1.3])
        self.session.chosen.instrument.texts["numerical_aperture"] = str(self.typed[self.file])

    def skew(self):
        """Like `align` and `clear`, this is set whether or not it applies."""
        angle, keep = self.random.choice([60, -45]), self.random.random() < 0.3
        self.session.chosen.skew, self.session.chosen.keep_skew = str(angle), keep
        if self.file in self.stacks:
            self.asked[self.file].pop("keep_skew", None)
            self.asked[self.file] |= {"skew": angle} | ({"keep_skew": True} if keep else {})

    def align(self):
        self.session.use("align_channels", True)
        self.asked[self.file] |= {"align_channels": True} if len(self.files[self.file]) > 1 else {}

    def clear(self):
        self.session.chosen.clear = 0.5
        self.cleared[self.file] = None if self.file in self.stacks else 0.5

    def preview(self):
        plan = self.session.plan({})
        region = np.s_[0:5, 4:30, 2:30][-len(plan.axes) :]
        self.session.look(previewing=True)
        outcome = plan.preview(region, self.session.fitted(plan), None, None)
        assert all(one.shape[-2:] == (26, 28) for one in outcome.images)
        self.session.previewed(plan, region, outcome)

    def restore(self):
        plan = self.session.plan({})
        self.session.restored(self.session.chosen, plan, plan.restore(None, None, None))
        asked = self.restored_with[self.file] = dict(self.asked[self.file])
        upright = "skew" in asked and "keep_skew" not in asked
        assert self.session.chosen.result_lies_on_it != upright
        step = 0.2 * abs(np.sin(np.radians(asked["skew"]))) if upright else 0.2
        for result in self.session.whole.layers if self.file in self.stacks else ():
            assert result.scale == pytest.approx((step, 0.1, 0.1))

    def curtain(self):
        if self.session.chosen.result_lies_on_it:
            self.session.look(curtain=self.random.random())

    def before(self):
        self.session.show_before(not self.session.before)

    def delete(self):
        layer = self.random.choice(list(self.viewer.layers))
        for path in [path for path, layers in self.files.items() if layer in layers]:
            for one in self.files.pop(path):
                self.viewer.layers.remove(one)
        if layer in self.viewer.layers:
            self.viewer.layers.remove(layer)
        if self.files and self.file not in self.files:
            self.file = Path(self.session.chosen.origin.path)

    def save(self):
        if whole := self.session.chosen.whole:
            path = exporting.output_of(whole.plan)
            whole.plan.save(whole.outcome, path)
            saved, source = open_image(path), open_image(self.file)
            assert path == self.file.with_name(self.file.name.replace(".ome", "-restored.ome"))
            sizes = dict(zip(whole.plan.axes, whole.layers[0].scale, strict=True))
            assert (saved.axes, saved.pixel_size) == (source.axes, pytest.approx(sizes))
            expected = unsmear.restore(source, METHOD, **self.restored_with[self.file]).image
            assert np.array_equal(saved.read(), expected)

    def check(self):
        session = self.session
        session.settle()
        if not self.files:
            assert session.subject is None
            return
        plan = session.plan({})
        assert plan.layers == self.files[self.file]
        assert plan.typed.get("numerical_aperture") == self.typed.get(self.file)
        assert plan.stated == self.asked[self.file] and "clear" not in plan.parameters
        session.method = "auto"
        assert session.plan({}).parameters.get("clear") == self.cleared.get(self.file)
        session.method = METHOD
        if whole := session.chosen.whole:
            assert whole.plan.layers == plan.layers
            assert any(layer in self.viewer.layers for layer in whole.layers)
        assert session.chosen.report is None or whole or session.previewing
        for source in (layer for layers in self.files.values() for layer in layers):
            named = [one for one in self.viewer.layers if one.name.startswith(source.name)]
            seen = [one for one in named if one.visible]
            curtained = session.curtain is not None and source in plan.layers
            if source.blending == "additive":  # no pixel gets its light twice
                assert len(seen) == 1 + curtained
            if curtained:
                assert sum(one.data.shape[-1] for one in seen) == source.data.shape[-1]
            if not (session.previewing or curtained):
                assert all(one is source or REPORT in one.metadata for one in named)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_steps_keeps_the_session_true(tmp_path, seed):
    user = User(tmp_path, seed)
    steps = ["open", "choose", "select", "type", "preview", "restore", "restore"]
    steps += ["curtain", "before", "delete", "save", "save", "skew", "skew", "align", "clear"]
    for step in user.random.choices([*steps, "delete"], k=60):
        getattr(user, step if user.files else "open")()
        user.check()


@pytest.mark.long
def test_the_session_loads_no_qt():
    code = "import sys, unsmear.gui.session; sys.exit('qtpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("suffix", [".ome.tif", ".fits", ".ome.zarr"])
def test_a_stack_is_saved_whole_with_what_was_typed(tmp_path, suffix):
    stack = np.float32([[PLANE] * 17] * 2)
    tifffile.imwrite(source := tmp_path / "a.ome.tif", stack, metadata={"axes": "CZYX"})
    user = User(tmp_path)
    user.add(source)
    typed = {"pixel_size": "0.3, 0.1, 0.1", "wavelength": "520, 610", "numerical_aperture": "1.2"}
    user.session.chosen.instrument.texts |= typed
    user.restore()
    user.curtain()
    whole = user.session.whole
    whole.plan.save(whole.outcome, tmp_path / f"b{suffix}")
    saved = open_image(tmp_path / f"b{suffix}")
    assert (saved.axes, saved.shape) == ("CZYX", stack.shape)
    assert saved.pixel_size == pytest.approx({"Z": 0.3, "Y": 0.1, "X": 0.1})
    assert saved.optics_of(1) == {"wavelength": 610, "numerical_aperture": 1.2}
    with pytest.raises(FileError, match="also an input"):
        whole.plan.save(whole.outcome, source)


def test_a_hyperstack_is_saved_in_its_own_order(tmp_path):
    stack = np.float32([[PLANE, 2 * PLANE]] * 3)
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    user = User(tmp_path)
    user.add(tmp_path / "a.tif")
    user.restore()
    user.session.whole.plan.save(user.session.whole.outcome, tmp_path / "b.tif")
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.is_imagej and file.series[0].axes == "TCYX"
        assert file.asarray().mean(axis=(2, 3)) == pytest.approx(stack.mean(axis=(2, 3)), rel=0.01)


def test_the_kind_the_frames_and_the_error_are_those_of_python(tmp_path):
    user, ramp = User(tmp_path), np.linspace(0.5, 1.5, 40, dtype=np.float32) + 0 * PLANE
    frames = {"dark": np.float32(3 * ramp), "flat": np.float32(ramp.T)}
    for name, frame in frames.items():
        tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    layers = {name: user.add(tmp_path / f"{name}.tif")[0] for name in frames}
    user.add(source := write(tmp_path / "a.ome.tif", [1, 2]))
    assert user.session.camera_frames == list(layers.values())
    for name, layer in layers.items():
        user.session.use(name, layer)
    user.session.chosen.instrument.kind = "planet"
    user.restore()
    whole = user.session.whole
    expected = unsmear.restore(open_image(source), METHOD, kind="planet", **frames)
    assert np.array_equal(whole.outcome.images, expected.image)
    assert whole.outcome.report.kind == "planet"
    assert np.array_equal(whole.plan.errors(whole.outcome, None, None).images, expected.error)
    exec(exporting.as_python(whole.plan), names := {})
    assert np.array_equal(names["result"].image, expected.image)
    request = exporting.as_request(whole.plan)
    assert (request.kind, request.dark) == ("planet", tmp_path / "dark.tif")
    part = whole.plan.preview(np.s_[4:36, 2:34], None, None, None)
    assert np.mean(part.images) == pytest.approx(expected.image[:, 4:36, 2:34].mean(), rel=0.02)


@pytest.mark.long
def test_a_scan_with_beads_is_what_python_and_the_command_give(cli, tmp_path):
    user, beads = User(tmp_path), np.zeros((2, 9, 40, 40), np.float32)
    beads[0, 4, 10::10, 10::10] = beads[1, 4, 11::10, 12::10] = 1e5
    beads = np.random.default_rng(0).poisson(10 + ndimage.gaussian_filter(beads, (0, 1, 1.3, 1.3)))
    tifffile.imwrite("beads.ome.tif", np.float32(beads), metadata={"axes": "CZYX"})
    first = user.add(tmp_path / "beads.ome.tif")[0]
    user.add(write(tmp_path / "grey.ome.tif", [1]))
    user.add(source := write_stack(tmp_path / "a.ome.tif", [1, 2]))
    assert user.session.beads == [first]
    user.session.use("align_channels", first)
    user.session.chosen.skew = "-60"
    user.file, user.asked[source] = source, {"skew": -60}
    user.restore()
    whole = user.session.whole
    expected = unsmear.restore(open_image(source), METHOD, skew=-60, align_channels="beads.ome.tif")
    assert np.array_equal(whole.outcome.images, expected.image)
    exec(exporting.as_python(whole.plan), names := {})
    assert np.array_equal(names["result"].image, expected.image)
    assert cli("", *shlex.split(exporting.as_command(whole.plan))[1:])[0] == 0
    whole.plan.save(whole.outcome, tmp_path / "b.ome.tif")
    ours, theirs = open_image("b.ome.tif"), open_image("a-restored.ome.tif")
    assert np.array_equal(ours.read(), theirs.read()) and ours.pixel_size == theirs.pixel_size
    assert exporting.as_request(whole.plan).align_channels == tmp_path / "beads.ome.tif"
    whole.add_errors(whole.plan.errors(whole.outcome, None, None))
    assert tuple(user.viewer.layers[-1].scale) == tuple(whole.layers[0].scale)
    with pytest.raises(UnsmearError, match="does not lie on its input"):
        user.session.look(curtain=0.5)
    user.session.chosen.skew = "steep"
    with pytest.raises(UnsmearError, match="number of degrees"):
        user.session.plan({})


@pytest.mark.parametrize(("fit_to", "top"), [("float32", 1), ("same", 255)])
def test_a_result_is_scaled_to_fit_as_on_the_command_line(cli, tmp_path, fit_to, top):
    tifffile.imwrite("a.tif", np.uint8(255 * PLANE / PLANE.max()))
    user = User(tmp_path)
    user.add(tmp_path / "a.tif")
    user.restore()
    whole = user.session.whole
    assert fit_to in dict(user.session.chosen.ranges).values()
    assert "divided by" in whole.plan.save(whole.outcome, tmp_path / "b.tif", fit_to)[0]
    cli("", *shlex.split(exporting.as_command(whole.plan, fit_to))[1:])
    ours, theirs = tifffile.imread("b.tif"), tifffile.imread("a-restored.tif")
    assert ours.max() == pytest.approx(top) and whole.outcome.images[0].max() > 255
    assert ours.dtype == theirs.dtype and np.array_equal(ours, theirs)


def test_a_file_from_another_reader_is_reopened(tmp_path):
    user, path = User(tmp_path), str(write(tmp_path / "a.ome.tif", [1, 2]))
    with layer_source(path=path):
        user.viewer.add_image(tifffile.imread(path))
    user.type()
    assert user.session.chosen.opened_by_another
    user.session.reopen(path, read_layers(path))
    assert [tuple(layer.scale) for layer in user.viewer.layers] == [(0.1, 0.1)] * 2
    assert not user.session.chosen.opened_by_another
    assert user.session.plan({}).typed == {"numerical_aperture": user.typed[None]}


def test_the_sky_is_shown_under_a_stretch(tmp_path):
    sky = np.random.default_rng(0).normal(100, 3, (64, 64))
    sky[30:33, 30:33] = 5000
    fits.writeto(tmp_path / "sky.fits", sky)
    (layer,) = User(tmp_path).add(tmp_path / "sky.fits")
    low, high = layer.contrast_limits
    assert ((100 - low) / (high - low)) ** layer.gamma == pytest.approx(0.2, abs=0.02)


def test_advice_names_the_docks_controls(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((5, 6, 7)))
    split = np.stack([PLANE, PLANE.T[::-1]] * 8)
    report = unsmear.restore(split).report
    for text in (*open_image(tmp_path / "a.npy").notes, " ".join(report.notes + report.warnings)):
        assert " --" in text and "--" not in for_the_dock(text)


def test_lengths_may_be_typed_with_their_units(tmp_path):
    user = User(tmp_path)
    user.add(write(tmp_path / "two.ome.tif", [1, 2]))
    values = user.session.chosen.instrument
    values.texts |= {"pixel_size": "0.065", "wavelength": "460, 520", "numerical_aperture": "1.3"}
    expected = values.typed(), values.sampling()
    values.texts |= {"pixel_size": "65nm", "wavelength": "0.46, 0.52 µm"}
    assert (values.typed(), values.sampling()) == expected


def test_each_image_has_its_own_sharpness(tmp_path):
    user = User(tmp_path)
    first = user.add(write(tmp_path / "first.ome.tif", [1]))[0]
    user.session.sharpness = 2
    user.add(write(tmp_path / "second.ome.tif", [2]))
    assert user.session.plan({}).sharpness == 0
    user.session.choose(first)
    assert user.session.plan({}).sharpness == 2


def test_only_a_layer_with_no_file_has_to_be_saved_for_a_copied_command(tmp_path):
    user = User(tmp_path)
    user.add(write(tmp_path / "two.ome.tif", [1, 2]))
    assert not exporting.unsaved(user.session.plan({}))
    user.viewer.add_image(PLANE, name="drawn")
    assert exporting.unsaved(user.session.plan({})) == ["drawn.tif"]
