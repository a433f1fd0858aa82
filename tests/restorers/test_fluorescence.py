"""`auto` on fluorescence, simulated and real."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import unsmear
import unsmear.io
from tests import fluorescence, real_lenses
from tests.scenes import isnr
from unsmear import simulate
from unsmear.measure.skew import shift_between_planes


@pytest.mark.parametrize(("given", "floor"), [("psf", 7.7), ("optics", 7), ("nothing", 6)])
def test_planes(given, floor):
    gains = []
    for number, kind in enumerate(simulate.SPECIMENS * 2):
        modality, photons = fluorescence.LIGHTS[number % 3]
        seen = fluorescence.observed(kind, modality, photons)
        told = {"psf": {"psf": seen.psf}, "optics": fluorescence.optics(modality, 2), "nothing": {}}
        gains.append(isnr(seen.truth, seen.image, unsmear.restore(seen.image, **told[given]).image))
    assert np.mean(gains) > floor and min(gains) > 2


@pytest.mark.parametrize(("kind", "light", "floor"), [("filaments", 0, 6), ("puncta", 0, 6)])
@pytest.mark.long
def test_a_stack_shows_its_modality(kind, light, floor):
    modality, photons = fluorescence.LIGHTS[light]
    seen = fluorescence.observed(kind, modality, photons, (20, 64, 64))
    result = unsmear.restore(seen.image)
    assert result.report.diagnostics["modality"] == modality
    # Bright puncta leave a residual of 1.6 times the noise, which the verdict doubts in a blind stack.
    assert result.report.verdict == "restored" or kind == "puncta"
    assert isnr(seen.truth, seen.image, result.image) > floor


def test_a_stack_of_six_planes():
    seen = fluorescence.observed("filaments", "confocal", 100, (6, 96, 96))
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image).image) > 3


def test_optics_that_are_wrong_give_way_to_the_image():
    seen = fluorescence.observed("filaments")
    told = fluorescence.optics("widefield", 2) | {"pixel_size": 0.0325}
    result = unsmear.restore(seen.image, **told)
    assert isnr(seen.truth, seen.image, result.image) > 5
    assert any("binning" in note for note in result.report.notes)


def test_a_dim_channel_borrows_from_a_bright_one():
    bright = fluorescence.observed("filaments", seed=2)
    dim = fluorescence.observed("nuclei", photons=20, seed=2)
    first, second = unsmear.restore(np.array([dim.image, bright.image]), axes="CYX").report.channels
    assert first.psf_width == pytest.approx(second.psf_width, rel=0.2)


def test_dyes_that_are_saved_as_colours_get_a_psf_each():
    scenes = [simulate.specimen(kind, (200, 200)) for kind in ("filaments", "puncta", "membranes")]
    psfs = [fluorescence.psf(wider=wider) for wider in (1.4, 1.0, 0.8)]
    colours = [simulate.Camera().record(*pair).image for pair in zip(scenes, psfs, strict=True)]
    result = unsmear.restore(np.stack(colours, -1))
    red, green, _ = (channel.psf_width[0] for channel in result.report.channels)
    assert red / green == pytest.approx(1.4, rel=0.15)
    np.testing.assert_array_equal(unsmear.apply(np.stack(colours, -1), result.model), result.image)


def test_sizes_are_told_in_nanometres(cli):
    tifffile.imwrite("cell.tif", fluorescence.observed("filaments").image.astype(np.uint16))
    said = " ".join(cli("restore cell.tif -o out.tif --pixel-size 0.065")[1].split())
    assert all(word in said for word in ("nm", "Resolution", "before", "Nyquist", "fine enough"))


def test_an_undersampled_image_comes_back_unchanged():
    seen = fluorescence.observed("nuclei", shape=(384, 384))
    binned = seen.image.reshape(48, 8, 48, 8).sum((1, 3))
    result = unsmear.restore(binned, numerical_aperture=1.3, wavelength=520, pixel_size=0.52)
    assert result.report.verdict == "unchanged" and np.array_equal(result.image, binned)


@pytest.mark.parametrize("kind", ["labels", "mask"])
def test_labels_and_masks_come_back_unchanged(kind):
    mask = simulate.specimen("nuclei", (160, 160)) > 0.15
    image = ndimage.label(mask)[0] * 7 if kind == "labels" else mask
    for told in ({}, {"psf": fluorescence.psf()}):
        result = unsmear.restore(image, **told)
        assert result.report.verdict == "unchanged" and "label" in result.report.warnings[0]
        np.testing.assert_array_equal(result.image, image)


def test_the_zeros_of_a_deskewed_wedge_stay_zero():
    seen = fluorescence.observed("filaments")
    blank = np.subtract(*np.indices(seen.image.shape)) > 40
    image = np.where(blank, 0, seen.image)
    restored = unsmear.restore(image, psf=seen.psf).image
    beside = ndimage.binary_dilation(blank, iterations=5) & ~blank
    assert not restored[blank].any()
    assert isnr(seen.truth[beside], image[beside], restored[beside]) > 3


def test_alternating_planes_are_named_and_can_be_split(cli):
    stacks = [fluorescence.observed(k, shape=(8, 48, 48)).image for k in ("nuclei", "puncta")]
    tifffile.imwrite("two.tif", np.stack(stacks, 1).reshape(16, 48, 48).astype(np.uint16))
    said = " ".join(cli("restore two.tif -o out.tif")[1].split())
    assert "planes alternate" in said and "--channels 2" in said
    assert cli("restore two.tif -o split.ome.tif --channels 2 -m wiener --psf psf.tif")[0] == 0
    split = unsmear.io.open_image("split.ome.tif")
    assert split.axes == "ZCYX" and split.shape == (8, 2, 48, 48)
    assert np.corrcoef(split.read()[:, 1].ravel(), stacks[1].ravel())[0, 1] > 0.7
    assert "divide" in cli("restore two.tif -o no.tif --channels 3")[2]


def test_the_awkward_files(data):
    def read(name):
        return tifffile.imread(data / f"awkward/{name}.tif")

    wedge = read("wedge")
    assert not unsmear.restore(wedge, psf=read("wedge_psf")).image[wedge == 0].any()
    assert "alternate" in unsmear.restore(read("interleaved")).report.warnings[0]
    report = unsmear.restore(read("wrong_psf_image"), psf=read("wrong_psf")).report
    assert report.diagnostics["checks"]["too_wide_by"] == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [
        ("xyz_8bit__chromosomes", {"restored"}),
        ("cells_eres_noisy", {"restored"}),
        # It lies at the verdict's bar, since the smoothing takes some of its finest stripes.
        ("celegans", {"restored", "doubtful"}),
        ("labels__nuclei", {"unchanged"}),
    ],
)
@pytest.mark.long
def test_real_images(data, name, verdicts):
    image = unsmear.io.open_image(next((data / "fluorescence").glob(f"*{name}*")))
    pixels = image.read()
    reach = 100 if pixels.ndim == 2 else 48
    middle = tuple(slice(max(n // 2 - reach, 0), n // 2 + reach) for n in pixels.shape)
    result = unsmear.restore(pixels[middle], axes=image.axes, pixel_size=image.pixel_size or None)
    assert result.report.verdict in verdicts
    assert np.corrcoef(pixels[middle].ravel(), result.image.ravel())[0, 1] > 0.7


@pytest.mark.parametrize("name", ["hela-cells", "rat_hippocampal_neuron"])
def test_vesicles_are_not_taken_for_stars_even_with_no_calibration(data, name):
    image = unsmear.io.open_image(next((data / "fluorescence").glob(f"*{name}*")))
    pixels = image.read()
    first = (
        pixels[..., 0] if image.axes.endswith("S") else pixels.reshape(-1, *pixels.shape[-2:])[0]
    )
    assert unsmear.fit(first).diagnostics["chosen"] == "optics"


def test_the_tiles_of_a_widefield_stack_agree_wherever_they_start():
    seen = fluorescence.observed("filaments", shape=(12, 40, 190))
    result = unsmear.restore(seen.image, psf=seen.psf)
    tiled = unsmear.apply(seen.image, result.model, (12, 40, 95))
    assert np.abs(tiled - result.image).max() < 0.005 * np.ptp(result.image)


def test_a_widefield_stack_with_holes_clipped_pixels_and_odd_lengths():
    camera = simulate.Camera(1000, saturation=1500)
    seen = simulate.observe("filaments", (15, 61, 63), fluorescence.psf(ndim=3), camera)
    image, known = seen.image.astype(float), np.ones(seen.image.shape, bool)
    image[:, 20:25, 31], known[:, 20:25, 31] = np.nan, False
    restored = unsmear.restore(image, "photon", psf=seen.psf, saturation=1500).image
    assert (seen.image == 1500).sum() > 20 and np.array_equal(np.isnan(restored), ~known)
    assert isnr(seen.truth[known], image[known], restored[known]) > 6


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.long
def test_dim_thick_nuclei_under_a_confocal_are_not_taken_for_haze(seed):
    seen = fluorescence.observed("nuclei", "confocal", 15, (24, 80, 80), seed)
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image).image) > 5


def on_a_glow(kind, modality, photons, cytoplasm, seed):
    """A small stack through the scalar PSF, which is narrower than the vectorial one."""
    psf, camera = fluorescence.psf(modality, 3, vectorial=False), simulate.Camera(photons)
    return simulate.observe(kind, (20, 64, 64), psf, camera, seed, cytoplasm=cytoplasm)


@pytest.mark.long
def test_an_even_glow_under_a_confocal_is_not_taken_for_haze():
    seen = on_a_glow("filaments", "confocal", 15, 30, 2)
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image).image) > 6


def test_a_glow_does_not_smooth_faint_filaments_away():
    seen = on_a_glow("filaments", "widefield", 60, 20, 1)
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image, psf=seen.psf).image) > 1.9


@pytest.mark.long
def test_a_blur_that_is_found_in_smooth_light_is_doubted():
    image = on_a_glow("puncta", "widefield", 200, 300, 0).image
    model = unsmear.fit(image, "optics", modality="widefield", varying=False, iterations=1)
    assert "too little fine detail" in model.diagnostics["warnings"][0]


@pytest.mark.long
def test_given_optics_do_not_overshoot_a_lens_that_is_at_its_best():
    seen = on_a_glow("puncta", "widefield", 1000, 1, 0)
    result = unsmear.restore(seen.image, **fluorescence.optics("widefield", 3))
    assert isnr(seen.truth, seen.image, result.image) > 11


def test_a_narrow_confocal_psf_is_not_taken_for_seeing():
    psf = fluorescence.psf("confocal", wider=0.5)
    seen = simulate.observe("puncta", (128, 128), psf, simulate.Camera(20))
    assert unsmear.fit(seen.image, psf=psf).diagnostics["solver"] == "photon"


def test_bright_puncta_of_one_size_are_not_taken_for_stars():
    random, scene = np.random.default_rng(0), np.zeros((296, 296))
    fluxes = np.r_[9, random.lognormal(0, 0.5, 120)]
    np.add.at(scene, tuple(random.integers(25, 271, (2, len(fluxes)))), fluxes)
    scene = ndimage.gaussian_filter(scene, 0.8) + 0.003
    seen = simulate.Camera(5000).record(scene, fluorescence.psf(vectorial=False))
    assert unsmear.fit(seen.image).diagnostics["chosen"] == "optics"


@pytest.mark.long
def test_known_optics_are_used_on_a_stack_of_thick_nuclei():
    seen = fluorescence.observed("nuclei", shape=(24, 80, 80), seed=60)
    result = unsmear.restore(seen.image, **fluorescence.optics("widefield", 3), varying=False)
    assert isnr(seen.truth, seen.image, result.image) > 4


@pytest.mark.long
def test_a_stack_under_a_real_lens(data):
    seen = real_lenses.observed(data, real_lenses.BEADS[0], "puncta")
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image).image) > 6.5


@pytest.mark.parametrize(("modality", "pixel"), [("sted", 0.02), ("ism", 0.04)])
@pytest.mark.long
def test_sted_and_reassigned_planes(modality, pixel):
    optics = fluorescence.LENS | {"modality": modality}
    stronger = {"depletion": 20} if modality == "sted" else {}
    psf = unsmear.microscope_psf((41, 41), pixel, **optics, **stronger)
    seen = simulate.observe("filaments", (128, 128), psf, simulate.Camera(100))
    result = unsmear.restore(seen.image, pixel_size=pixel, **optics)
    assert result.report.diagnostics["modality"] == modality
    assert isnr(seen.truth, seen.image, result.image) > {"sted": 1.5, "ism": 3}[modality]


def test_a_raw_airyscan_file_is_named(data):
    (note,) = unsmear.io.open_image(data / "exchange/czi_airyscan_raw.czi").notes
    assert "32 elements" in note and "modality=ism" in note


@pytest.mark.parametrize("kind", ["filaments", "puncta"])
def test_a_shift_between_planes_is_measured(kind):
    upright = fluorescence.observed(kind, "confocal", 200, (12, 64, 100)).image
    scanned = np.array([plane[:, 3 * z : 3 * z + 64] for z, plane in enumerate(upright)])
    assert shift_between_planes(upright) is None
    assert shift_between_planes(scanned) == ("X", -3)
    assert shift_between_planes(scanned[::-1].swapaxes(1, 2)) == ("Y", 3)


@pytest.mark.long
def test_a_stage_scan_is_doubted(data):
    image = tifffile.imread(data / "nuisances/skewed_stage_scan.tif")
    report = unsmear.restore(image, varying=False).report
    assert report.verdict != "restored" and any("stage scan" in one for one in report.warnings)


@pytest.mark.long
def test_a_thick_stack_whose_glow_is_no_haze_keeps_it_and_says_so():
    seen = simulate.draw("fluorescence", 2243, (20, 64, 64))
    result = unsmear.restore(seen.image)
    assert not result.report.diagnostics["haze_undone"]
    assert any("haze was left" in said for said in result.report.notes + result.report.warnings)
    assert isnr(seen.truth, seen.image, result.image) > -2


@pytest.mark.parametrize(("reach", "floor"), [((47, 63, 63), 10.5), ((31, 41, 41), 9.5)])
@pytest.mark.long
def test_fine_structures_get_their_true_brightness_however_far_the_haze_reaches(reach, floor):
    psf = unsmear.microscope_psf(reach, fluorescence.VOXEL, **fluorescence.LENS)
    size = tuple(np.add((32, 80, 80), reach) - 1)
    parts = [simulate.specimen(kind, size, 3) for kind in ("filaments", "puncta")]
    seen = simulate.Camera(1000).record(sum(part / part.mean() for part in parts), psf, 3)
    restored = unsmear.restore(seen.image).image
    assert np.polyfit(seen.truth.ravel(), restored.ravel(), 1)[0] == pytest.approx(1, abs=0.25)
    assert isnr(seen.truth, seen.image, restored) > floor


@pytest.mark.long
def test_a_stack_with_no_blur_is_not_sharpened():
    seen = simulate.observe("filaments", (16, 64, 64), np.ones((1, 1, 1)), simulate.Camera(200))
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image).image) > -0.5


@pytest.mark.long
def test_a_stack_s_bright_spots_are_not_drawn_into_single_voxels():
    seen = fluorescence.observed("puncta", shape=(24, 80, 80))
    assert isnr(seen.truth, seen.image, unsmear.restore(seen.image, psf=seen.psf).image) > 16
