"""Class G: Lévy stable PSFs and their convolutions (Carasso 2001, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from unsmear.core.errors import ParameterError
from unsmear.numerics.convolution import centred_kernel
from unsmear.numerics.fourier.plain import Shape, fast_shape, frequencies
from unsmear.numerics.windows import window
from unsmear.psf.measure import central, enclosing_radii

# The paper's α belongs to integer frequencies on a grid of this size.
PAPER_GRID = 512
# The tails never end. An array is cut where it holds this much light, or at the longest radius.
ENCLOSED = 0.998
LONGEST_RADIUS = {1: 512, 2: 128, 3: 32}


@dataclass(frozen=True)
class Levy:
    """The PSF whose transfer function is ``exp(-Σ (2π · width · f) ** (2β))``, equation (3.2).

    `terms` holds a (width, β) pair for each blur in the cascade. Widths are in pixels and f in
    cycles per pixel, so nothing depends on the image's size. β = 1 is a Gaussian of σ = √2 · width;
    β = ½ is a Lorentzian. `stretch` multiplies the widths along each axis.
    """

    terms: tuple[tuple[float, float], ...]
    stretch: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if not all(width >= 0 and 0 < beta <= 1 for width, beta in self.terms):
            raise ParameterError("A Lévy PSF needs a width of at least 0, and 0 < beta ≤ 1.")

    @classmethod
    def from_paper(cls, alpha: float, beta: float, grid: int = PAPER_GRID) -> "Levy":
        """The blur ``exp(-α (ξ² + η²) ** β)`` for integer frequencies on `grid`, equation (3.1)."""
        if alpha < 0 or beta <= 0:
            raise ParameterError("A Lévy PSF needs alpha ≥ 0, and 0 < beta ≤ 1.")
        return cls(((float(alpha ** (0.5 / beta) * grid / (2 * np.pi)), float(beta)),))

    def to_paper(self, grid: int = PAPER_GRID) -> list[tuple[float, float]]:
        """The (α, β) of each term on `grid`."""
        return [((2 * np.pi * width / grid) ** (2 * beta), beta) for width, beta in self.terms]

    def __mul__(self, other: "Levy") -> "Levy":
        """One blur after the other."""
        if self.stretch != other.stretch:
            raise ParameterError("Only Lévy PSFs with the same stretch can be cascaded.")
        return Levy(self.terms + other.terms, self.stretch)

    def __pow__(self, t: float) -> "Levy":
        """The blur after the fraction `t` of its diffusion time, equation (3.3)."""
        return Levy(tuple((w * t ** (0.5 / beta), beta) for w, beta in self.terms), self.stretch)

    def transfer(self, shape: Shape) -> np.ndarray:
        """The transfer function on the grid of a real FFT."""
        return self._at(frequencies(shape))

    def blur(self, image: np.ndarray, ndim: int | None = None) -> np.ndarray:
        """`image`, mirrored at its borders and blurred along its last `ndim` axes."""
        axes = range(image.ndim - (ndim or image.ndim), image.ndim)
        cycles = np.ix_(*(np.arange(image.shape[axis]) / (2 * image.shape[axis]) for axis in axes))
        return fft.idctn(fft.dctn(image, axes=axes) * self._at(cycles), axes=axes)

    def _at(self, cycles: Sequence[np.ndarray]) -> np.ndarray:
        stretch = self.stretch or (1.0,) * len(cycles)
        squared = sum((2 * np.pi * s * f) ** 2 for s, f in zip(stretch, cycles, strict=True))
        return np.exp(-np.asarray(sum((w**2 * squared) ** beta for w, beta in self.terms)))

    def kernel(self, ndim: int = 2) -> np.ndarray:
        """The PSF as an array that sums to 1."""
        longest = LONGEST_RADIUS[ndim]
        grid = fast_shape([3 * longest] * ndim)
        full = np.maximum(centred_kernel(self.transfer(grid), grid, [longest] * ndim), 0)
        kernel = central(full, tuple(int(1.3 * r) + 2 for r in enclosing_radii(full, ENCLOSED)))
        # A hard edge would ripple the transfer function just where it is smallest.
        kernel = kernel * window(kernel.shape, 0.25)
        return kernel / kernel.sum()
