"""Stage scans are restored as they were recorded, and written upright."""

import json
import re
import zipfile
from dataclasses import replace
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile

import unsmear
from tests import geometry
from tests.geometry import AsItIs, bead, scan, stating
from tests.scenes import isnr
from unsmear.batch.recipe import load_recipe, save_recipe
from unsmear.io import Image, open_image
from unsmear.io.optics import skew_in
from unsmear.measure.skew import unsteady_planes
from unsmear.numerics.shifting import remapped, shifted
from unsmear.pipeline.geometry.leaning import lean_of
from unsmear.psf.prepare import cleaned_bead

QUICK = {"method": "photon", "weight": 0.05, "iterations": 15}
FLAGS = "-m photon -p weight=0.05 -p iterations=15"


def written(name, pixels, step):
    metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
    tifffile.imwrite(name, np.float32(pixels), imagej=True, resolution=(10, 10), metadata=metadata)


def test_a_shift_keeps_detail_and_noise():
    places, noise = np.arange(100.0), np.random.default_rng(0).normal(size=5000)
    assert shifted(np.sin(2 * places), 20.5, 50, 0) == pytest.approx(
        np.sin(2 * (places[:50] + 20.5)), abs=0.005
    )
    assert shifted(noise, 0.5, 5000, 0).std() > 0.95


def test_a_sharp_spot_is_moved_with_its_light_and_no_dark_rim():
    line = np.full(30, 100, np.float32)
    line[[10, 11, 24]] = 900, 400, np.nan
    moved = remapped(line, np.arange(30) + 0.4, 0)
    light = moved[:18] - 100
    assert light.sum() == pytest.approx(1100) and light.min() > -1e-3
    assert light @ np.arange(18) / 1100 == pytest.approx(10 + 3 / 11 - 0.4, abs=0.1)
    assert np.isnan(moved).sum() == 1


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("along_y", [False, True])
def test_the_result_stands_upright(backwards, along_y):
    image, upright, _ = scan(1.6, (16, 36, 48))
    image, upright = (one[:: -1 if backwards else 1] for one in (image, upright))
    image, upright = (one.swapaxes(1, 2) if along_y else one for one in (image, upright))
    options = stating(1.6) | {"skew": -60 if backwards else 60}
    result = unsmear.restore(image, AsItIs, **options).image
    seen = result != 0
    assert result.shape == upright.shape and seen.sum() == image.size
    assert np.std((result - upright)[seen]) < 1.3 * np.sqrt(np.mean(upright[seen] - 100))


@pytest.mark.long
def test_upright_and_skewed_psfs_give_the_same_gain():
    image, blurred, sharp = scan()
    results = [
        unsmear.restore(image, psf=psf, **QUICK, **stating())
        for psf in (bead(), bead((9, 11, 25), 1.5))
    ]
    seen = results[0].image != 0
    gains = [isnr(sharp[seen], blurred[seen], one.image[seen]) for one in results]
    assert min(gains) > 4 and np.ptp(gains) < 0.5
    assert results[0].report.pixel_size == pytest.approx((0.3 * 0.75**0.5, 0.1, 0.1))
    assert abs(lean_of(results[1].psf, 2)) < 0.05


@pytest.mark.long
@pytest.mark.parametrize("keep_skew", [False, True])
def test_tiles_chunks_and_a_saved_model_match_the_whole(keep_skew, tmp_path):
    image = scan(1.5, (16, 36, 150), 90)[0].copy()
    image[8, 20, 70] = np.nan
    whole = unsmear.restore(image, psf=bead(), **QUICK, **stating(), keep_skew=keep_skew)
    assert (whole.image.shape == image.shape) == keep_skew and np.isnan(whole.image).sum() == 1
    whole.model.save(tmp_path / "model")
    model = unsmear.Model.load(tmp_path / "model")
    for source in (image, da.from_array(image, 30)):
        tiled = np.asarray(unsmear.apply(source, model, (8, 36, 60)))
        np.testing.assert_allclose(tiled, whole.image, atol=0.003 * np.nanmax(whole.image))
    assert unsmear.apply(image, model, keep_skew=not keep_skew).shape != whole.image.shape


def test_only_a_model_with_a_geometry_needs_the_new_version(tmp_path):
    for options, version in (({}, 3), (stating(), 4)):
        model = unsmear.fit(scan()[0], "wiener", psf=bead(), **options)
        model.save(tmp_path / "model")
        manifest = json.loads(zipfile.ZipFile(tmp_path / "model").read("manifest.json"))
        assert manifest["version"] == version
    replace(model, geometry={"scan": {"angle": 9, "shift": np.nan, "axis": 2}}).save(
        tmp_path / "bad"
    )
    with pytest.raises(unsmear.UnsmearError, match="damaged"):
        unsmear.Model.load(tmp_path / "bad")


@pytest.mark.long
@pytest.mark.parametrize(
    "options, advice",
    [
        ({}, "--skew DEGREES"),
        ({"pixel_size": (0.6, 0.1, 0.1)}, r"--skew (59|6[01])"),
        (stating(3) | {"skew": -60}, r"--skew (59|6[01])"),
        (stating(3) | {"skew": 65}, r"implies -2.5.*--skew (59|6[01])"),
    ],
)
def test_a_skew_that_was_not_stated_or_was_misstated_is_noticed(options, advice):
    image = scan(3.0, (12, 48, 64), 60)[0]
    report = unsmear.restore(image, "wiener", psf=bead(), **options).report
    assert report.verdict == "doubtful" and re.search(advice, report.warnings[0])


