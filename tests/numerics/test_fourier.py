import multiprocessing
import threading

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import fft

from unsmear.numerics.fourier import passes, vector
from unsmear.numerics.fourier.vector import VectorTransform, vector_shape
from unsmear.numerics.parallel import copied, each


@given(st.lists(st.integers(1, 70), min_size=2, max_size=3))
@example([1125, 640])
@example([81, 120, 100])
def test_the_vector_transform_matches_numpy(least):
    transform = VectorTransform(vector_shape(least))
    image = np.random.default_rng(0).normal(size=transform.shape).astype(np.float32)
    with fft.set_workers(2):
        spectrum = transform.forward(image)
        np.testing.assert_allclose(transform.inverse(spectrum), image, atol=1e-5)
    at = np.broadcast_arrays(
        *(
            np.round(f * n).astype(int) % n
            for f, n in zip(transform.frequencies(), image.shape, strict=True)
        )
    )
    filled = spectrum.any(axis=1, keepdims=True)
    assert filled.sum() == (len(image) // 2 + 1) * image[0, ..., 0].size
    expected = np.fft.fftn(image.astype(float))[tuple(at)] * filled
    np.testing.assert_allclose(spectrum, expected, atol=1e-5 * image.size**0.5)


def test_arrays_of_the_wrong_shape_never_reach_the_compiled_loops():
    assert vector.WIDTH == passes.LINES
    transform = VectorTransform((20, 32))
    with pytest.raises(ValueError, match="no shape"):
        VectorTransform((20, 30))
    with pytest.raises(ValueError, match="does not fill"):
        transform.forward(np.zeros((20, 16), np.float32))
    with pytest.raises(ValueError, match="no spectrum"):
        transform.inverse(np.zeros((20, 17), np.complex64))


def test_threads_within_threads_do_not_multiply():
    seen, both = [], threading.Barrier(2, timeout=20)

    def work(_):
        both.wait()
        seen.append(fft.get_workers())

    with fft.set_workers(2):
        each(work, range(4))
    assert seen == [1] * 4


def test_an_error_in_any_thread_reaches_the_caller():
    with fft.set_workers(2):
        for bad in range(8):
            with pytest.raises(ZeroDivisionError):
                each(lambda n, bad=bad: 1 / (n - bad), range(8))


def copied_sum():
    with fft.set_workers(2):
        return copied(np.ones((512, 512))).sum()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    copied_sum()
    child = multiprocessing.get_context("fork").Process(target=copied_sum)
    child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0
