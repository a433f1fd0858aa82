"""What real frames of the deep sky bring: trails, galaxies, cut-outs, crowds and plates."""

import re

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from scipy import ndimage

import unsmear
from tests import real, scenes, skies
from unsmear import simulate
from unsmear.io import open_image


def stamp(width=3.6, seed=27, size=64):
    psf = simulate.moffat(width, 3)
    scene = simulate.sky("galaxy", (size + len(psf),) * 2, seed, stars=0, glow=0.05)
    return simulate.Camera(30_000).record(scene, psf, seed)


def test_a_trail_stays_a_line():
    sky = skies.observed("stars", 160, 20)
    image = sky.image + skies.line(sky.image.shape, (80, 0), (80, 159), 1500)
    result = unsmear.restore(image, "sky", psf=sky.psf)
    assert skies.false_stars(unsmear.star_table(image, result.model), sky.places) <= 1
    low, high = np.quantile(result.image[78:83, 10:-10].sum(axis=0) - 5 * skies.SKY, [0.1, 0.8])
    assert low > 0.75 * high


@pytest.mark.parametrize("name", ["satellite_trail", "diffraction_spikes"])
@pytest.mark.long
def test_the_shared_trail_and_spikes_give_no_stars(data, name):
    image = open_image(data / f"nuisances/{name}.fits")
    places = np.loadtxt(
        data / "nuisances/satellite_trail_and_spikes_true_stars.csv", delimiter=",", skiprows=1
    )
    table = unsmear.star_table(image, unsmear.fit(image))
    assert skies.false_stars(table, places[:, ::-1]) <= 3 and len(table) >= 34


def test_a_galaxy_with_no_stars_is_restored_as_well_as_by_photon():
    seen = stamp()
    sky, photon = (unsmear.restore(seen.image, name, psf=seen.psf) for name in ("sky", "photon"))
    gains = [scenes.isnr(seen.truth, seen.image, x.image) for x in (sky, photon)]
    assert not len(unsmear.star_table(seen.image, sky.model)) and gains[0] > gains[1] - 0.1
    blind = unsmear.restore(seen.image, kind="deep-sky").image
    assert scenes.isnr(seen.truth, seen.image, blind) > 0.5 * gains[0]


@pytest.mark.parametrize(
    ("card", "scale", "used"),
    [
        (("SEEING", 0.72), 0.2, True),
        (("FWHM", 3.6, "[pixels]"), 0.2, True),
        (("FWHM", 3.6, "[pixels]"), None, True),
        (("SEEING", 0.72), None, False),
        (("FWHM", 3.6), 0.2, False),
    ],
)
def test_the_headers_seeing_serves_a_cut_out(tmp_path, card, scale, used):
    fits.writeto(tmp_path / "a.fits", stamp().image, fits.Header([card, ("PIXSCALE", scale)]))
    image = open_image(tmp_path / "a.fits")
    assert ("seeing" in image.optics) == used
    if used:
        assert unsmear.restore(image, kind="deep-sky").report.psf_width == pytest.approx(
            (3.6, 3.6), abs=0.1
        )


