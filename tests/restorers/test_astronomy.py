"""The sky, simulated and real."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from photutils.aperture import CircularAperture
from scipy import ndimage, spatial

import unsmear
from tests import scenes, skies
from unsmear.io import open_image

SKY_WCS = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CDELT1": -2e-4,
    "CDELT2": 2e-4,
    "CRVAL1": 80.0,
}


@pytest.mark.parametrize(("kind", "floor"), [("galaxy", 7), ("deep-field", 2.5), ("nebula", 3.8)])
@pytest.mark.parametrize("blind", [False, True])
def test_extended_light_and_photometry(kind, floor, blind):
    sky = skies.observed(kind)
    result = unsmear.restore(sky.image, **{} if blind else {"psf": sky.psf})
    found = skies.photometry(sky, result.image)
    assert result.report.diagnostics["solver"] == "sky" and result.report.verdict == "restored"
    assert skies.extended_gain(sky, result.image) > floor
    assert found["bright flux"] < 0.01 and abs(found["faint bias"]) < 0.02
    assert found["width"] < 0.6 and abs(found["frame"]) < 0.005


@pytest.mark.parametrize(
    ("field", "width"),
    [
        ({}, 0.6),
        ({"fwhm": 1.5}, 0.85),
        ({"fwhm": 6, "across": 3, "turn": 0.5}, 0.6),
        ({"count": 8}, 0.6),
    ],
)
def test_stars_keep_their_places_with_no_rings_on_a_sky_no_rougher(field, width):
    sky = skies.observed("stars", **{"count": 80} | field)
    restored = unsmear.restore(sky.image).image
    found, empty = (
        skies.photometry(sky, restored),
        ndimage.maximum_filter(sky.image, 15) < skies.SKY + 80,
    )
    assert found["width"] < width and found["bright flux"] < 0.012
    assert found["shift"] < (0.1 if field.get("fwhm", 4) < 2 else 0.05)
    assert found["ring"] < 1 and restored[empty].std() < 1.01 * sky.image[empty].std()


def test_a_crowded_field():
    sky = skies.observed("stars", 200, 500, 3.0)
    model = unsmear.fit(sky.image)
    table, bright = unsmear.star_table(sky.image, model), sky.fluxes > 3e4
    gaps, nearest = spatial.KDTree(np.transpose([table["y"], table["x"]])).query(sky.places[bright])
    assert np.mean(gaps < 0.3) > 0.78
    assert np.median(table["flux"][nearest] / sky.fluxes[bright]) == pytest.approx(1, abs=0.02)


def test_cosmic_rays_stay_as_they_are_and_saturated_stars_get_no_rim():
    sky = skies.observed("stars", count=60)
    giant = skies.stars_on(sky.image.shape, [np.array([150.3, 160.6])], [3e7], lambda _: (4.0,))
    image = np.minimum(sky.image + giant, 20_000)
    rays = np.zeros(image.shape, bool)
    rays[40, 40] = rays[250, 60:64] = rays[np.arange(90, 95), np.arange(280, 285)] = True
    image[rays] += 3000
    result = unsmear.restore(image)
    np.testing.assert_allclose(result.image[rays], image[rays], rtol=1e-3)
    assert (
        result.image[ndimage.binary_dilation(rays) & ~rays].max()
        < image[~rays & ndimage.binary_dilation(rays)].max() + 50
    )
    profile = ndimage.mean(
        result.image[130:171, 141:182], np.sqrt(scenes.squared_radius(20)).round(), range(20)
    )
    assert np.diff(profile).max() < 0.01 * 20_000 and profile.min() > skies.SKY - skies.NOISE


@pytest.mark.parametrize("fog", [0, 6000])
def test_the_fat_stars_of_a_plate_stay_as_they_are(fog):
    random = np.random.default_rng(0)
    places = 20 + 30 * np.indices((7, 7)).reshape(2, -1).T + random.uniform(-4, 4, (49, 2))
    fluxes = np.append(np.geomspace(2e4, 1e5, 40), np.geomspace(8e5, 2e7, 9))
    light = skies.stars_on((220, 220), places, fluxes, lambda _: (3.2,))
    grain = ndimage.gaussian_filter(random.normal(0, 400, light.shape), 0.7)
    plate = fog + 2000 + 15_000 * np.tanh(light / 15_000) + grain
    restored, fat = unsmear.restore(plate).image, plate > fog + 15_000
    assert np.abs(restored - plate)[fat].max() < 1000
    faint = np.round(places[:40]).astype(int)
    assert np.median([scenes.star_width(restored, *star) for star in faint]) < 0.6 * 3.2


def test_tiles_match_and_the_parts_add_up():
    sky = skies.observed("galaxy")
    result = unsmear.restore(sky.image, "sky", psf=sky.psf, width=2.5)
    assert np.abs(
        unsmear.apply(sky.image, result.model, 160) - result.image
    ).max() < 0.005 * np.ptp(sky.image)
    points, extended = unsmear.sky_parts(sky.image, result.model)
    np.testing.assert_allclose(points + extended, result.image, rtol=1e-5)
    assert (extended - skies.SKY).sum() == pytest.approx((sky.truth - skies.SKY).sum(), rel=0.012)
    y, x = np.unravel_index(points.argmax(), points.shape)
    assert scenes.star_width(points, y, x) == pytest.approx(2.5, rel=0.05)


@pytest.mark.long
def test_from_a_fits_file_to_a_table(cli):
    sky = skies.observed("stars", count=80)
    fits.writeto("a.fits", (sky.image - skies.SKY) / 2, fits.Header(SKY_WCS | {"GAIN": 2.0}))
    said = cli("restore a.fits -o b.fits --save-stars s.ecsv --save-points p.fits --report r.html")[
        1
    ]
    table, brightest = Table.read("s.ecsv"), np.argmax(sky.fluxes)
    assert "arcsec" in said and table["flux"][0] == pytest.approx(
        sky.fluxes[brightest] / 2, rel=0.02
    )
    place = WCS(fits.getheader("a.fits")).pixel_to_world_values(*sky.places[brightest][::-1])
    assert (table["ra"][0], table["dec"][0]) == pytest.approx(np.array(place), abs=1e-5)
    assert fits.getdata("p.fits").sum() == pytest.approx(table["flux"].sum(), rel=0.02)
    assert (
        "Only an image that sky"
        in cli("restore a.fits -o c.fits -m van-cittert --save-stars t.csv")[2]
    )


def test_errors_and_flags_are_used(cli):
    sky, random = skies.observed("nebula", 200, 40), np.random.default_rng(0)
    more = np.where(np.arange(200) < 70, 90.0, 0) * np.ones((200, 1))
    image, flags = sky.image + more * random.normal(size=more.shape), np.zeros((200, 200), np.int16)
    image[:, 150:153], flags[:, 150:153] = image[:, 150:153] + 400, 1
    planes = {"SCI": image, "ERR": np.sqrt(sky.blurred + more**2), "DQ": flags}
    fits.HDUList(
        [fits.PrimaryHDU(), *(fits.ImageHDU(v, name=k) for k, v in planes.items())]
    ).writeto("a.fits")
    fits.writeto("bare.fits", image)
    fits.writeto("psf.fits", sky.psf)
    fits.writeto("weight.fits", 7 / planes["ERR"] ** 2)
    lines = {
        "a": "a.fits",
        "b": "bare.fits",
        "c": "bare.fits --weight weight.fits --mask a.fits[DQ]",
    }
    for name, line in lines.items():
        assert cli(f"restore {line} -o {name}-out.fits -m sky --psf psf.fits")[0] == 0
    own, bare, given = (open_image(f"{name}-out.fits").read() for name in lines)
    np.testing.assert_allclose(given, own, rtol=0.02)
    np.testing.assert_allclose(own[flags > 0], image[flags > 0], rtol=1e-6)
    for part in (np.s_[:, :60], np.s_[:, 146:150]):
        errors = [np.median(np.abs(x - sky.truth)[part]) for x in (own, bare)]
        assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize("suffix", ["fits", "tif"])
@pytest.mark.long
def test_each_colour_has_its_psf_and_all_one_width(cli, data, suffix):
    cube = fits.getdata(data / "awkward/colour.fits")
    fits.writeto("a.fits", cube)
    tifffile.imwrite("a.tif", np.moveaxis(cube, 0, -1))
    assert cli(f"restore a.{suffix} -o b.npy")[0] == 0
    after = np.load("b.npy") if suffix == "fits" else np.moveaxis(np.load("b.npy"), -1, 0)
    before, after = (
        x - np.median(x, axis=(1, 2), keepdims=True) for x in (cube.astype(float), after)
    )
    peaks = np.argwhere((before[1] == ndimage.maximum_filter(before[1], 41)) & (before[1] > 2000))
    for y, x in peaks[((peaks > 6) & (peaks < 249)).all(axis=1)]:
        star = after[:, y - 5 : y + 6, x - 5 : x + 6]
        shares = star.max((1, 2)) / star.sum((1, 2))
        assert shares.max() / shares.min() < 1.2


@pytest.mark.long
def test_the_colours_of_stars_hold_under_three_seeings():
    planes = [skies.observed("stars", 320, 50, fwhm) for fwhm in (5.5, 4.2, 3.0)]
    restored = unsmear.restore(np.stack([plane.image for plane in planes], -1)).image
    bright = skies.isolated(planes[0]) & (planes[0].fluxes > 3e4)
    apertures = CircularAperture(planes[0].places[bright, ::-1], 6)
    fluxes = np.array(
        [apertures.do_photometry(x - skies.SKY)[0] for x in restored.T.swapaxes(1, 2)]
    )
    assert bright.sum() > 4 and (fluxes.max(axis=0) / fluxes.min(axis=0)).max() < 1.03


@pytest.mark.long
@pytest.mark.parametrize("told", ["keyword", "nothing", "psf"])
def test_a_mosaic_is_restored_site_by_site(data, tmp_path, told):
    image = open_image(data / "awkward/bayer.fits")
    raw, psf = (
        image.read(),
        {"psf": fits.getdata(data / "awkward/bayer_psf.fits")} if told == "psf" else {},
    )
    result = unsmear.restore(image if told == "keyword" else raw, **psf)
    assert result.report.verdict == "restored" and any(
        "mosaic" in note for note in result.report.notes
    )
    for y, x in np.ndindex(2, 2):
        old, new = raw[y::2, x::2], result.image[y::2, x::2]
        assert (
            np.median(new) == pytest.approx(np.median(old), rel=0.03)
            and new.max() > 1.5 * old.max()
        )
    result.model.save(tmp_path / "a.model")
    tiled = unsmear.apply(raw, unsmear.Model.load(tmp_path / "a.model"), 129)
    assert np.abs(tiled - result.image).max() < 0.005 * np.ptp(raw)


@pytest.mark.parametrize(
    ("cards", "pattern"),
    [
        ({}, "RGGB"),
        ({"XBAYROFF": 1}, "GRBG"),
        ({"ROWORDER": "BOTTOM-UP"}, "GBRG"),
        ({"YBAYROFF": 1, "ROWORDER": "BOTTOM-UP"}, "RGGB"),
    ],
)
def test_the_mosaics_keywords(tmp_path, cards, pattern):
    fits.writeto(tmp_path / "a.fits", np.zeros((4, 4)), fits.Header({"BAYERPAT": "RGGB"} | cards))
    assert open_image(tmp_path / "a.fits").mosaic == pattern


@pytest.mark.parametrize(
    "stretch",
    [lambda x: np.arcsinh(x / 60), lambda x: x**0.45, lambda x: np.round(255 * x / (x + 400))],
)
def test_a_stretched_picture_is_named(stretch):
    report = unsmear.restore(stretch(np.maximum(skies.observed("stars").image - 220, 0))).report
    assert report.verdict != "restored" and any("linear image" in w for w in report.warnings)


@pytest.mark.parametrize(
    ("name", "most"), [("HorseHead", 0.7), ("spitzer_example_image", 0.85), ("gc_2mass_j", 0.85)]
)
@pytest.mark.long
def test_real_stars_get_narrower_with_no_rings_and_no_change_of_flux(data, name, most):
    image = fits.getdata(data / f"astronomy/{name}.fits")[:900, :520]
    result = unsmear.restore(image)
    assert result.report.verdict == "restored" and np.array_equal(
        np.isnan(result.image), np.isnan(image)
    )
    before, after = (np.nan_to_num(x.astype(float)) for x in (image, result.image))
    stars = scenes.unsaturated_stars(before)[: 15 if name == "HorseHead" else None]  # then grain
    ratios = [scenes.star_width(after, *star) / scenes.star_width(before, *star) for star in stars]
    assert np.median(ratios) < most
    assert after.sum() == pytest.approx(before.sum(), rel=0.002)
    rings, dips = np.sqrt(scenes.squared_radius(10)).round(), []
    for frame in (before, after):  # the ground under a few stars has dips of its own
        cutouts = np.median([frame[y - 10 : y + 11, x - 10 : x + 11] for y, x in stars], axis=0)
        profile = ndimage.mean(cutouts, rings, range(11))
        dips.append(profile[-1] - profile.min())
    assert dips[1] < dips[0] + result.report.noise


@pytest.mark.parametrize("name", ["gc_msx_e.fits", "sep_image.fits", "m51.tif"])
def test_fields_with_few_stars(data, name):
    image = open_image(data / "astronomy" / name)
    result, before = unsmear.restore(image), image.read().astype(float)
    stars = np.round(result.report.diagnostics["sources"]).astype(int)
    stars = stars[((stars > 5) & (stars < np.array(before.shape) - 6)).all(axis=1)]
    ratios = [scenes.star_width(result.image, *s) / scenes.star_width(before, *s) for s in stars]
    assert result.report.verdict == "restored" and np.median(ratios) < 0.85


@pytest.mark.long
def test_clumps_do_not_pass_for_stars_unremarked(data):
    assert (
        unsmear.restore(open_image(data / "astronomy/gc_bolocam_gps.fits")).report.verdict
        != "restored"
    )


@pytest.mark.long
def test_the_noise_of_a_faint_frame_does_not_grow(data):
    image = fits.getdata(data / "astronomy/M13_blue_0001.fits")
    corner = np.s_[50:350, 50:350]
    # Its pixels alone show no stars, so without its header it is denoised as fluorescence would be.
    assert unsmear.restore(image).image[corner].std() < 1.01 * image[corner].std()
    restored = unsmear.restore(open_image(data / "astronomy/M13_blue_0001.fits")).image
    assert 0.5 < restored[corner].std() / image[corner].std() < 1.01
