"""Exposures become one image."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from scipy import ndimage

import unsmear
from tests import scenes
from tests.series import PSF, SKY, Night, decibels, noise_ratio, recorded, summed
from unsmear import simulate
from unsmear.frames.stars import Stars
from unsmear.io import open_image
from unsmear.measure.spots import fwhm_of
from unsmear.numerics.interpolation import SINC
from unsmear.simulate.frames import Field

INNER = (..., slice(14, -14), slice(14, -14))


@pytest.fixture(scope="module")
def night():
    return Night.of("galaxy", 128, 8, seeing=(2.5, 5.5))


@pytest.fixture(scope="module")
def combined(night):
    return summed(night.frames)


def found(combined, name):
    return np.array([getattr(entry, name) for entry in combined.account.entries])


def header_at(size, shift=(0, 0)):
    sky = WCS(naxis=2)
    sky.wcs.ctype, sky.wcs.crval, sky.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [80, 20], [-3e-4, 3e-4]
    sky.wcs.crpix = size / 2 + np.flip(shift)
    return sky.to_header()


def test_stars_register_frames_to_a_twentieth_of_a_pixel_through_a_meridian_flip(night, combined):
    assert np.abs(found(combined, "shift") - night.shifts).max() < 0.05
    assert np.abs((found(combined, "rotation") - night.turns + 180) % 360 - 180).max() < 0.05
    assert any("meridian flip" in note for note in combined.account.notes)


def test_each_frame_has_its_own_width_transparency_and_weight(night, combined):
    assert found(combined, "width") == pytest.approx(night.widths, rel=0.1)
    assert found(combined, "transparency") == pytest.approx(night.transparencies, rel=0.01)
    best = night.transparencies**2 / found(combined, "sky")
    assert found(combined, "weight") == pytest.approx(best / best.sum(), rel=0.12)


def test_rays_and_trails_are_left_out_and_clean_frames_keep_their_pixels(night, combined):
    clean = summed(night.clean)
    assert found(clean, "rejected_pixels").sum() < 1e-3 * night.clean.size
    assert (found(combined, "rejected_pixels") >= 9).all()
    noise = np.sqrt(ndimage.maximum_filter(clean.image.data, 5) / 4)
    left = np.abs((combined.image.data - clean.image.data) / noise)[INNER]
    assert np.count_nonzero(left[clean.image.data[INNER] < 3 * SKY] > 6) <= 3


def test_the_sum_is_sharper_than_the_mean_and_has_about_its_noise():
    night = Night.of("stars", 128, 8)
    image, mean = summed(night.frames).image.data, night.clean.mean(axis=0)
    assert fwhm_of(Stars.of(image, None).seeing()) < 0.93 * fwhm_of(Stars.of(mean, None).seeing())
    sky = (ndimage.maximum_filter(mean, 9) < SKY + 30)[INNER]
    for lag in (1, 3):
        noise = (image - np.roll(image, lag, 1))[INNER][sky].std() / 2**0.5
        assert 0.9 < noise / (SKY / 8) ** 0.5 < 2


def test_a_nebula_with_no_stars_is_registered_by_itself():
    field, random = Field.of("nebula", 112, 0, 6000), np.random.default_rng(0)
    moves = [((0, 0), 0), ((3.3, -5.6), 0), ((-2.5, 1.2), 180.5), ((6.1, 0.4), 37)]
    result = summed([random.poisson(field.seen(3, *move) + SKY) for move in moves])
    assert np.abs(found(result, "shift") - [shift for shift, _ in moves]).max() < 0.05
    assert found(result, "rotation") % 360 == pytest.approx([turn for _, turn in moves], abs=0.1)


def test_frames_that_show_nothing_are_registered_by_their_coordinates(tmp_path):
    random, shifts = np.random.default_rng(0), [(0, 0), (2.5, -7), (-4, 3.25)]
    for number, shift in enumerate(shifts):
        fits.writeto(
            tmp_path / f"{number}.fits", random.normal(SKY, 9, (96, 96)), header_at(96, shift)
        )
    result = summed(tmp_path)
    assert found(result, "shift") == pytest.approx(np.array(shifts), abs=0.01)
    assert not result.account.warnings
    assert summed(random.normal(SKY, 9, (3, 96, 96))).account.warnings


@pytest.mark.long
def test_bad_frames_are_named_and_spoil_nothing(tmp_path, night):
    random, good = np.random.default_rng(0), night.frames[:5]
    bad = {
        "0 elsewhere": (Night.of("nebula", 128, 3, seed=5).frames[0], "another field"),
        "blank": (np.zeros((128, 128)), "blank"),
        "cloud": (random.poisson(0.04 * night.field.seen(4) + SKY), "usual light"),
        "small": (good[0][:100], "100 × 128"),
        "cut": (good[0], "cut.fits"),
    }
    for name, pixels in [*enumerate(good, 1), *((name, one) for name, (one, _) in bad.items())]:
        fits.writeto(tmp_path / f"{name}.fits", np.float32(pixels))
    (tmp_path / "cut.fits").write_bytes((tmp_path / "cut.fits").read_bytes()[:30_000])
    result = summed(tmp_path)
    reasons = {entry.name: entry.left_out for entry in result.account.entries if entry.left_out}
    assert reasons.keys() == {f"{name}.fits" for name in bad}
    assert all(words in reasons[f"{name}.fits"] for name, (_, words) in bad.items())
    assert result.image.data == pytest.approx(summed(good).image.data, abs=0.1)


def test_a_pixel_that_no_frame_has_stays_unknown_and_others_are_filled(night):
    frames = night.clean[:4].copy()
    frames[:, 40, 40], frames[1, 60:70, 20:30] = np.nan, np.nan
    image = summed(frames, register=False).image.data
    assert np.argwhere(np.isnan(image)).tolist() == [[40, 40]]
    assert image[60:70, 20:30].mean() == pytest.approx(frames[0, 60:70, 20:30].mean(), rel=0.03)


def test_a_saturated_star_gets_no_dark_ring():
    field, random = Field.of("stars", 96, 20), np.random.default_rng(0)
    field.places[0], field.fluxes[0] = (48, 48), 3e7
    shifts = random.uniform(-3, 3, (5, 2))
    frames = [random.poisson(field.seen(2.5 + n / 2, at) + SKY) for n, at in enumerate(shifts)]
    image = summed(np.minimum(frames, 30_000)).image
    assert image.data.min() > SKY - 5 * SKY**0.5
    assert image.camera["saturation"] == pytest.approx(27_000, rel=0.1)


def test_a_mosaic_keeps_its_colours_through_odd_shifts_and_a_flip():
    field, random = Field.of("nebula", 128, 30), np.random.default_rng(0)
    filters = np.tile([[0.5, 1], [1, 0.25]], (64, 64))
    moves = [((0, 0), 0), ((1, 3), 0), ((-2.4, 1), 180), ((3, 0.5), 180)]
    result = summed([random.poisson(filters * (field.seen(5, *move) + SKY)) for move in moves])
    truth = filters * (field.seen(5) + SKY)
    assert result.mosaic
    assert ((result.image.data - truth) / np.sqrt(truth / 4))[INNER].std() < 1.25


@pytest.mark.long
def test_a_finer_grid_separates_a_pair_that_no_frame_does_and_keeps_the_coordinates(tmp_path):
    field, random = Field.of("stars", 96, 30, seed=1), np.random.default_rng(0)
    field.places[:2], field.fluxes[:2] = [(31.75, 31.75), (31.75, 33.25)], 5e4
    shifts = random.uniform(-2, 2, (12, 2)) * (np.arange(12) > 0)[:, None]
    for number, shift in enumerate(shifts):
        frame = random.poisson(field.seen(1.1, shift) + SKY).astype(np.float32)
        left, between, right = frame[round(31.75 + shift[0]), round(31.5 + shift[1]) :][:3]
        assert between > 0.8 * min(left, right)
        fits.writeto(tmp_path / f"{number:02}.fits", frame, header_at(96, shift))
    image = summed(tmp_path, scale=2).image
    left, *between, right = unsmear.combine(tmp_path, scale=2).image[64, 64:68]
    assert max(between) < 0.5 * min(left, right)
    assert (image.data[40:90, 40:90] - SKY).sum() / 4 == pytest.approx(
        field.seen(1.1)[20:45, 20:45].sum(), rel=0.02
    )
    fine, coarse = WCS(image.headers["fits"].header), WCS(header_at(96))
    assert fine.pixel_to_world(20.5, 100.5).separation(coarse.pixel_to_world(10, 50)).arcsec < 1e-3


def test_repeated_stacks_are_registered_along_all_three_axes():
    scene, psf = (
        simulate.specimen("puncta", (20, 56, 56), crowding=3),
        scenes.unit(np.ones((3, 3, 3))),
    )
    shifts = [(0, 0, 0), (1.5, 2.3, -1.2), (-1, 0.5, 3)]
    blurred = ndimage.gaussian_filter(scene, 1.2)
    stacks = recorded(
        [ndimage.shift(blurred, at, mode="mirror").clip(0) for at in shifts], psf, 300
    )[0]
    result = summed(stacks)
    assert result.image.axes == "ZYX"
    assert found(result, "shift") == pytest.approx(np.array(shifts), abs=0.25)


def test_two_views_with_their_own_psfs_beat_either_and_their_mean():
    scene, point = simulate.specimen("filaments", (128, 128)), np.pad([[1.0]], 14)
    psfs = [ndimage.gaussian_filter(point, sigmas) for sigmas in ((1.2, 4), (4, 1.2))]
    truth = 3000 * scene + 20
    views = np.random.default_rng(0).poisson([ndimage.convolve(truth, psf) for psf in psfs])
    both = unsmear.combine(list(views), "photon", psf=psfs)
    rivals = [(views[0], psfs[0]), (views.mean(axis=0), np.mean(psfs, axis=0))]
    best = max(decibels(truth, unsmear.restore(x, "photon", psf=p).image, INNER) for x, p in rivals)
    assert both.report.diagnostics["combined"] == 2
    assert decibels(truth, both.image, INNER) > best + 0.1


@pytest.mark.long
def test_colours_and_channels_keep_their_axes(night):
    frames = night.clean[:3, ..., None] * np.float32([1, 0.5, 0.25])
    image = summed(frames).image
    assert image.axes == "YXS"
    assert image.data[..., 2] == pytest.approx(image.data[..., 0] / 4, rel=1e-3)
    assert summed(np.moveaxis(frames, -1, 0), "CTYX").image.shape == (3, 128, 128)


def test_spreading_is_the_adjoint_of_sampling():
    random = np.random.default_rng(0)
    plane, places, values = (
        random.random((9, 11)),
        random.uniform(-2, 12, (2, 50)),
        random.random(50),
    )
    spread = SINC.spread(values, places, plane.shape)
    assert SINC.sample(plane, places) @ values == pytest.approx(np.vdot(spread, plane), rel=1e-5)


@pytest.mark.parametrize(
    ("frames", "options", "words"),
    [
        ([], {}, "no frame"),
        (np.ones((1, 32, 32)), {}, "only one frame"),
        (np.ones((3, 32, 32)), {}, "blank"),
        (np.ones((3, 8, 8)), {}, "too small"),
        (7, {}, "must be an array"),
        ("nowhere.fits", {}, "nowhere.fits"),
        (np.ones((3, 32, 32)), {"scale": 1.5}, "whole number"),
        (np.ones((3, 32, 32)), {"psf": [PSF, PSF]}, "3 frames and 2 PSFs"),
        (np.ones((3, 32, 32)), {"wieght": 1}, "wieght"),
        (np.ones((3, 32, 32)), {"together": True}, "together"),
    ],
)
def test_what_cannot_be_combined_is_refused_in_words(frames, options, words):
    with pytest.raises(unsmear.UnsmearError, match=words):
        unsmear.combine(frames, **options)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["galaxy", "nebula"])
def test_raw_frames_beat_the_restored_mean_of_clean_ones_and_keep_the_stars_flux(kind):
    night = Night.of(kind, 256, 16)
    result = unsmear.combine(night.frames)
    assert result.report.verdict == "restored"
    assert night.gain(result.image) > 0.5
    assert abs(night.flux_error(result.image)) < 0.01


@pytest.mark.long
def test_real_exposures_lose_their_noise_and_keep_their_stars_narrow(data):
    result = summed(data / "frames/exposures")
    image, first = result.image.data, open_image(data / "frames/exposures/00.fits").read()
    assert result.account.used == 12
    assert noise_ratio(first, image) > 0.88 * 12**0.5
    assert image[40:-40, 40:-40].min() > np.nanmedian(image) - 10  # no holes beside bright stars
    assert fwhm_of(Stars.of(image, None).seeing()) <= np.median(found(result, "width"))
