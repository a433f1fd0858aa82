"""Iterative blind deconvolution (Ayers and Dainty 1988), as Kundur and Hatzinakos 1998 give it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Gt
from scipy import fft

from unsmear.core.parameters import Advanced
from unsmear.numerics.convolution import centred_kernel
from unsmear.restorers.nas_rif.baseline import Baseline, Problem


@dataclass(frozen=True)
class Ibd(Baseline):
    """A baseline: Wiener-like steps for the image and PSF in turn (Ayers and Dainty 1988).

    For an object on a flat background. Quick, and unreliable; nas-rif does better.

    Parameters
    ----------
    alpha
        The noise's variance as the filters take it, relative to the squared contrast.
    """

    stops_when_unstable: ClassVar = True

    alpha: Annotated[float, Gt(0), Advanced] | None = None

    def iterates(self, problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        shape, reach = problem.blurred.shape, [n // 2 for n in problem.psf_shape]
        data = fft.rfftn(problem.blurred)
        # Some damping is needed even without noise.
        energy = (self.alpha or max(problem.noise**2, 1e-5)) * problem.blurred.size

        def other_factor(known: np.ndarray, previous: np.ndarray) -> np.ndarray:
            """Equations (22) and (23)."""
            damping = energy / (np.abs(previous) ** 2 + 1e-30)
            return data * known.conj() / (np.abs(known) ** 2 + damping)

        image, psf = problem.start()
        transfer = problem.blur(psf).transfer
        spectrum = fft.rfftn(image)
        while True:
            image = problem.constrained_image(fft.irfftn(other_factor(transfer, spectrum), shape))
            spectrum = fft.rfftn(image)
            psf = problem.constrained_psf(
                centred_kernel(other_factor(spectrum, transfer), shape, reach)
            )
            transfer = problem.blur(psf).transfer
            yield image, psf
