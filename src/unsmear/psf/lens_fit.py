"""Fit a microscope's PSF to an image, given something that scores PSFs.

In pixels, a PSF depends on little but its modality, its widths and its aberration. So the lens is
kept as it is, and the pixel and step are stretched to stand for every unknown.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage, optimize

from unsmear.numerics.convolution import Shape
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Microscope

# How far a PSF is followed, in λ / NA. A widefield stack's haze has no end but the specimen's and
# the field of view's. It is followed for at least this many pixels.
REACH, HAZE_PIXELS = 3.0, 18
LONGEST_RADII = (32, 48, 48)
# How far a usual stack of a bead shows the haze, in axial periods and in λ / NA. A width near one voxel
# hardly tells those lengths, so it is taken to be at least so many planes and pixels.
REAL_HAZE, LEAST_HAZE = (3.5, 4.5), (11, 14)
# The σ over which a real lens scatters light, in FWHM along Z and across.
SCATTER = (0.6, 1.2)
# The share that it scatters: usually, for each unit of the log of its extra length along Z, and at the most.
USUAL_SCATTERED, SCATTERING, MOST_SCATTERED = 0.1, 0.6, 0.25
# The FWHM of a Gaussian, in σ.
_FWHM = 2.355


@dataclass(frozen=True)
class Lens:
    """A microscope, and the pixels in one λ / NA and the planes in one axial period (`scales`).

    A widefield stack's haze is followed `haze` times as far as `REAL_HAZE`, or else
    as far as `REACH`. The share `scattered` of its light is spread about a FWHM further.
    """

    microscope: Microscope
    scales: tuple[float, ...]
    haze: float | None = None
    scattered: float = 0.0

    @classmethod
    def of_width(cls, microscope: Microscope, width: float) -> "Lens":
        """For a plane: the lens with this `width`."""
        return cls(microscope, (width / _width_of(microscope),))

    @property
    def width(self) -> float:
        """The FWHM across, in pixels, before each pixel gathers the light."""
        return self.scales[-1] * _width_of(self.microscope)

    @property
    def is_hazy(self) -> bool:
        return len(self.scales) == 2 and self.microscope.modality == "widefield"

    def psf(self, shape: Shape) -> np.ndarray:
        """The PSF for an image of this `shape`."""
        across, deep = self.scales[-1], self.scales[0]
        usual = max(REACH, HAZE_PIXELS / across) if self.is_hazy else REACH
        high, wide = (1.3 * usual, usual)
        if self.haze and self.is_hazy:
            high, wide = self.haze * np.maximum(REAL_HAZE, np.divide(LEAST_HAZE, self.scales))
        lengths = (high * deep, *[wide * across] * 2)
        radii = [
            min(math.ceil(r) + 1, most) for r, most in zip(lengths, LONGEST_RADII, strict=True)
        ]
        radii = [min(r, n + 4) for r, n in zip(radii[-len(shape) :], shape, strict=True)]
        sizes = (self.microscope.axial / deep, *[self.microscope.lateral / across] * 2)
        psf = self.microscope.psf(tuple(2 * r + 1 for r in radii), sizes[-len(shape) :])
        if self.scattered:
            spread = ndimage.gaussian_filter(
                psf, np.repeat(SCATTER * self.widths, (1, 2)), mode="constant"
            )
            psf = (1 - self.scattered) * psf + self.scattered * spread / spread.sum()
        return psf

    @cached_property
    def widths(self) -> np.ndarray:
        """For a stack: the PSF's FWHM along Z and across, in voxels."""
        core = replace(self, haze=None, scattered=0.0)
        return np.array(fwhm(core.psf((int(self.scales[0]), *[int(self.scales[1]) // 2] * 2)))[::2])

    def with_widths(self, widths: np.ndarray) -> "Lens":
        """For a stack: the same lens on the voxels that give it these `widths`."""
        lens = self
        # Near one voxel, a width hardly follows the scale, and many steps are needed.
        for _ in range(10):
            if np.allclose(lens.widths, widths, rtol=0.005):
                break
            lens = lens.times(np.clip(widths / lens.widths, 0.3, 3).tolist())
        return lens

    def blurred_to(self, widths: np.ndarray) -> "Lens":
        """For a stack: the same lens, with the Gaussian blur that brings it up to these `widths`."""
        lens = self
        for _ in range(3):
            more = (widths**2 - lens.widths**2) / (_FWHM * np.array(lens.scales)) ** 2
            deep, wide = np.sqrt(
                np.maximum(np.square(lens.microscope.blur) + 0.8 * more, 0)
            ).tolist()
            lens = replace(lens, microscope=replace(lens.microscope, blur=(deep, wide)))
        return lens

    @property
    def perfect(self) -> "Lens":
        """With the vectorial PSF of its optics."""
        return Lens(replace(self.microscope, vectorial=True), self.scales)

    def usual(self, widths: np.ndarray) -> "Lens":
        """For a stack: a lens of this modality and these `widths`, which scatters as much light as most do."""
        lens = replace(self.perfect, haze=1.0, scattered=USUAL_SCATTERED * self.is_hazy)
        return lens.with_widths(widths)

    def worn_to(self, widths: np.ndarray) -> "Lens":
        """For a stack: the lens of these optics. What they do not explain of the `widths` is its own blur."""
        lens = self.perfect
        wear = max(math.log(widths[0] / lens.widths[0]), 0)
        lens = lens.with_widths(np.minimum(widths, lens.widths)).blurred_to(widths)
        # A longer core has its haze followed further in proportion.
        scattered = min(SCATTERING * wear, MOST_SCATTERED) * self.is_hazy
        return replace(lens, haze=math.exp(wear), scattered=scattered)

    def without_haze(self) -> "Lens":
        """A confocal lens with the same `widths`."""
        microscope = replace(self.microscope, modality="confocal", blur=(0.0, 0.0))
        return Lens(microscope, self.scales).with_widths(self.widths)

    def bent(self, aberration: float) -> "Lens":
        return replace(self, microscope=replace(self.microscope, aberration=aberration))

    def times(self, factors: Sequence[float] | float) -> "Lens":
        return replace(self, scales=tuple(np.multiply(self.scales, factors).tolist()))


@lru_cache
def _width_of(microscope: Microscope) -> float:
    """In λ / NA."""
    return fwhm(microscope.psf((1, 81), (microscope.lateral / 30,) * 2))[1] / 30


@dataclass(frozen=True)
class Expected:
    """What is known of a lens's log `scales` before the fit.

    The lateral one is `spread` from its start, and the axial one `ratio_spread` from its start
    beside it. The tails are Student's, since a file's optics can be quite wrong.
    """

    spread: float
    ratio_spread: float
    weight: float = 1.0

    @property
    def covariance(self) -> np.ndarray:
        """Of a stack's two logs."""
        return self.spread**2 + np.diag([self.ratio_spread**2, 0])

    def cost(self, logs: np.ndarray) -> float:
        deviations = np.array([logs[-1] / self.spread, (logs[0] - logs[-1]) / self.ratio_spread])
        return float(2.5 * self.weight * np.log1p(deviations**2 / 4).sum())


def fit_widths(
    start: Lens, expected: Expected, shape: Shape, score: Callable[[np.ndarray], float]
) -> tuple[Lens, float]:
    """The best lens of the same kind as `start`, and its score with the prior's added."""

    def at(logs: np.ndarray) -> Lens:
        return replace(start, scales=tuple(np.clip(np.exp(logs) * start.scales, 0.2, 60).tolist()))

    def cost(logs: np.ndarray) -> float:
        return score(at(logs).psf(shape)) + expected.cost(logs)

    # The score is a gentle slope that ends in a cliff, so the search comes from the narrow side.
    axes, best, least = len(start.scales), np.zeros(len(start.scales)), np.inf
    for step in np.arange(-4, 7) * 0.25:
        here = cost(np.full(axes, step))
        if here < least:
            best, least = np.full(axes, step), here
        elif here > least + 30:
            break
    simplex = np.vstack([best, best + np.diag([0.3, 0.1][-axes:])])
    options = {"initial_simplex": simplex, "maxfev": 14 * axes, "xatol": 0.01, "fatol": 0.05}
    found = optimize.minimize(cost, best, method="Nelder-Mead", options=options)
    return at(found.x), float(found.fun)
