"""Lane's conjugate-gradient method (Lane 1992), as Kundur and Hatzinakos 1998 give it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from unsmear.numerics.convolution import centred_kernel
from unsmear.numerics.optimise import conjugate_gradients, line_minimum
from unsmear.restorers.nas_rif.baseline import Baseline, Problem

# Fresh starts keep rounding errors from steering the search.
RESTART = 3


@dataclass(frozen=True)
class LaneCg(Baseline):
    """A baseline: descent on the image and PSF together (Lane 1992).

    For an object on a flat background. Steady, but it stops in local minima; nas-rif does better.
    """

    def iterates(self, problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        shape, size = problem.blurred.shape, problem.blurred.size
        reach = [n // 2 for n in problem.psf_shape]
        # The cost is this much more sensitive to a tap of the PSF than to a pixel of the image.
        lever = float(np.linalg.norm(problem.blurred)) / 3

        def split(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return point[:size].reshape(shape), point[size:].reshape(problem.psf_shape) / lever

        def gradient(point: np.ndarray) -> np.ndarray:
            """Of equation (24). The PSF has no unknowns outside its support, so needs no penalty there."""
            image, psf = split(point)
            spectrum, transfer = fft.rfftn(image), problem.blur(psf).transfer
            residual = spectrum * transfer - data
            on_image = fft.irfftn(residual * transfer.conj(), shape)
            on_image += image - problem.constrained_image(image)
            on_psf = centred_kernel(residual * spectrum.conj(), shape, reach) / lever
            return np.concatenate([on_image.ravel(), (on_psf + lever * np.minimum(psf, 0)).ravel()])

        data = fft.rfftn(problem.blurred)
        image, psf = problem.start()
        start = np.concatenate([image.ravel(), lever * psf.ravel()])
        search = line_minimum(gradient)
        return map(
            split,
            conjugate_gradients(start, gradient(start), search, tolerance=1e-9, restart=RESTART),
        )
