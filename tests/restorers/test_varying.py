"""A blur that varies across the field, or with depth."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import unsmear
from tests import fluorescence, scenes, skies
from tests.scenes import isnr
from unsmear import PsfField, simulate
from unsmear.numerics.borders import Frame
from unsmear.numerics.varying import VaryingConvolution


def widening(shape, places=None):
    """Gaussians that widen from the first corner to the last."""
    places = (np.array(shape) - 1) * (
        np.indices((2,) * len(shape)).reshape(len(shape), -1).T if places is None else places
    )
    return PsfField(
        [scenes.gaussian(1 + np.sum(at / shape) / len(shape), len(shape)) for at in places],
        places,
        shape,
    )


def plainly(field, scene):
    shares = field.weights(np.indices(scene.shape).reshape(scene.ndim, -1).T).T.reshape(
        -1, *scene.shape
    )
    return sum(
        signal.fftconvolve(scene * w, psf, "same")
        for w, psf in zip(shares, field.psfs, strict=True)
    )


@pytest.mark.parametrize(
    ("shape", "places"),
    [
        ((3000,), None),
        ((90, 70), None),
        ((1000, 820), None),
        ((20, 30, 40), None),
        ((90, 70), np.array([[0.1, 0.2], [0.9, 0.3], [0.5, 0.9]])),
    ],
)
def test_the_operator_is_right_keeps_flux_and_has_its_adjoint(shape, places):
    field, random = widening(shape, places), np.random.default_rng(0)
    frame = Frame(shape, [n // 2 for n in field.psfs.shape[1:]], repeated=True)
    blur, scene = VaryingConvolution(field, frame), random.random(shape, np.float32) ** 20
    blurred = blur(frame.pad(scene, "constant"))
    expected = plainly(field, scene)
    assert np.abs(blurred[frame.inside] - expected).max() < 0.012 * expected.max()
    assert blurred.sum(dtype=float) == pytest.approx(scene.sum(dtype=float), rel=1e-5)
    x, y = random.normal(size=(2, *frame.grid)).astype(np.float32)
    assert np.vdot(blur(x), y.astype(float)) == pytest.approx(
        np.vdot(x, blur.adjoint(y).astype(float)), rel=1e-3, abs=1e-3
    )


@pytest.fixture(scope="module")
def specimen():
    field, truth = widening((256, 256)), 3000 * simulate.specimen("filaments", (256, 256))
    image = np.random.default_rng(0).poisson(plainly(field, truth).clip(0) + 20).astype(float)
    return truth + 20, image, field


@pytest.mark.parametrize("method", ["richardson-lucy", "photon"])
def test_solvers_follow_a_field_in_tiles_and_from_a_saved_model(specimen, method, tmp_path):
    truth, image, field = specimen
    result, inner = unsmear.restore(image, method, psf=field), np.s_[12:-12, 12:-12]
    constant = unsmear.restore(image, method, psf=field.middle).image
    assert isnr(truth[inner], constant[inner], result.image[inner]) > 2
    result.model.save(tmp_path / "a.model")
    model = unsmear.Model.load(tmp_path / "a.model")
    assert np.abs(unsmear.apply(image, model, 96) - result.image).max() < 0.005 * np.ptp(image)
    assert model.psf_at((0, 0)).max() > model.psf.max() > model.psf_at((255, 255)).max()
    with pytest.raises(unsmear.UnsmearError, match="frame of 256 × 256 pixels"):
        unsmear.apply(image[:200], model)


@pytest.mark.long
def test_a_method_that_cannot_follow_says_so(specimen):
    with pytest.raises(unsmear.UnsmearError, match="A PSF that varies needs"):
        unsmear.restore(specimen[1], "wiener", psf=specimen[2])
    image = skies.varying_field()[0]
    for settings in ({"varying": False}, {"method": "wiener", "psf_from": "stars"}):
        report = unsmear.restore(image, **settings).report
        assert (
            report.verdict == "doubtful" and sum("varies across" in w for w in report.warnings) == 1
        )


@pytest.mark.parametrize(
    ("psfs", "positions", "message"),
    [
        ([np.ones((3, 3))] * 2, [[0, 0]], "one position for each"),
        ([np.ones((3, 3))] * 2, [[0, 0], [0, 0]], "no two the same"),
        ([np.ones((3, 3)), np.ones(3)], [[0, 0], [1, 1]], "same 1, 2 or 3 axes"),
        ([np.zeros((3, 3))], [[0, 0]], "no light"),
    ],
)
def test_a_bad_field_is_refused(psfs, positions, message):
    with pytest.raises(unsmear.UnsmearError, match=message):
        PsfField(psfs, positions)


@pytest.mark.long
def test_a_field_comes_from_files_a_recipe_and_its_own_saved_grid(cli):
    for number, sigma in enumerate((1, 2)):
        tifffile.imwrite(f"p{number}.tif", scenes.gaussian(sigma))
    table = {"files": ["p0.tif", "p1.tif"], "positions": [[0, 0], [140, 0]]}
    Path("field.json").write_text(json.dumps(table))
    line = "restore in.tif -m richardson-lucy -p iterations=5"
    for grid in ("grid.fits", "grid.tif"):
        assert (
            "across the field"
            in cli(
                f"{line} -o a.npy --overwrite --psf field.json --save-psf {grid} --report r.html"
            )[1]
        )
        assert cli(f"{line} -o b.npy --overwrite --psf {grid}")[0] == 0
        np.testing.assert_allclose(np.load("b.npy"), np.load("a.npy"), rtol=1e-3)
    assert "How the PSF varies" in Path("r.html").read_text()
    recipe = 'version = 1\ninputs = "in.tif"\nmethod = "richardson-lucy"\n'
    recipe += '[output]\nfolder = "out"\n[parameters]\niterations = 5\n'
    Path("r.toml").write_text(
        recipe + "psf = {{ files = {files}, positions = {positions} }}".format(**table)
    )
    assert cli("run r.toml")[0] == 0 and np.array_equal(
        tifffile.imread("out/in.tif"), np.load("a.npy")
    )


@pytest.mark.parametrize(("size", "count"), [(384, 200), (384, 30), (1300, 700)])
@pytest.mark.long
def test_the_corners_come_out_as_sharp_and_round_as_the_middle(size, count):
    image, places, fluxes = skies.varying_field(size, count)
    result = unsmear.restore(image)
    middle, corners = skies.shares(result.image, places, fluxes)
    assert middle > 0.6 and corners > 0.9 * middle and result.report.verdict == "restored"
    assert result.model.psf_at((0, 0)).max() == pytest.approx(
        skies.star(np.zeros(2), 7, 4.5), rel=0.2
    )


@pytest.mark.long
def test_a_constant_blur_is_not_taken_to_vary():
    assert unsmear.fit(skies.observed("deep-field").image, "stars").psf_field is None


@pytest.mark.long
def test_beads_that_widen_across_the_field():
    random, scene = np.random.default_rng(0), np.zeros((21, 240, 240))
    places = 16 + 26 * np.indices((9, 9)).reshape(2, -1) + random.integers(-2, 3, (2, 81))
    scene[10, *places] = random.uniform(2e4, 6e4, 81)
    spot = np.pad([[[1.0]]], 9)
    field = PsfField(
        [ndimage.gaussian_filter(spot, (1.6, s, s)) for s in (1.1, 2)], [[0, 0], [0, 239]]
    )
    image = random.poisson(plainly(field, scene).clip(0) + 10).astype(float)
    model = unsmear.fit(image, "beads", iterations=2)
    for x in (20, 220):
        assert model.psf_at((10, 120, x)).max() == pytest.approx(
            field.at((10, 120, x)).max(), rel=0.25
        )


@pytest.mark.long
def test_aberration_that_grows_with_depth():
    seen, _ = fluorescence.aberrated((-1.0, 0.0), "widefield", (36, 48, 48), vectorial=False)
    result = unsmear.restore(seen.image, **fluorescence.optics("widefield", 3))
    assert result.report.diagnostics["aberrations"] == pytest.approx((-1, 0), abs=0.25)
    constant = unsmear.restore(seen.image, psf=seen.psf).image
    assert isnr(seen.truth, constant, result.image) > 4
    assert (result.image - 100).sum() == pytest.approx((seen.image - 100).sum(), rel=0.03)


@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.long
def test_depth_from_the_refractive_indices_in_either_direction(flipped):
    optics = fluorescence.optics("confocal", 3) | {"immersion_index": 1.515, "sample_index": 1.33}
    lens, depths = {k: v for k, v in optics.items() if k != "pixel_size"}, np.linspace(0, 7.8, 5)
    psfs = [
        unsmear.microscope_psf((25, 25, 25), fluorescence.VOXEL, depth=d, **lens) for d in depths
    ]
    light = plainly(
        PsfField(psfs[:: -1 if flipped else 1], depths / 0.2),
        simulate.specimen("puncta", (40, 40, 40)),
    )
    image = np.random.default_rng(0).poisson(light.clip(0) * 1000 / light.max() + 2)
    ends = unsmear.fit(image, "optics", iterations=1, **optics).diagnostics["depths"]
    assert ends == pytest.approx((7.8, 0) if flipped else (0, 7.8))
