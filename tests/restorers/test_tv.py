import numpy as np
import pytest
from scipy import fft

from tests import scenes
from unsmear.numerics.convolution import transfer_function
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.fourier.plain import Transform
from unsmear.numerics.gradients import gradient, gradient_adjoint, laplacian
from unsmear.restorers.tv.iteration import steps
from unsmear.restorers.tv.loops import Likelihood

WEIGHT, QUADRATIC = 0.1, 0.03


def plain_steps(term, psf, likelihood):
    """Douglas and Rachford's iteration on whole arrays, in double precision."""
    data, links, grid = term.data.astype(float), term.links, term.frame.grid
    ceiling, photon, shift = map(float, likelihood)
    transfer, coupling = transfer_function(psf, grid), 2 * QUADRATIC
    divisor = 0.15 * np.abs(transfer) ** 2 + 0.1 * coupling
    divisor += (coupling + 0.05 * QUADRATIC) * laplacian(Transform(grid))

    def towards_data(state):
        drawn = (data + 0.15 * state) / 1.15
        if photon:
            half = (state + shift - 1 / (0.15 * photon)) / 2
            drawn = half + np.sqrt(half**2 + (data + shift) / (0.15 * photon)) - shift
        drawn = np.where(data >= ceiling, np.maximum(drawn, state), drawn)
        return np.where(term.seen > 0, drawn, state)

    def shrink(slopes):
        length = np.sqrt((slopes**2 * links).sum(axis=0)) + 1e-12
        return slopes * np.maximum(1 - WEIGHT / coupling * links / length, 0)

    def variables(spectrum):
        sharp = fft.irfftn(spectrum, grid)
        return fft.irfftn(spectrum * transfer, grid), gradient(sharp), sharp

    states = variables(fft.rfftn(data))
    while True:
        obeyed = towards_data(states[0]), shrink(states[1]), np.maximum(states[2], 0)
        blurred, slopes, image = (2 * a - b for a, b in zip(obeyed, states, strict=True))
        rest = coupling * (0.1 * image + gradient_adjoint(slopes))
        fresh = variables((0.15 * transfer.conj() * fft.rfftn(blurred) + fft.rfftn(rest)) / divisor)
        yield fresh[2]
        states = [s + 1.7 * (new - old) for s, new, old in zip(states, fresh, obeyed, strict=True)]


@pytest.mark.parametrize("noise", [(1e30, 0, 0), (25, 0.1, 3)], ids=["Gaussian", "clipped Poisson"])
@pytest.mark.parametrize("shape", [(90,), (300, 330), (20, 24, 28)])
def test_the_fused_iteration_is_the_plain_one(shape, noise):
    rng = np.random.default_rng(0)
    psf, likelihood = scenes.unit(rng.random((3,) * len(shape))), Likelihood(*np.float32(noise))
    term = DataTerm(30 * rng.random(shape) ** 3, psf, rng.random(shape) < 0.05, (4,) * len(shape))
    fused, plain = steps(term, likelihood, WEIGHT, QUADRATIC), plain_steps(term, psf, likelihood)
    with fft.set_workers(2):
        for _ in range(4):
            np.testing.assert_allclose(next(fused), next(plain), atol=2e-3)
