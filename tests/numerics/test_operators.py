from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg, ndimage

from tests import scenes
from unsmear.numerics.blocks import BlockConvolution, block_transform
from unsmear.numerics.convolution import Convolution, radii, side_lobe
from unsmear.numerics.fourier.plain import Transform
from unsmear.numerics.fourier.vector import VectorTransform, vector_shape
from unsmear.numerics.optimise import solve_positive
from unsmear.numerics.toeplitz import ToeplitzSystems

lengths = st.lists(st.tuples(st.integers(5, 14), st.integers(1, 5)), min_size=1, max_size=3)


@given(lengths)
def test_convolution_matches_scipy_and_knows_its_adjoint(lengths):
    shape, kernel_shape = zip(*lengths, strict=True)
    rng = np.random.default_rng(0)
    kernel, x, y = rng.random(kernel_shape), rng.random(shape), rng.random(shape)
    blur = Convolution.of(kernel, Transform(shape), np.float64)
    np.testing.assert_allclose(blur(x), ndimage.convolve(x, kernel, mode="wrap"))
    assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))


def test_toeplitz_systems_match_scipy():
    rng = np.random.default_rng(0)
    columns = np.fft.ifft(rng.random((40, 700)) + 0.1, axis=0)[:12]
    targets = rng.normal(size=(2, 12, 700)) + 1j * rng.normal(size=(2, 12, 700))
    expected = [
        linalg.solve_toeplitz(c, t.T)
        for c, t in zip(columns.T, targets.transpose(2, 0, 1), strict=True)
    ]
    np.testing.assert_allclose(ToeplitzSystems(columns).solve(targets).T, expected)


def test_conjugate_gradients_solve_a_positive_system():
    rng = np.random.default_rng(0)
    root, target = rng.normal(size=(30, 10)), rng.normal(size=10)
    solution = solve_positive(lambda x: root.T @ root @ x, target, 10)
    np.testing.assert_allclose(solution, np.linalg.solve(root.T @ root, target), atol=1e-4)


def test_side_lobes_match_the_jinc_and_the_sinc():
    assert side_lobe(scenes.gaussian(2)) < 0.001
    assert side_lobe(scenes.disk(12)) == pytest.approx(0.132, abs=0.02)
    assert side_lobe(np.eye(25) / 25) == pytest.approx(0.217, abs=0.03)


def check_blocks(kernel, inner, margin, transform):
    rng = np.random.default_rng(0)
    blocks = BlockConvolution(kernel, inner, margin, transform)
    small, large = rng.random(inner, np.float32), rng.random(blocks.outer, np.float32)
    blurred, spread = np.full(inner, np.nan), np.full(blocks.outer, np.nan)
    with fft.set_workers(2):
        blocks(large, blurred.__setitem__)
        blocks.adjoint(small, spread.__setitem__)
    inside = tuple(slice(m, m + n) for m, n in zip(margin, inner, strict=True))
    padded = np.pad(small, [(m, m) for m in margin])
    close = partial(np.testing.assert_allclose, atol=1e-5 * kernel.sum())
    close(blurred, ndimage.convolve(large, kernel, mode="constant")[inside])
    close(spread, ndimage.correlate(padded, kernel, mode="constant"))


@given(
    st.lists(
        st.tuples(st.integers(1, 40), st.integers(1, 6), st.integers(0, 5), st.integers(9, 40)),
        min_size=1,
        max_size=3,
    ),
    st.booleans(),
)
def test_blocks_give_the_plain_convolution(lengths, vector):
    inner, kernel_shape, margin, block = zip(*lengths, strict=True)
    vector = vector and len(inner) > 1
    transform = VectorTransform(vector_shape(block)) if vector else Transform(block)
    check_blocks(np.random.default_rng(1).random(kernel_shape), inner, margin, transform)


@pytest.mark.parametrize(
    ("inner", "kernel_shape"),
    [((70_000,), (9,)), ((900, 1300), (5, 8)), ((3, 5000), (1, 7)), ((40, 150, 170), (3, 4, 3))],
)
def test_the_chosen_blocks_give_the_plain_convolution(inner, kernel_shape):
    kernel = np.random.default_rng(1).random(kernel_shape)
    reach = radii(kernel)
    check_blocks(kernel, inner, reach, block_transform(inner, reach, reach, repeated=True))
