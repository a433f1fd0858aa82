import numpy as np
import pytest
from scipy import fft

from unsmear.numerics.convolution import Convolution, transfer_function
from unsmear.numerics.fourier.plain import Transform
from unsmear.numerics.fourier.vector import quick_transform
from unsmear.numerics.gradients import gradient, gradient_adjoint, laplacian
from unsmear.psf.cartoon import STAGES, cartoon_of


@pytest.mark.parametrize("shape", [(200,), (75, 80)])
def test_the_compiled_cartoon_is_the_plain_one(shape):
    rng = np.random.default_rng(0)
    blocks = np.kron(rng.integers(0, 9, np.array(shape) // 5), np.ones((5,) * len(shape)))
    psf = np.full((3,) * len(shape), 3.0 ** -len(shape))
    transform, transfer = quick_transform(shape, repeated=True), transfer_function(psf, shape)
    blur = Convolution.of(psf, transform)
    image = expected = blur(blocks) + rng.normal(0, 0.01, shape)
    for stiffness in 0.1 / 25 * 2.0 ** np.arange(STAGES):
        slopes = gradient(expected)
        slopes *= (slopes**2).sum(axis=0) > 0.1 / stiffness
        pull = fft.rfftn(image) * transfer.conj() + stiffness * fft.rfftn(gradient_adjoint(slopes))
        curvature = np.abs(transfer) ** 2 + stiffness * laplacian(Transform(shape))
        expected = fft.irfftn(pull / curvature, shape)
    start, smoothness = image.astype(np.float32), laplacian(transform).astype(np.float32)
    found = cartoon_of(start, transform.forward(start), blur, smoothness, 0.1)
    np.testing.assert_allclose(found, expected, atol=0.01)
