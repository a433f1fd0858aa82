import threading
from dataclasses import dataclass
from typing import ClassVar

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import unsmear
from tests import scenes
from tests.scenes import isnr

PSF = scenes.gaussian(1.5)
TRUTH, BLURRED = scenes.photograph(scenes.picture(size=160), PSF)


@dataclass(frozen=True)
class Box:
    """A plugin that is exactly local."""

    support: np.ndarray | None = None

    def fit(self, sample, context):
        return unsmear.Model(halo=2)

    def apply(self, tile, model, context):
        return ndimage.uniform_filter(tile, 5) * (1 if self.support is None else self.support)


class Rows(Box):
    def apply(self, tile, model, context):
        return np.indices(tile.shape)[0] + context.origin[0]


class Flat(Box):
    supports: ClassVar = unsmear.Supports(dimensions=(2,), tiles=False)


@given(st.lists(st.integers(5, 40), min_size=1, max_size=3), st.integers(4, 30), st.booleans())
def test_any_tiling_of_a_local_filter_equals_scipy(shape, tile, lazy):
    image = np.random.default_rng(0).random(shape, np.float32)
    support = image > 0.3
    source = da.from_array(image, 7) if lazy else image
    restored = unsmear.restore(source, Box, tile=tile, support=support).image
    np.testing.assert_allclose(restored, ndimage.uniform_filter(image, 5) * support, atol=1e-6)


def test_a_tile_knows_which_of_its_axes_meet_no_border():
    class Inner(Box):
        def apply(self, tile, model, context):
            return np.full(tile.shape, sum(axis + 1 for axis in context.inner_axes))

    restored = unsmear.restore(BLURRED[:90, :90], Inner(), tile=30).image
    assert restored[::30, ::30].tolist() == [[0, 2, 0], [1, 3, 1], [0, 2, 0]]


def test_a_tile_knows_its_origin():
    assert np.array_equal(
        unsmear.restore(BLURRED, Rows(), tile=33).image, np.indices(BLURRED.shape)[0]
    )


def test_dask_stays_lazy_and_reads_only_what_is_asked_for():
    read = set()

    def chunk(block_id):
        read.add(block_id)
        return np.tile(BLURRED[:128, :128], (4, 4))

    huge = da.map_blocks(chunk, chunks=((512,) * 60,) * 2, meta=np.empty((0, 0)))
    restored = unsmear.restore(huge, "wiener", psf=PSF, tile=512).image
    assert isinstance(restored, da.Array) and restored.dtype == np.float32 and len(read) < 100
    read.clear()
    assert np.isfinite(restored[5200:5300, 5200:5300].compute()).all() and len(read) == 9


def test_a_small_object_in_a_large_blank_frame_is_found():
    image = np.zeros((3000, 3000), np.float32)
    image[300:448, 330:478] = BLURRED
    assert unsmear.restore(image, Box).report.noise > 0


def test_each_channel_has_its_own_model_and_time_shares_it(tmp_path):
    truth = scenes.picture(size=128)
    psfs = [scenes.gaussian(1), scenes.gaussian(2.5)]
    series = np.array([[scenes.mirrored(truth, psf, seed=t) for psf in psfs] for t in range(3)])
    result = unsmear.restore(series, "wiener", axes="TCYX", psf=dict(enumerate(psfs)))
    assert (
        min(isnr(truth, series[t, c], result.image[t, c]) for t in range(3) for c in range(2)) > 3
    )
    assert [round(r.psf_width[0]) for r in result.report.channels] == [2, 6]
    result.model.save(tmp_path / "model")
    again = unsmear.apply(series[1], unsmear.Model.load(tmp_path / "model"), axes="CYX")
    assert np.array_equal(again, result.image[1])


def test_a_plane_psf_or_model_restores_a_stack_plane_by_plane():
    stack = np.stack([BLURRED, BLURRED[::-1], BLURRED.T, BLURRED, BLURRED])
    result = unsmear.restore(stack, "wiener", psf=PSF)
    assert result.psf.ndim == 2 and isnr(TRUTH.T, BLURRED.T, result.image[2]) > 3
    assert np.array_equal(unsmear.apply(stack, result.model), result.image)


def test_one_method_feeds_its_psf_to_another():
    result = unsmear.restore(BLURRED, "richardson-lucy", psf_from="beak", reference=TRUTH)
    assert isnr(TRUTH, BLURRED, result.image) > 3
    assert result.psf.sum() == pytest.approx(1) and result.report.diagnostics["psf_from"] == "beak"


def test_the_input_is_untouched_and_a_mask_means_missing():
    image = np.ma.masked_greater(BLURRED.astype(np.float32), 200)
    before = image.data.copy()
    assert np.array_equal(np.isnan(unsmear.restore(image).image), image.mask)
    assert np.array_equal(image.data, before)


def test_progress_climbs_to_one():
    seen = []
    unsmear.restore(BLURRED, "richardson-lucy", psf=PSF, tile=64, progress=seen.append)
    assert len(seen) > 20 and np.diff(seen).min() > -1e-9 and seen[-1] == 1


@pytest.mark.parametrize("when", [0.05, 0.6])
def test_cancelling_stops_the_work(when):
    stop, seen = threading.Event(), []

    def progress(done):
        seen.append(done)
        if done > when:
            stop.set()

    with pytest.raises(unsmear.Cancelled):
        unsmear.restore(
            BLURRED, "richardson-lucy", psf=PSF, tile=64, progress=progress, cancel=stop
        )
    assert max(seen) < when + 0.1


@pytest.mark.parametrize(
    ("image", "settings", "message"),
    [
        (BLURRED, {"method": "wiener"}, "needs the parameter psf"),
        (BLURRED, {"method": "secb"}, "needs one of"),
        (BLURRED, {"method": "apex", "psf_from": "beak"}, "takes no PSF"),
        (BLURRED, {"method": "wiener", "psf": PSF, "psf_from": "apex"}, "not both"),
        (BLURRED, {"method": "wiener", "psf_from": Box}, "gives no PSF"),
        (BLURRED, {"axes": "ZYX"}, "one letter for each"),
        (BLURRED, {"tile": 0}, "tile must be"),
        (BLURRED, {"method": Flat, "tile": 32}, "cannot be tiled"),
        (BLURRED, {"method": Box, "support": np.ones((3, 3))}, "support has shape"),
        (np.ones((5, 6, 7)), {"method": Flat}, "restores 2-D"),
        (np.ones((2, 5, 6, 7)), {}, "axes named"),
        (np.ones((0, 5)), {}, "empty"),
        (np.full((9, 9), np.nan), {}, "no finite"),
        (np.ones((9, 9), complex), {}, "real numbers"),
        ("image.tif", {}, "real numbers"),
    ],
)
def test_mistakes_get_a_clear_error(image, settings, message):
    with pytest.raises(unsmear.UnsmearError, match=message):
        unsmear.restore(image, **settings)
