"""Channels are moved onto the first, by what beads or the image show."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import unsmear
from tests import fluorescence
from tests.geometry import AsItIs, channels, stating, worst_error
from unsmear.io import Image, open_image

STACK, PLANE, SHIFT = (20, 80, 80), (128, 128), (0.7, -1.4, 2.3)


def aligned(image, align_channels=True, method=AsItIs, **options):
    options |= {"axes": "C" + "ZYX"[4 - image.ndim :], "align_channels": align_channels}
    return unsmear.restore(image, method, **options)


def found(result):
    return result.report.diagnostics["alignment"][1]


@pytest.mark.long
@pytest.mark.parametrize(
    "shape, magnification, shared, own",
    [
        (STACK, (1, 1.005, 1.005), 40, 0),
        (STACK, (1.02, 0.99, 0.99), 60, 20),
        (PLANE, (1.005, 1.005), 40, 10),
        ((400, 400), (1.01, 1.01), 100, 0),
    ],
)
def test_shift_and_magnification_are_found_to_a_tenth_of_a_voxel(shape, magnification, shared, own):
    shift = SHIFT[-len(shape) :]
    result = aligned(channels(shape, shift, magnification, shared, own))
    assert worst_error(found(result), shape, shift, magnification) < 0.1
    assert worst_error(found(aligned(result.image)), shape, 0, 1) < 0.1


@pytest.mark.long
@pytest.mark.parametrize("seed", [21, 22])
def test_unlike_psfs_do_not_move_large_bodies(seed):
    """The stacks are bright, so that what error is left is not the noise's."""
    shape, magnification = (24, 96, 96), np.array([1, 1.005, 1.005])
    hazy, sharp = (
        fluorescence.observed("nuclei", one, 5000, shape, seed).image
        for one in ("widefield", "confocal")
    )
    middle = (np.array(shape) - 1) / 2
    start = middle - (middle + SHIFT) / magnification
    moved = ndimage.affine_transform(sharp, 1 / magnification, start, order=5, mode="mirror")
    image = np.array([hazy, moved])[:, 2:-2, 4:-4, 4:-4]
    assert worst_error(found(aligned(image)), image.shape[1:], SHIFT, magnification) < 0.1


@pytest.mark.long
def test_a_stage_scan_s_channels_are_aligned_upright():
    shape, magnification = (24, 64, 96), (1, 1.01, 1.01)
    result = aligned(channels(shape, SHIFT, magnification, 80, skew=1.5), **stating())
    assert worst_error(found(result), shape, SHIFT, magnification) < 0.1
    middle = result.image[..., 37:94]
    assert worst_error(found(aligned(middle)), middle.shape[1:], 0, 1) < 0.1


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("own", [0, 4, 60])
def test_channels_that_share_nothing_are_refused(own, seed):
    with pytest.raises(unsmear.UnsmearError, match=r"Channels 0 and 1 share .* beads"):
        aligned(channels(PLANE, 0, shared=0, own=own, seed=seed))


def test_hot_pixels_are_not_taken_for_shared_spots():
    image = channels(PLANE, SHIFT[1:])
    image[:, [9, 40, 77, 100, 115], [30, 90, 12, 64, 101]] = 5000
    assert found(aligned(image))["shift"] == pytest.approx(SHIFT[1:], abs=0.1)


def test_a_rotation_is_reported():
    image = channels((256, 256), (0, 0), shared=150)
    image[1] = ndimage.rotate(image[1], 0.5, reshape=False, mode="nearest")
    assert any("turned by about 0.5" in one for one in aligned(image).report.warnings)


def test_beads_align_an_image_that_shares_nothing_and_the_model_repeats_it(tmp_path):
    image = channels(PLANE, 0, shared=0, own=40, seed=3)
    beads = Image(channels(PLANE, (-2, 4)), "CYX", {"Y": 0.05, "X": 0.05}, "µm")
    result = aligned(image, beads, pixel_size=0.1)
    assert found(result)["shift_nm"] == pytest.approx((-100, 200), abs=5)
    assert "nm in X from channel 0" in result.report.notes[0]
    assert "standard error is 0.0" in result.report.notes[0]
    np.testing.assert_allclose(result.image[0], image[0], atol=0.01)
    np.testing.assert_allclose(result.image[1, 1:, :-2], image[1, :-1, 2:], atol=10)
    result = aligned(image, beads, "wiener", psf=np.outer([1, 4, 1], [1, 4, 1]))
    result.model.save(tmp_path / "model")
    model = unsmear.Model.load(tmp_path / "model")
    np.testing.assert_allclose(unsmear.apply(image, model, 40, axes="CYX"), result.image, atol=0.3)
    plain = unsmear.apply(image, model, axes="CYX", align_channels=False)
    np.testing.assert_allclose(plain[1, :-2, 4:], result.image[1, 2:, :-4], atol=15)


@pytest.mark.parametrize(
    "image, beads, cause",
    [
        (np.s_[:1], True, "needs several channels"),
        (np.s_[:, :8], True, "too small"),
        (np.s_[:], np.ones((3, 64, 64)), "beads have 3 channels"),
        (np.s_[:], np.ones((2, 64, 64)), "Use beads that shine"),
        (np.s_[:], 7, "must be True"),
        (np.s_[:], "missing.tif", "does not exist"),
    ],
)
def test_what_cannot_be_aligned_is_refused(image, beads, cause):
    with pytest.raises(unsmear.UnsmearError, match=cause):
        aligned(channels(PLANE, 0)[image], beads)


@pytest.mark.long
def test_the_flag_stands_alone_or_names_the_beads(cli):
    for name, shift in (("cells", (1, 2)), ("beads", (-2, 0))):
        tifffile.imwrite(
            f"{name}.tif", channels(PLANE, shift), imagej=True, metadata={"axes": "CYX"}
        )
    line = "restore cells.tif -m wiener --psf psf.tif --overwrite"
    for flags, shift in (
        ("--align-channels --report r.json", (1, 2)),
        ("--report r.json --align-channels", (1, 2)),
        ("--report r.json --align-channels beads.tif", (-2, 0)),
    ):
        assert not cli(f"{line} -o out.tif {flags}")[0]
        rows = json.loads(Path("r.json").read_text())["diagnostics"]["alignment"]
        assert rows[1]["shift"] == pytest.approx(shift, abs=0.1)
    assert open_image(Path("out.tif")).shape == (2, *PLANE)
    assert "also an input" in cli(f"{line} --align-channels beads.tif -o beads.tif")[2]
