import numpy as np
import pytest
from scipy import fft

from tests import scenes
from unsmear import UnsmearError, simulate
from unsmear.psf.levy import Levy
from unsmear.psf.measure import central, fwhm
from unsmear.psf.prepare import prepare_psf

PSF = scenes.gaussian(2)


def framed(shift=(0, 0), size=200):
    frame = np.zeros((size, size))
    frame[size // 2 - 8 : size // 2 + 9, size // 2 - 8 : size // 2 + 9] = PSF
    return np.roll(frame, shift, (0, 1))


@pytest.mark.parametrize(
    "given",
    [
        PSF * 6e4,
        PSF + 0.2 * PSF.max(),
        np.pad(PSF, (1, 0)),
        framed((37, -52)),
        framed((2, -3)),
        fft.ifftshift(framed()),
        framed((20, 9)) * 1e5 + 100,
        np.random.default_rng(0).normal(framed((20, 9)) * 1e5 + 100, 3),
        PSF[None],
    ],
    ids=[
        "scaled",
        "background",
        "even",
        "off-centre",
        "near-centre",
        "corner",
        "offset",
        "noisy",
        "extra-axis",
    ],
)
def test_a_psf_as_users_have_it_comes_out_clean(given):
    psf, _ = prepare_psf(given, 2)
    assert psf.sum() == pytest.approx(1)
    assert np.abs(central(psf, (6, 6)) - central(PSF, (6, 6))).max() < 0.02 * PSF.max()


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((9, 9)),
        scenes.disk(5),
        scenes.streak(11),
        np.exp(-scenes.squared_radius(4) / 18),
        np.outer(*[0.7 ** np.abs(np.arange(-11, 12))] * 2),
        simulate.moffat(4),
        np.pad(np.tril(np.ones((5, 5))), 10),
        np.ones((4, 4)),
    ],
)
def test_a_deliberate_kernel_is_left_as_it_is(psf):
    prepared, notes = prepare_psf(psf, 2)
    np.testing.assert_allclose(prepared, psf / psf.sum())
    assert notes == []


@pytest.mark.parametrize(
    ("psf", "message"),
    [(np.zeros((5, 5)), "all zeros"), (-PSF, "no positive"), (np.ones((3, 3, 3)), "3 axes")],
)
def test_an_unusable_psf_is_refused(psf, message):
    with pytest.raises(UnsmearError, match=message):
        prepare_psf(psf, 2)


def test_width_of_a_gaussian():
    assert fwhm(scenes.gaussian(3)) == pytest.approx((7.06, 7.06), abs=0.05)


def test_levy_follows_the_paper_on_its_grid_and_keeps_its_width_on_others():
    blur = Levy.from_paper(0.009, 0.75)
    np.testing.assert_allclose(
        blur.transfer((512, 512))[0, :5], np.exp(-0.009 * np.arange(5) ** 1.5)
    )
    np.testing.assert_allclose(blur.transfer((128, 128))[0], blur.transfer((512, 512))[0, ::4])
    assert blur.to_paper() == [pytest.approx((0.009, 0.75))]


def test_levy_includes_the_gaussian_and_the_lorentzian():
    np.testing.assert_allclose(
        central(Levy(((2**0.5, 1.0),)).kernel(), (4, 4)), central(PSF, (4, 4)), 0.01
    )
    lorentzian = central(Levy(((3.0, 0.5),)).kernel(), (8, 8))
    np.testing.assert_allclose(
        lorentzian / lorentzian.max(), (1 + scenes.squared_radius(8) / 9) ** -1.5, 0.01
    )


def test_levy_blurs_cascade_and_take_fractional_powers():
    first, second, shape = Levy(((2.0, 0.6),)), Levy(((1.0, 0.9),)), (32, 32)
    both = first.transfer(shape) * second.transfer(shape)
    np.testing.assert_allclose(((first * second) ** 0.3).transfer(shape), both**0.3)