def test_a_cube_of_psfs_has_one_for_each_band(cli):
    bands = [stamp(width, size=40) for width in (2.5, 4.5)]
    fits.writeto("a.fits", np.array([band.image for band in bands]))
    fits.writeto("psf.fits", np.array([np.pad(b.psf, 18 - len(b.psf) // 2) for b in bands]))
    assert cli("restore a.fits -o b.fits --psf psf.fits --kind deep-sky")[0] == 0
    for band, restored in zip(bands, fits.getdata("b.fits"), strict=True):
        assert scenes.isnr(band.truth, band.image, restored) > 4


@pytest.mark.parametrize(("known", "floor"), [(False, 2.5), (True, 4.8)])
@pytest.mark.long
def test_a_real_cut_out_comes_nearer_to_hubbles(cli, data, known, floor):
    given = f"--psf {data}/ground/ground_psf.fits" * known
    assert cli(f"restore {data}/ground/ground.fits -o b.fits {given}")[0] == 0
    before, after = (fits.getdata(name)[2] for name in (data / "ground/ground.fits", "b.fits"))
    truth = tifffile.imread(data / "ground/ground_truth.tif")
    assert real.correlation_gain(truth, before, after, 6) > floor and after.min() > 2 * before.min()


@pytest.mark.long
def test_a_crowd_of_undersampled_stars_is_narrowed(data):
    image = skies.crowded(fits.getdata(data / "astronomy/gc_2mass_j.fits"))
    result = unsmear.restore(image, kind="deep-sky")
    assert skies.narrowing(image, result.image, scenes.unsaturated_stars(image)) < 0.85
    assert result.image.sum() == pytest.approx(image.sum(), rel=0.002)
    assert result.image.min() > image.min() - 20 and result.report.verdict == "restored"


@pytest.mark.long
def test_a_plates_faint_stars_are_narrowed_on_the_sky_that_it_had():
    scan, faint = skies.plate()
    restored = unsmear.restore(scan, "stars").image
    level = ndimage.maximum_filter(ndimage.gaussian_filter(scan, 2), 15)
    quiet = level < np.quantile(level, 0.3)
    assert restored[quiet].std() == pytest.approx(scan[quiet].std(), rel=0.05)
    assert restored.min() > scan.min() - 100 and skies.narrowing(scan, restored, faint) < 0.8


@pytest.mark.long
def test_a_real_plates_grain_does_not_keep_its_faint_stars_from_being_narrowed(data):
    scan, faint = skies.cluster_plate(fits.getdata(data / "astronomy/HorseHead.fits"))
    restored = unsmear.restore(scan, kind="deep-sky").image
    assert skies.narrowing(scan, restored, faint) < 0.7
    assert skies.sky_roughness(scan, restored) == pytest.approx(1, abs=0.05)
    denser = 5000 + 9000 * np.tanh((scan - 5000) / 6000)
    assert len(unsmear.star_table(denser, unsmear.fit(denser, kind="deep-sky"))) > 30


@pytest.mark.parametrize(("fwhm", "drawn"), [(2.5, 1.7), (1.7, 1.45)])
def test_stars_are_not_drawn_like_hot_pixels(fwhm, drawn):
    sky = skies.observed("stars", 128, 14, fwhm)
    restored = unsmear.restore(sky.image, "sky", psf=sky.psf).image
    stars = sky.places[skies.isolated(sky, 8) & (sky.fluxes > 2e4)]
    assert np.median([scenes.star_width(restored, *s) for s in stars]) == pytest.approx(
        drawn, abs=0.1
    )


def test_stars_and_extended_light_are_set_apart():
    sky = skies.observed("galaxy", 128, 8)
    results = [
        unsmear.restore(sky.image, psf=sky.psf, kind="deep-sky", width=3, extended=n)
        for n in (0, 0.5, 1)
    ]
    gains = [skies.extended_gain(sky, result.image) for result in results]
    assert abs(gains[0]) < 0.3 and gains[0] + 1 < gains[1] < gains[2] - 1
    for result in results:
        points = unsmear.sky_parts(sky.image, result.model)[0]
        brightest = np.unravel_index(points.argmax(), points.shape)
        assert scenes.star_width(points, *brightest) == pytest.approx(3, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("dtype", "top"), [("float32", 1), ("uint16", 65535)])
def test_a_result_that_outgrows_its_range_is_named_or_scaled_to_fit(cli, dtype, top):
    sky = skies.observed("stars", 128, 14)
    fits.writeto("a.fits", (0.9 * top * sky.image / sky.image.max()).astype(dtype))
    line = "restore a.fits -m stars -p extended=0 --tile 64"
    assert "--fit-range" in "".join(cli(f"{line} -o b.fits --dtype same")[1:])
    assert cli(f"{line} -o c.fits --dtype same --fit-range")[0] == cli(f"{line} -o d.fits")[0] == 0
    record = "".join(fits.getheader("c.fits")["HISTORY"])
    step, fitted = float(re.search(r'"step": ?([\d.]+)', record)[1]), fits.getdata("c.fits")
    assert fitted.max() == pytest.approx(top) and fitted.max() <= top and step > 2
    np.testing.assert_allclose(step * fitted, fits.getdata("d.fits"), atol=1e-5 * step * top)


@pytest.mark.parametrize(("dtype", "top"), [("float32", 1), ("uint16", 65535)])
def test_an_array_is_scaled_to_fit_only_if_it_must_be(dtype, top):
    values = top * np.array([[0.1, 0.5], [4.0, 0.0]])
    fitted, factor = unsmear.io.fit_range(values, dtype)
    assert fitted.dtype == dtype and fitted.max() == top and factor == 4
    assert factor * fitted == pytest.approx(values, rel=1e-3)
    assert unsmear.io.fit_range(values / 8, dtype)[1] == 1
    with pytest.raises(unsmear.UnsmearError, match="dtype"):
        unsmear.io.fit_range(values, "complex64")