def test_a_file_s_angle_is_used_in_the_direction_that_the_pixels_show():
    pixels = scan()[0][::-1]
    image = Image(pixels, "ZYX", {"Z": 0.3, "Y": 0.1, "X": 0.1}, "µm", skew=60)
    assert unsmear.fit(image, AsItIs).geometry["scan"]["shift"] == -1.5
    assert unsmear.fit(image, AsItIs, skew=0).geometry is None
    assert unsmear.apply(image, unsmear.fit(pixels, AsItIs)).shape == pixels.shape
    assert (skew_in("Skew60"), skew_in("None"), skew_in(None)) == (30, None, None)


@pytest.mark.parametrize(
    "part, options, cause",
    [
        (np.s_[:], {"skew": 30}, "--pixel-size"),
        (np.s_[:], {"skew": 120}, "-90 to 90"),
        (np.s_[:], {"skew": float("nan")}, "-90 to 90"),
        (np.s_[:], {"keep_skew": True}, "give its angle"),
        (np.s_[:], {"skew": 30, "pixel_size": (300, 0.1, 0.1)}, "only 48 wide"),
        (np.s_[0], {"skew": 30, "pixel_size": 0.1}, "is for a stack"),
    ],
)
def test_a_skew_that_cannot_be_is_refused(part, options, cause):
    with pytest.raises(unsmear.UnsmearError, match=cause):
        unsmear.restore(scan()[0][part], **options)


def test_planes_in_which_the_stage_shook_are_found():
    image = scan(1.5, (32, 48, 64), 200)[0].copy()
    assert not unsteady_planes(image, 2).size
    for plane, by in ((2, 3), (4, -2)):
        image[plane] = np.roll(image[plane], by, axis=1)
    assert unsteady_planes(image, 2).tolist() == [1, 2, 3, 4]
    notes = unsmear.restore(image, AsItIs, **stating()).report.notes
    assert any("Planes 5 to 31 are steady" in note for note in notes)


def test_an_uneven_background_is_taken_off_a_light_sheet_s_bead():
    true = 3000 * bead((21, 48, 48))
    raw = true + np.random.default_rng(0).normal(140, 10, true.shape)
    raw[0], raw[..., 0] = raw[0] + 12, raw[..., 0] + 16
    assert cleaned_bead(raw, compact=True).sum() == pytest.approx(true.sum(), rel=0.05)
    assert np.array_equal(cleaned_bead(true, compact=True), true)


@pytest.mark.long
def test_files_are_written_upright_with_their_new_step(cli):
    written("scan.tif", scan()[0], 0.3)
    expected = unsmear.restore(scan()[0], psf=bead(), **QUICK, **stating()).image
    rise = 0.3 * 0.75**0.5
    fine = geometry.spots((17, 11, 11), np.array([[8, 5, 5]]), np.ones(1), [2.6, 1.4, 1.4])
    written("fine.tif", fine, rise / 2)
    written("leaning.tif", bead((9, 11, 25), 1.5), 0.3)
    for psf, output in (("fine", "a.ome.zarr"), ("leaning", "a.tif"), ("fine", "a.ome.tif")):
        assert not cli(f"restore scan.tif {FLAGS} --skew 60 --psf {psf}.tif -o {output}")[0]
        image = open_image(Path(output))
        assert image.pixel_size["Z"] == pytest.approx(rise) and not image.skew
        np.testing.assert_allclose(image.read(), expected, atol=0.08 * expected.max())
    assert not cli(f"restore scan.tif {FLAGS} --skew 60 --keep-skew --psf fine.tif -o kept.tif")[0]
    kept = open_image(Path("kept.tif"))
    assert (kept.shape, kept.pixel_size["Z"], kept.skew) == (scan()[0].shape, 0.3, 60)
    assert not cli(f"restore kept.tif {FLAGS} --psf fine.tif -o again.tif")[0]
    again = open_image(Path("again.tif"))
    assert again.shape == expected.shape and not again.skew


def test_a_recipe_has_the_same_keys(tmp_path):
    written(tmp_path / "scan.tif", scan()[0], 0.3)
    keys = 'skew = -30\nkeep_skew = true\nalign_channels = "scan.tif"'
    text = f'version = 1\ninputs = "scan.tif"\n{keys}\n[output]\nfolder = "out"'
    (tmp_path / "first.toml").write_text(text)
    save_recipe(load_recipe(tmp_path / "first.toml")[0], tmp_path / "second.toml")
    request = load_recipe(tmp_path / "second.toml")[0].request
    assert (request.skew, request.keep_skew) == (-30, True)
    assert request.align_channels in request.files


@pytest.mark.long
@pytest.mark.parametrize(
    "stated", [geometry.STAGE_SCAN, {"skew": 12.84, "pixel_size": (0.2, 0.065, 0.065)}]
)
def test_a_stage_scan_gains_with_no_psf(data, stated):
    image, _, truth = geometry.stage_scan(data)
    assert isnr(truth, image, unsmear.restore(image, keep_skew=True, **stated).image) > 8


@pytest.mark.long
def test_a_psf_that_leans_as_the_stack_does_is_trusted(data):
    image, psf, truth = geometry.stage_scan(data)
    result = unsmear.restore(image, psf=psf)
    assert isnr(truth, image, result.image) > 12.5
    assert result.report.verdict == "restored" and "--skew" in result.report.notes[0]
