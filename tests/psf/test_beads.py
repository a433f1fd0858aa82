"""A PSF from beads, against a lens that shares no code with the fit."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage, signal

import unsmear
import unsmear.io
from tests import fluorescence, real_lenses
from tests.scenes import isnr
from unsmear import simulate
from unsmear.psf.bead_stack import without_bead
from unsmear.psf.measure import central, fwhm
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.bead_psf import psf_from_beads

VOXEL, ERRORS = (0.3, 0.13, 0.13), {"astigmatism": 0.25, "coma x": -0.2, "spherical": 0.15}
LENS = simulate.Lens(0.85, 0.52, 1.0, aberrations=ERRORS)
OPTICS = "--pixel-size 0.3,0.13,0.13 -p numerical_aperture=0.85 -p wavelength=520"


@cache
def beads():
    """Four beads that lie between the voxels, with 2000 photons in the brightest."""
    psf, random, stack = LENS.psf((19, 41, 41), VOXEL), np.random.default_rng(0), []
    for _ in range(4):
        stack.append(ndimage.shift(psf, random.uniform(-0.5, 0.5, 3), mode="nearest").clip(0))
    light = np.block([stack[:2], stack[2:]])
    return random.poisson(2000 * light / light.max()) + random.normal(100, 2, light.shape)


def test_the_mean_has_the_widths_and_the_haze():
    found, true = psf_from_beads(beads(), None, {}), LENS.psf((19, 41, 41), VOXEL)
    assert len(found.beads) >= 3 and fwhm(found.psf) == pytest.approx(fwhm(true), rel=0.08)
    planes, middle = found.psf.sum(axis=(1, 2)), len(found.psf) // 2
    assert planes[middle - 4] / planes[middle] == pytest.approx(1, abs=0.15)


@pytest.mark.long
def test_the_pupil_names_the_aberrations_and_serves_another_voxel_and_wavelength():
    asked = {"numerical_aperture": 0.85, "wavelength": 520, "to_wavelength": 600}
    grid = (15, 41, 41), (0.2, 0.08, 0.08)
    found = psf_from_beads(beads(), VOXEL, asked, *grid)
    expected = dict.fromkeys(found.pupil.aberrations, 0) | ERRORS
    assert found.pupil.aberrations == pytest.approx(expected, abs=0.05)
    redder = simulate.Lens(0.85, 0.6, 1.0, aberrations={k: v * 52 / 60 for k, v in ERRORS.items()})
    assert fwhm(found.psf) == pytest.approx(fwhm(redder.psf(*grid)), rel=0.08)


def test_beads_that_are_a_little_saturated_serve_with_a_note_and_worse_ones_do_not():
    found = psf_from_beads(np.minimum(beads(), 1200), None, {})
    assert "saturated" in found.notes[0] and not psf_from_beads(beads(), None, {}).notes
    assert fwhm(found.psf) == pytest.approx(fwhm(LENS.psf((19, 41, 41), VOXEL)), rel=0.4)
    with pytest.raises(unsmear.UnsmearError, match="unsaturated"):
        psf_from_beads(np.minimum(beads(), 300), None, {})


@pytest.mark.parametrize("modality", ["widefield", "confocal"])
def test_a_dim_raw_bead_is_centred_and_keeps_its_haze_but_not_its_noise(modality):
    true = fluorescence.psf(modality, 3)
    light = np.pad(true, [(0, 0), (22, 18), (20, 20)])
    psf, notes = prepare_psf(simulate.Camera(300).count(light, light, true).image, 3)
    assert "background" in notes[0] and "(0, 2, 0)" in notes[1]
    core, wanted = (central(one, (1, 2, 2)) for one in (psf, true))
    assert np.abs(core - wanted).sum() < 0.15 * wanted.sum()


def test_the_beads_own_size_is_taken_out():
    psf = LENS.psf((45, 41, 41), (0.05, 0.05, 0.05))
    z, y, x = np.ogrid[-4:5, -4:5, -4:5]
    seen = signal.fftconvolve(psf, z**2 + y**2 + x**2 <= 3.2**2, "same")
    assert fwhm(seen)[1] > 1.08 * fwhm(psf)[1]
    assert fwhm(without_bead(seen, (6.4,) * 3)) == pytest.approx(fwhm(psf), rel=0.05)


@pytest.mark.long
def test_the_command_writes_the_psf_and_its_report(cli):
    tifffile.imwrite("beads.tif", beads().astype(np.uint16))
    status, said, _ = cli(f"psf beads.tif -o p.ome.tif {OPTICS} -p bead_size=0.1")
    assert status == 0 and "Theory" in said and "astigmatism +0.2" in said
    written = unsmear.io.open_image("p.ome.tif")
    assert written.pixel_size["Z"] == 0.3 and written.read().sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("beads.tif -o beads.tif --overwrite", "another file"),
        ("in.tif -o p.tif", "one stack"),
        ("blank.tif -o p.tif", "No isolated"),
        ("beads.tif -o p.tif -p bead_size=0.1", "pixel size"),
        ("beads.tif -o p.tif -p fitted=true", "numerical_aperture"),
        (f"beads.tif -o p.tif {OPTICS} -p bead_size=4", "wider than these"),
        ("-o p.tif", "--pixel-size"),
    ],
)
def test_bad_requests_are_named(cli, line, cause):
    tifffile.imwrite("beads.tif", beads()[:, :41, :41].astype(np.uint16))
    tifffile.imwrite("blank.tif", np.full((9, 20, 20), 100, np.uint16))
    status, _, error = cli(f"psf {line}")
    assert status and cause in error and not Path("p.tif").exists()


@pytest.mark.long
def test_a_raw_bead_serves_nearly_as_well_as_its_clean_psf(data):
    name = real_lenses.BEADS[0]
    seen = real_lenses.observed(data, name, "filaments")
    raw = unsmear.restore(seen.image, "beads", reference=real_lenses.raw_bead(data, name))
    clean = unsmear.restore(seen.image, psf=seen.psf)
    assert isnr(seen.truth, clean.image, raw.image) > -0.5


@pytest.mark.long
def test_a_raw_bead_given_as_the_psf_is_as_good_and_says_how_far_it_moves_the_result(data):
    name = real_lenses.BEADS[0]
    seen = real_lenses.observed(data, name, "puncta", exact=False)
    raw = unsmear.restore(seen.image, psf=real_lenses.raw_bead(data, name))
    assert isnr(seen.truth, unsmear.restore(seen.image, psf=seen.psf).image, raw.image) > -0.5
    assert any("0.4 voxels" in note for note in raw.report.notes)
