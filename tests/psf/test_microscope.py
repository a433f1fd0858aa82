"""Microscope PSFs against published formulas."""

import numpy as np
import pytest
import tifffile
from scipy import special

import unsmear
import unsmear.io
from unsmear.psf.measure import fwhm

COLOUR, INDEX = 0.52, 1.333


def widths(aperture=0.8, **optics):
    """(axial, lateral) FWHM in µm."""
    sizes = np.array([0.04, 0.012, 0.012])
    optics = {"wavelength": 1000 * COLOUR, "immersion_index": INDEX} | optics
    psf = unsmear.microscope_psf((161, 61, 61), sizes, numerical_aperture=aperture, **optics)
    return (fwhm(psf) * sizes)[:2]


def axial(colour, aperture=0.8):
    return colour / (INDEX - np.sqrt(INDEX**2 - aperture**2))


def test_a_low_aperture_gives_airys_pattern():
    psf = unsmear.microscope_psf((61, 61), 0.1, numerical_aperture=0.2, wavelength=500)
    x = 2 * np.pi * 0.2 / 0.5 * 0.1 * np.arange(1, 30)
    airy = (2 * special.j1(x) / x) ** 2
    np.testing.assert_allclose(psf[30, 31:60] / psf[30, 30], airy, atol=0.015)


def test_widefield_and_confocal_widths_are_those_of_wilson_2011():
    assert widths() == pytest.approx((0.88 * axial(COLOUR), 0.51 * COLOUR / 0.8), rel=0.05)
    closed = widths(modality="confocal", pinhole=0.05, excitation=520)
    assert closed == pytest.approx((0.64 * axial(COLOUR), 0.37 * COLOUR / 0.8), rel=0.05)
    usual, wide_open = (widths(pinhole=size, excitation=520) for size in (1, 20))
    assert (closed < usual).all() and wide_open == pytest.approx(widths(), rel=0.02)


def test_two_photon_widths_are_those_of_zipfel_2003():
    radii = 0.532 * axial(0.9), 0.325 * 0.9 / 0.8**0.91
    expected = np.multiply(radii, 2 * np.sqrt(np.log(2) / 2))
    assert widths(modality="two-photon", excitation=900) == pytest.approx(expected, rel=0.06)


def test_a_sted_spot_narrows_by_the_root_of_its_depletion():
    assert widths(modality="sted", depletion=0) == pytest.approx(widths(modality="confocal"))
    (deep, weak), (_, strong) = (widths(modality="sted", depletion=d) for d in (4, 16))
    plain = widths(modality="confocal")
    assert deep == pytest.approx(plain[0], rel=0.1)
    # One over the square of the width grows in proportion to the depletion (Harke et al. 2008).
    assert strong**-2 - plain[1] ** -2 == pytest.approx(4 * (weak**-2 - plain[1] ** -2), rel=0.3)


def test_reassignment_is_as_sharp_as_a_closed_pinhole_and_as_deep_as_an_open_one():
    deep, across = widths(modality="ism", excitation=520)
    assert across == pytest.approx(widths(pinhole=0.05, excitation=520)[1], rel=0.1)
    assert deep == pytest.approx(widths(pinhole=1.25, excitation=520)[0], rel=0.2)


def test_polarisation_widens_a_high_aperture_and_depth_lengthens_it():
    oil = {"aperture": 1.4, "immersion_index": 1.515}
    assert 1.08 < widths(**oil)[1] / widths(**oil, vectorial=False)[1] < 1.25
    assert widths(**oil, sample_index=1.33, depth=20)[0] > 1.3 * widths(**oil)[0]


def test_sectioning_falls_from_confocal_through_the_disc_to_widefield():
    def far_light(modality):
        voxel = (0.4, 0.08, 0.08)
        psf = unsmear.microscope_psf(
            (9, 121, 121), voxel, numerical_aperture=1.3, modality=modality
        )
        return psf[0].sum() / psf[4].sum()

    shares = [far_light(m) for m in ("confocal", "spinning-disc", "widefield")]
    assert shares == sorted(shares) and shares[1] < 0.2 and shares[2] > 0.8
    assert widths(0.3, modality="light-sheet", sheet=1.0)[0] == pytest.approx(1.0, rel=0.03)


def test_a_large_pixel_gathers_the_light_of_small_ones():
    fine = unsmear.microscope_psf((77, 77), 0.05, numerical_aperture=1.2)
    coarse = unsmear.microscope_psf((11, 11), 0.35, numerical_aperture=1.2)
    np.testing.assert_allclose(coarse, fine.reshape(11, 7, 11, 7).sum((1, 3)), atol=0.004)


def test_the_command_writes_a_calibrated_psf(cli):
    line = "psf -o p.ome.tif --pixel-size 0.2,0.065,0.065 --shape 9,21,21 -p numerical_aperture=1.3"
    assert cli(line)[0] == 0
    expected = unsmear.microscope_psf((9, 21, 21), (0.2, 0.065, 0.065), numerical_aperture=1.3)
    np.testing.assert_allclose(tifffile.imread("p.ome.tif"), expected, rtol=1e-5)
    assert unsmear.io.open_image("p.ome.tif").pixel_size == {"Z": 0.2, "Y": 0.065, "X": 0.065}
    assert "--overwrite" in cli(line)[2]


@pytest.mark.parametrize(
    ("shape", "size", "optics", "cause"),
    [
        ((9, 9), 0.1, {}, "numerical_aperture"),
        ((9,), 0.1, {"numerical_aperture": 1}, "two or three"),
        ((9, 9), -1, {"numerical_aperture": 1}, "positive"),
        ((63, 63), 65, {"numerical_aperture": 1}, "in µm"),
        ((9, 9), 0.1, {"numerical_aperture": 1, "modality": "storm"}, "modality"),
    ],
)
def test_bad_optics_are_named(shape, size, optics, cause):
    with pytest.raises(unsmear.UnsmearError, match=cause):
        unsmear.microscope_psf(shape, size, **optics)
