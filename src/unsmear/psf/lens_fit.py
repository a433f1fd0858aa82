"""Fit a microscope's PSF to an image, given something that scores PSFs.

In pixels, a PSF depends on little but its modality, its widths and its aberration. So the lens is
kept as it is, and the pixel and step are stretched to stand for every unknown.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import optimize

from unsmear.numerics.convolution import Shape
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Microscope

# How far a PSF is followed, in λ / NA. A widefield stack's haze has no end but the specimen's and
# the field of view's. It is followed for at least this many pixels, and for these multiples of that
# if each gains what it costs: too much haze undone does more harm than too little.
REACH, HAZE_PIXELS, HAZE_COSTS = 3.0, 18, {1.5: 6.0, 2.25: 14.0}
# A frame this many times as wide as the haze holds enough specimen to make more of it likely.
WIDE_FRAME, WIDE_START = 4.0, 9.0
LONGEST_RADII = (32, 48, 48)
# A real lens's usual `blur` and spherical aberration, and how far the log of the blur may lie from it.
# A bead under a lens of NA 0.85 has a blur of (0.3, 0.1), and a perfect lens has none.
USUAL_BLUR, USUAL_ABERRATION, BLUR_SPREAD = (0.2, 0.1), 0.2, 0.5


@dataclass(frozen=True)
class Lens:
    """A microscope, and the pixels in one λ / NA and the planes in one axial period (`scales`)."""

    microscope: Microscope
    scales: tuple[float, ...]
    haze: float = 1.0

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
        reach = self.haze * max(REACH, HAZE_PIXELS / across) if self.is_hazy else REACH
        lengths = (1.3 * reach * deep, reach * across, reach * across)
        radii = [
            min(math.ceil(r) + 1, most) for r, most in zip(lengths, LONGEST_RADII, strict=True)
        ]
        radii = [min(r, n + 4) for r, n in zip(radii[-len(shape) :], shape, strict=True)]
        sizes = (self.microscope.axial / deep, *[self.microscope.lateral / across] * 2)
        return self.microscope.psf(tuple(2 * r + 1 for r in radii), sizes[-len(shape) :])

    def bent(self, aberration: float) -> "Lens":
        return replace(self, microscope=replace(self.microscope, aberration=aberration))

    def logs_from(self, start: "Lens") -> np.ndarray:
        return np.log(np.divide(self.scales, start.scales))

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

    def firmer(self, times: float) -> "Expected":
        return replace(self, weight=times * self.weight)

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


def fit_real_lens(
    start: Lens,
    first: Lens,
    expected: Expected,
    shape: Shape,
    score: Callable[[np.ndarray], float],
) -> Lens:
    """The best widths and `blur` of a stack's lens. `first` is a fit of the widths alone.

    If `start` has no aberration, the spectrum is allowed some, so that the widths need not stand for
    it. Its sign does not show there, so the result is left without it.
    """
    unbent = not (start.microscope.aberration or start.microscope.depth)

    def at(values: np.ndarray) -> Lens:
        deep, wide = (np.exp(values[2:4].clip(-3, 2)) * USUAL_BLUR).tolist()
        scales = tuple(np.clip(np.exp(values[:2]) * start.scales, 0.2, 60).tolist())
        return replace(
            start, microscope=replace(start.microscope, blur=(deep, wide)), scales=scales
        )

    def cost(values: np.ndarray) -> float:
        lens = at(values).bent(values[4]) if unbent else at(values)
        unusual = values[2:] / (BLUR_SPREAD, BLUR_SPREAD, USUAL_ABERRATION)
        return score(lens.psf(shape)) + expected.cost(values[:2]) + float(unusual @ unusual) / 2

    # From the narrow side, as above.
    values = np.r_[np.minimum(first.logs_from(start), 0), 0, 0, 0.1]
    simplex = np.vstack([values, values + np.diag([0.25, 0.15, 0.6, 0.6, 0.3])])
    options = {"initial_simplex": simplex, "maxfev": 110, "xatol": 0.02, "fatol": 0.05}
    return at(optimize.minimize(cost, values, method="Nelder-Mead", options=options).x)


def fit_haze(
    lens: Lens, shape: Shape, frame: Shape, score: Callable[[np.ndarray], float]
) -> tuple[Lens, float]:
    """A stack's `lens` with the best reach of its haze, and what that gains. `shape` is part of `frame`."""
    first = least = score(psf := lens.psf(shape))
    start = WIDE_START * (min(frame[-2:]) > WIDE_FRAME * psf.shape[-1])
    for haze, cost in HAZE_COSTS.items() if lens.is_hazy else ():
        here = score(replace(lens, haze=haze).psf(shape)) + cost - start
        if here < least:
            lens, least = replace(lens, haze=haze), here
    return lens, first - least
