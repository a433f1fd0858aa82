import numpy as np
import pytest
from scipy import ndimage

from unsmear.numerics import filters
from unsmear.numerics.quantiles import quantile

TWINS = [
    (filters.gaussian, ndimage.gaussian_filter, (0.8, 0, 5.0)),
    (filters.gaussian, ndimage.gaussian_filter, 1.5),
    (filters.box_mean, ndimage.uniform_filter, (3, 7, 21)),
    (filters.box_mean, ndimage.uniform_filter, 4),
    (filters.box_minimum, ndimage.minimum_filter, (3, 31, 5)),
    (filters.box_maximum, ndimage.maximum_filter, 3),
]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
# Among them are rows that end within a vector, and axes that are shorter than the filter.
@pytest.mark.parametrize("shape", [(131, 133), (3, 6001), (1100, 17), (2, 90, 101), (9, 9)])
def test_a_filter_gives_what_scipy_s_gives(shape, dtype):
    image = (1000 + 100 * np.random.default_rng(0).random(shape)).astype(dtype)[..., ::-1]
    for ours, scipy_s, size in TWINS:
        size = size[-len(shape) :] if np.ndim(size) else size
        found = ours(image, size)
        assert found.dtype == dtype
        np.testing.assert_allclose(found, scipy_s(image, size), rtol=100 * np.finfo(dtype).eps)


def test_the_mean_of_equal_pixels_is_exact():
    assert np.all(filters.box_mean(np.full((200, 200), 117.0), 7) == 117)


@pytest.mark.parametrize("shares", [0.1, 0.0, 1.0, [0.999, 0.002, 0.5, 0.5, 1.0]])
@pytest.mark.parametrize("size", [1, 2, 11, 5000])
def test_quantiles_are_numpy_s_and_leave_the_values_in_place(size, shares):
    values = np.random.default_rng(0).normal(size=size).round(2).astype(np.float32)
    before = values.copy()
    np.testing.assert_allclose(quantile(values, shares), np.quantile(values, shares), atol=1e-6)
    assert np.array_equal(values, before)
    values[0] = np.nan
    assert np.isnan(quantile(values, shares)).all()
