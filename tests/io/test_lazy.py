"""The pixels of an opened file behave as an array does."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import basic_indices

from tests.io.helpers import values
from unsmear.io import open_image

PIXELS = values((5, 12, 13))


@pytest.fixture(scope="module", params=[None, "zlib"])
def lazy(tmp_path_factory, request):
    path = tmp_path_factory.mktemp("lazy") / "a.tif"
    tifffile.imwrite(path, PIXELS, compression=request.param)
    return open_image(path).data


@given(index=basic_indices(PIXELS.shape, allow_newaxis=True))
def test_slices_and_whole_numbers(lazy, index):
    assert np.array_equal(lazy[index], PIXELS[index])


def test_lists_and_masks(lazy):
    for index in ([3, -5], np.s_[1, :, [4, 2]], np.s_[..., PIXELS[0] > 99], PIXELS > 99, []):
        assert np.array_equal(lazy[index], PIXELS[index])


def test_numpy_takes_it_for_an_array(lazy):
    assert np.array_equal(np.asarray(lazy), PIXELS) and np.array_equal(2.0 * lazy - lazy, PIXELS)
    assert (len(lazy), lazy.ndim, lazy.size, lazy.max()) == (5, 3, 780, PIXELS.max())
    assert np.median(lazy) == np.median(PIXELS) and np.array_equal(list(lazy), PIXELS)


@pytest.mark.parametrize("index", [5, (0, 0, 0, 0), 0.5, "a"])
def test_a_wrong_index_is_not_blamed_on_the_file(lazy, index):
    with pytest.raises(IndexError):
        lazy[index]
