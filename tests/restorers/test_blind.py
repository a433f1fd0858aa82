import json

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data as samples

import unsmear
import unsmear.io
from tests import scenes
from tests.scenes import isnr, mirrored, picture
from unsmear import simulate
from unsmear.psf.measure import central, fwhm


@pytest.mark.long
def test_real_camera_shake(data):
    scores = []
    for _, truth, blurred, _ in list(scenes.shake_pairs(data))[1::3]:
        result = unsmear.restore(blurred)
        scores.append(scenes.aligned_psnr(truth, result.image))
        assert (
            scores[-1] > scenes.aligned_psnr(truth, blurred)
            and result.report.diagnostics["chosen"] == "sparse-blind"
        )
    assert np.mean(scores) > 30


@pytest.mark.parametrize("cut", [0, 3, 6])
@pytest.mark.long
def test_a_shake_with_weak_support_in_the_spectrum_is_still_undone(data, cut):
    *_, (_, truth, blurred, _) = scenes.shake_pairs(data)
    restored = unsmear.restore(blurred[cut:, cut:]).image
    assert scenes.aligned_psnr(truth[cut:, cut:], restored) > 28


@pytest.mark.parametrize("cut", [0, 1, 4])
@pytest.mark.long
def test_a_trail_with_a_bright_peak_is_found_wherever_the_frame_is_cut(data, cut):
    photograph = unsmear.io.open_image(data / "photos/fishes.jpg").read()
    assert unsmear.fit(photograph[3 * cut :, 5 * cut :]).diagnostics["chosen"] == "sparse-blind"


@pytest.mark.parametrize("size", [256, 262])
def test_a_sharp_micrograph_is_not_taken_for_a_shaken_one(size):
    corner = samples.immunohistochemistry()[-size:, -size:]
    assert unsmear.restore(corner).report.verdict == "unchanged"


@pytest.mark.parametrize("name", ["chelsea", "retina", "moon"])
@pytest.mark.long
def test_auto_gains_on_every_kind_of_blur_and_leaves_a_sharp_picture(name):
    truth, gains = picture(name, 256), []
    assert scenes.psnr(truth, unsmear.restore(truth).image) > 35
    for psf in scenes.mixed_blurs(7).values():
        blurred = mirrored(truth, psf, 30)
        gains.append(isnr(truth, blurred, unsmear.restore(blurred).image))
    assert np.mean(gains) > (1 if name == "retina" else 2) and min(gains) > -0.5


@pytest.mark.long
@pytest.mark.parametrize("pair", scenes.PAPER_BLURS)
def test_a_clean_bell_is_not_taken_for_a_defocus(pair):
    truth = picture("astronaut")
    blurred = scenes.levy_blurred(truth, *pair)
    result = unsmear.restore(blurred)
    assert result.report.diagnostics["chosen"] == "apex" and isnr(truth, blurred, result.image) > 2


@pytest.mark.long
@pytest.mark.parametrize("name", ["text", "chelsea", "page", "coffee"])
def test_a_scenes_own_pattern_is_not_taken_for_a_psf(name):
    assert unsmear.restore(picture(name, 320)).report.verdict == "unchanged"


def test_the_moving_clock_has_a_long_level_streak():
    down, across = unsmear.fit(samples.clock(), "auto").psf.nonzero()
    assert 28 < np.ptp(across) < 50 and np.subtract(*np.quantile(down, [0.75, 0.25])) < 8


@pytest.mark.long
def test_a_silhouette_under_a_wide_blur_is_not_just_rounded():
    truth = picture("horse", 320)
    blurred = mirrored(truth, simulate.moffat(4.5))
    assert isnr(truth, blurred, unsmear.restore(blurred).image) > 1


@pytest.mark.long
def test_cma_proposes_for_many_levels_but_not_for_a_photograph():
    photograph = mirrored(picture("astronaut"), scenes.mixed_blurs(0)["Moffat"])
    assert "cma" not in {c["name"] for c in unsmear.fit(photograph).diagnostics["candidates"]}
    levels = mirrored(scenes.few_levels("camera", 8), scenes.scatter(1), None)
    assert unsmear.fit(levels).diagnostics["chosen"] == "cma"


@pytest.mark.long
def test_auto_knows_few_levels_and_a_lone_object():
    levels, lone = scenes.few_levels("camera", 2), scenes.cut_out("moon")[0]
    for truth, psf, method in [
        (levels, scenes.scatter(1), "cma"),
        (lone, scenes.geometric(), "nas-rif-enhanced"),
    ]:
        blurred = mirrored(truth, psf, None)
        result = unsmear.restore(blurred)
        assert (
            result.report.diagnostics["chosen"] == method
            and isnr(truth, blurred, result.image) > 15
        )


@pytest.mark.long
def test_simulated_stars():
    field, places, fluxes = simulate.star_field(seed=3)
    result = unsmear.restore(field)
    width, flux_error, shift = scenes.star_scores(field, result.image, places, fluxes)
    assert result.report.noise_model == "poisson" and result.report.diagnostics["chosen"] == "stars"
    assert width < 0.5 and flux_error < 0.03 and shift < 0.1


def test_hot_pixels_and_galaxies_stay_out_of_the_stars_psf():
    field = simulate.star_field(count=40)[0]
    rng = np.random.default_rng(1)
    field[tuple(rng.integers(20, 360, (2, 40)))] += 3000
    galaxies = np.zeros_like(field)
    galaxies[tuple(rng.integers(20, 360, (2, 15)))] = 2e5
    psf = unsmear.fit(field + ndimage.gaussian_filter(galaxies, (3, 5)), "stars").psf
    assert fwhm(psf) == pytest.approx((4, 4), rel=0.06)


