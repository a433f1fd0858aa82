import numpy as np
import pytest

import unsmear
from unsmear import simulate
from unsmear.psf.measure import fwhm
from unsmear.simulate.cells import STAINS, Cells


@pytest.mark.parametrize(
    ("kind", "shape"),
    [(kind, (60, 70)) for kind in simulate.SPECIMENS + simulate.SKIES]
    + [(kind, (10, 40, 40)) for kind in simulate.SPECIMENS],
)
def test_a_scene_is_light_with_structure_that_follows_its_seed(kind, shape):
    psf = np.ones((3,) * len(shape)) / 3 ** len(shape)
    first, again, other = (simulate.observe(kind, shape, psf, seed=seed) for seed in (1, 1, 2))
    assert first.image.shape == first.truth.shape == shape and first.truth.min() > 100
    assert np.array_equal(first.image, again.image) and not np.allclose(first.truth, other.truth)
    assert np.corrcoef(first.truth.ravel(), first.image.ravel())[0, 1] > 0.4


@pytest.mark.parametrize("stain", STAINS)
def test_a_stain_lies_in_its_own_part_of_the_cells(stain):
    random = np.random.default_rng(1)
    fields = (Cells.random((96, 96), 0.6, random) for _ in range(20))
    cells = next(one for one in fields if np.mean(one.depth < -1.5) > 0.2)
    dye = cells.stained(stain, 0, 0, random)
    nuclei, rims = cells.nuclear > 1, abs(cells.depth) < 0.5
    places = {"chromatin": (nuclei, ~nuclei), "junctions": (rims, ~rims)}
    places["mitochondria"] = (cells.depth > 0) & (cells.nuclear < 0), nuclei
    bright, dark = places.get(stain, (cells.depth > 0, cells.depth < -1.5))
    assert dye.min() >= 0 and dye[bright].mean() > 3 * dye[dark].mean()


def test_light_from_beyond_the_frame_blurs_into_it():
    scene = np.zeros((20, 20))
    scene[1, 10] = 25
    sharp, blurred = simulate.blur(scene, np.ones((5, 5)) / 25)
    assert not sharp.any() and blurred[0, 8] == pytest.approx(1)


def test_the_cameras_noise_follows_its_settings():
    flat, sharp = np.ones((300, 300)), np.ones((1, 1))
    image = simulate.Camera(50, gain=3, read_noise=10, offset=200).record(flat, sharp).image
    assert image.mean() == pytest.approx(200 + 3 * 50, rel=0.002)
    assert image.var() == pytest.approx(9 * 50 + 100, rel=0.02)
    assert simulate.Camera(saturation=255).record(flat, sharp).image.max() == 255


def test_a_misspelt_scene_is_named():
    with pytest.raises(unsmear.UnsmearError, match="Did you mean 'nuclei'"):
        simulate.observe("nucleus", (9, 9), np.ones((1, 1)))


def test_a_draw_s_repeats_share_all_but_their_noise():
    first, again, other = (simulate.draw("fluorescence", 3, (64, 64), repeat=n) for n in (0, 0, 1))
    np.testing.assert_array_equal(first.image, again.image)
    assert first.fault == other.fault and np.array_equal(first.psf, other.psf)
    assert not np.array_equal(first.image, other.image)


@pytest.mark.parametrize("fault", simulate.FAULTS)
def test_the_truth_and_the_psf_follow_a_fault(fault):
    seen = simulate.observe("filaments", (96, 96), simulate.moffat(4.0), simulate.Camera(3000))
    spoilt = simulate.spoil(seen, fault, 1)
    truth, light = simulate.blur(
        np.pad(spoilt.truth, len(spoilt.psf) // 2, "symmetric"), spoilt.psf
    )
    inner = np.s_[16:-16, 16:-16]
    assert np.corrcoef(light[inner].ravel(), spoilt.image[inner].ravel())[0, 1] > 0.98
    assert spoilt.psf.sum() == pytest.approx(1, abs=1e-3) and truth.shape == seen.image.shape


def test_a_perfect_lens_has_airy_s_width_and_a_worn_one_a_lower_peak():
    perfect = simulate.Lens().psf((61, 61), (0.02, 0.02))
    worn = simulate.Lens(aberrations={"coma x": 0.5}, apodisation=1).psf((61, 61), (0.02, 0.02))
    assert 0.02 * fwhm(perfect)[0] == pytest.approx(0.514 * 0.52 / 1.3, rel=0.02)
    assert worn.max() < 0.9 * perfect.max()
