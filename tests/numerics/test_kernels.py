import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage

from tests import scenes
from unsmear.numerics import counts_loops
from unsmear.numerics.counts import LONGEST_STRETCH, SECOND_KNEE, Counts, Tally


def penalty(root, shares, knee):
    """As the docstring of `counts` has it, with the flat neighbours that its loops use."""
    strides, u = np.array(root.strides) // root.itemsize, root.ravel()
    total = knee**2
    for a, s in enumerate(strides):
        total += (shares[a] * (np.roll(u, s) - 2 * u + np.roll(u, -s))) ** 2
        for b, t in enumerate(strides[:a]):
            twist = u - np.roll(u, -s) - np.roll(u, -t) + np.roll(u, -s - t)
            total += 2 * shares[a] * shares[b] * twist**2
    return np.sqrt(total).sum()


@pytest.mark.parametrize("shape", [(40,), (9, 11), (60, 70), (5, 6, 7), (4, 100, 100)])
def test_with_no_data_each_root_moves_down_the_penalty(shape):
    random, shares = np.random.default_rng(0), (0.4, 1, 0.8)[-len(shape) :]
    tally = Tally(np.zeros(shape), 1.0, np.zeros(shape, bool))
    psf, margin = np.ones((1,) * len(shape)), (3,) * len(shape)
    counts = Counts(tally, psf, margin, shares, lambda frame: 2 + random.random(frame.grid))
    before, weight = counts.root.astype(float), 1e-4
    counts.run(weight, 1, lambda _: None)
    # So small a weight adds next to nothing to the curvature of the least coverage, 4 times 0.2.
    slopes = (before - counts.root) * 0.8 / weight
    for at in (0, 1, *random.integers(0, before.size, 4), before.size - 1):
        nudge = np.zeros_like(before)
        nudge.flat[at] = 1e-4
        up, down = (penalty(before + way * nudge, shares, SECOND_KNEE) for way in (1, -1))
        assert slopes.flat[at] == pytest.approx((up - down) / 2e-4, rel=0.03, abs=0.01)


@pytest.mark.parametrize("weight", [0.01, 0.1, 3])
@pytest.mark.parametrize("photons", [5, 5000])
def test_a_stretched_run_ends_where_the_plain_one_does_in_fewer_steps(photons, weight):
    psf, scene = scenes.gaussian(1.5), (scenes.picture(size=96) / 255) ** 3
    data = np.random.default_rng(0).poisson(photons * ndimage.convolve(scene, psf))
    ends, steps = [], []
    for stretch in (1.0, LONGEST_STRETCH):
        counts, done = Counts(Tally(data, 1.0), psf, (12, 12), (1, 1)), []
        start = counts.light
        counts.run(weight, 60, done.append, stretch)
        ends.append(counts.light)
        steps.append(len(done))
    assert steps[1] < 0.65 * steps[0]
    assert np.std(ends[1] - ends[0]) < 0.15 * np.std(ends[0] - start)


@pytest.mark.parametrize("array", [np.zeros(16), np.zeros(32, np.float32)[::2]])
def test_an_array_of_the_wrong_kind_never_reaches_a_kernel(array):
    with pytest.raises(TypeError, match="cannot take array 0"):
        counts_loops.advance(array, array, array, 0.5, 0.0, 0, 16, width=8)


BOTH_WIDTHS = """
import sys
import numpy as np
from unsmear.numerics import kernels
kernels.widest = lambda: int(sys.argv[1])
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.fourier.vector import VectorTransform
from scipy import ndimage
for shape in (90, 160), (15, 24, 32):
    image, psf = np.random.rand(*shape).astype("f4"), np.random.rand(*[3] * len(shape))
    blurred = Convolution.of(psf, VectorTransform(shape))(image)
    np.testing.assert_allclose(blurred, ndimage.convolve(image, psf, mode="wrap"), atol=1e-4)
assert "numba" not in sys.modules
"""


@pytest.mark.long
@pytest.mark.parametrize("width", ["8", "16"])
def test_the_transform_is_right_at_the_width_of_any_processor(width):
    subprocess.run([sys.executable, "-c", BOTH_WIDTHS, width], check=True)