@pytest.mark.parametrize("rotational", [False, True])
def test_beads_give_their_psf(rotational):
    rng = np.random.default_rng(0)
    points = np.zeros((48, 110, 110))
    points[rng.integers(20, 28, 9), np.repeat([20, 55, 90], 3), np.tile([20, 55, 90], 3)] = 1e5
    stack = rng.poisson(ndimage.gaussian_filter(points, (2.5, 1.4, 1.4)) + 100)
    psf = unsmear.fit(stack, "beads", rotational=rotational, iterations=1).psf
    assert fwhm(psf) == pytest.approx((5.9, 3.3, 3.3), rel=0.07)
    assert np.unravel_index(psf.argmax(), psf.shape) == tuple(n // 2 for n in psf.shape)


def test_a_files_optics_are_used(tmp_path):
    from unsmear.batch.request import Request

    metadata = {"axes": "ZYX", "Channel": {"EmissionWavelength": 520}} | {
        f"PhysicalSize{a}": 0.1 for a in "ZYX"
    }
    tifffile.imwrite(tmp_path / "a.ome.tif", np.ones((9, 9, 9), np.float32), metadata=metadata)
    xml = tifffile.tiffcomment(tmp_path / "a.ome.tif")
    lens = '<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.2" Immersion="Water"/></Instrument>'
    tifffile.tiffcomment(tmp_path / "a.ome.tif", xml.replace("<Image ", lens + "<Image ", 1))
    request = Request("optics")
    found = request.values(request.open(tmp_path / "a.ome.tif")[0])[0]
    assert found == {"numerical_aperture": 1.2, "immersion_index": 1.333, "wavelength": 520}


@pytest.mark.long
@pytest.mark.parametrize("told", [{"numerical_aperture": 1.3, "pixel_size": (0.25, 0.1, 0.1)}, {}])
def test_a_widefield_stack_with_and_without_its_optics(told):
    rng = np.random.default_rng(0)
    psf = unsmear.microscope_psf((39, 61, 61), (0.25, 0.1, 0.1), numerical_aperture=1.3)
    truth = np.zeros((40, 80, 80))
    truth[12:28] = 3000 * (
        np.abs(ndimage.gaussian_filter(rng.normal(size=(16, 80, 80)), 3)) < 0.002
    )
    stack = rng.poisson(mirrored(truth, psf, None).clip(0) + 10)
    result = unsmear.restore(stack, **told)
    before, after = (
        np.corrcoef(truth.ravel(), image.ravel())[0, 1] for image in (stack, result.image)
    )
    assert result.report.diagnostics["chosen"] == "optics" and after > before + 0.15


@pytest.mark.long
def test_the_bars_stack_blind(data):
    truth, stack = (
        tifffile.imread(data / f"microscopy/bars_{name}.tif") for name in ("actual", "data")
    )
    assert np.corrcoef(truth.ravel(), unsmear.restore(stack).image.ravel())[0, 1] > 0.87


def test_tv_beats_wiener_on_edges_and_bears_saturation_and_poisson_noise():
    psf = scenes.disk(3)
    truth, blurred = scenes.photograph(picture(size=200, shrink=2), psf, 30)
    tv, wiener = (
        isnr(truth, blurred, unsmear.restore(blurred, m, psf=psf).image) for m in ("tv", "wiener")
    )
    assert tv > wiener + 1
    lamps = truth.copy()
    lamps[20::40, 20::40] = 30_000
    clipped = np.minimum(mirrored(lamps, psf, None), 255) + 0.0
    far = ndimage.maximum_filter(lamps, 7) < 1000
    assert isnr(lamps[far], clipped[far], unsmear.restore(clipped, "tv", psf=psf).image[far]) > 3
    counts = np.random.default_rng(0).poisson(5 * mirrored(truth, psf, None))
    poisson, gaussian = (
        unsmear.restore(counts, "tv", psf=psf, noise_model=m).image for m in ("poisson", "gaussian")
    )
    assert poisson.min() >= 0 and isnr(5 * truth, counts, poisson) > max(
        3, isnr(5 * truth, counts, gaussian) - 0.3
    )


def test_sparse_blind_finds_the_size_of_a_long_blur():
    psf = scenes.streak(41, 0)
    found = unsmear.fit(mirrored(picture("astronaut"), psf), "sparse-blind").psf
    assert 1 - central(found, (3, 15)).sum() == pytest.approx(10 / 41, abs=0.1)


def test_the_report_measures_and_keeps_names_as_text(tmp_path):
    psf = scenes.gaussian(2)
    blurred = scenes.photograph(picture(size=256), psf)[1]
    right, wrong = (
        unsmear.restore(blurred, "wiener", psf=p, weight=1e-4).report
        for p in (psf, scenes.gaussian(3))
    )
    assert abs(right.quality["flux_change"]) < 0.002 and right.quality["noise_gain"] > 1
    assert right.quality["resolution_after"] < 0.8 * right.quality["resolution_before"]
    assert (
        wrong.quality["ringing"] > 3 * right.quality["ringing"]
        and wrong.quality["whiteness"] < right.quality["whiteness"]
    )
    report = unsmear.restore(blurred).report
    report.save(tmp_path / "r.html", title="<script>x</script>")
    page = (tmp_path / "r.html").read_text()
    assert (
        "<script>" not in page
        and "http" not in page.split("base64")[0]
        and page.count("data:image/png") == 5
    )
    assert all(word in page for word in ("no blur", "apex", "Carasso, A. S.", "Whiteness"))
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["quality"] == report.quality
