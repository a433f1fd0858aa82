import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, linalg, ndimage

from tests import scenes
from unsmear.numerics.blocks import BlockConvolution
from unsmear.numerics.convolution import Convolution, side_lobe
from unsmear.numerics.optimise import solve_positive, solve_toeplitz

lengths = st.lists(st.tuples(st.integers(5, 14), st.integers(1, 5)), min_size=1, max_size=3)


@given(lengths)
def test_convolution_matches_scipy_and_knows_its_adjoint(lengths):
    shape, kernel_shape = zip(*lengths, strict=True)
    rng = np.random.default_rng(0)
    kernel, x, y = rng.random(kernel_shape), rng.random(shape), rng.random(shape)
    blur = Convolution.of(kernel, shape, np.float64)
    np.testing.assert_allclose(blur(x), ndimage.convolve(x, kernel, mode="wrap"))
    assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.adjoint(y)))


def test_toeplitz_systems_match_scipy():
    rng = np.random.default_rng(0)
    columns = np.fft.ifft(rng.random((40, 3)) + 0.1, axis=0)[:12]
    targets = rng.normal(size=(12, 3)) + 1j * rng.normal(size=(12, 3))
    expected = [linalg.solve_toeplitz(c, t) for c, t in zip(columns.T, targets.T, strict=True)]
    np.testing.assert_allclose(solve_toeplitz(columns, targets).T, expected)


def test_conjugate_gradients_solve_a_positive_system():
    rng = np.random.default_rng(0)
    root, target = rng.normal(size=(30, 10)), rng.normal(size=10)
    solution = solve_positive(lambda x: root.T @ root @ x, target, 10)
    np.testing.assert_allclose(solution, np.linalg.solve(root.T @ root, target), atol=1e-4)


def test_side_lobes_match_the_jinc_and_the_sinc():
    assert side_lobe(scenes.gaussian(2)) < 0.001
    assert side_lobe(scenes.disk(12)) == pytest.approx(0.132, abs=0.02)
    assert side_lobe(np.eye(25) / 25) == pytest.approx(0.217, abs=0.03)


@given(
    st.lists(
        st.tuples(st.integers(20, 45), st.integers(1, 6), st.integers(9, 24)),
        min_size=1,
        max_size=3,
    ),
    st.booleans(),
)
def test_blocks_give_the_plain_convolution(lengths, adjoint):
    grid, kernel_shape, block = zip(*lengths, strict=True)
    rng = np.random.default_rng(0)
    kernel, image, found = rng.random(kernel_shape), rng.random(grid, np.float32), np.empty(grid)
    with fft.set_workers(2):
        BlockConvolution(kernel, grid, tuple(np.minimum(block, grid)))(
            image, lambda part, at: found.__setitem__(at, part), adjoint
        )
    expected = (ndimage.correlate if adjoint else ndimage.convolve)(image, kernel, mode="wrap")
    np.testing.assert_allclose(found, expected, atol=1e-5 * kernel.sum())
