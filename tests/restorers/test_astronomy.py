import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

import unsmear
from tests import scenes


@pytest.mark.parametrize("name", ["HorseHead", "spitzer_example_image"])
def test_real_stars_get_narrower_with_no_rings_and_no_change_of_flux(data, name):
    image = fits.getdata(data / f"astronomy/{name}.fits")
    result = unsmear.restore(image)
    assert np.array_equal(np.isnan(result.image), np.isnan(image))
    before, after = (np.nan_to_num(x.astype(float)) for x in (image, result.image))
    stars = scenes.unsaturated_stars(before)
    ratios = [scenes.star_width(after, *star) / scenes.star_width(before, *star) for star in stars]
    assert np.median(ratios) < 0.8
    assert after.sum() == pytest.approx(before.sum(), rel=0.002)
    cutouts = np.median([after[y - 10 : y + 11, x - 10 : x + 11] for y, x in stars], axis=0)
    profile = ndimage.mean(cutouts, np.sqrt(scenes.squared_radius(10)).round(), range(11))
    assert profile.min() > profile[-1] - result.report.noise


def test_the_noise_of_a_faint_frame_does_not_grow(data):
    image = fits.getdata(data / "astronomy/M13_blue_0001.fits")
    corner = np.s_[50:350, 50:350]
    ratio = unsmear.restore(image).image[corner].std() / image[corner].std()
    assert 0.5 < ratio < 1.01
