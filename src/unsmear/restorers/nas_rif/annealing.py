"""Blind deconvolution by simulated annealing (McCallum 1990), on equation (25) of Kundur 1998."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from unsmear.numerics.compiled import compiled
from unsmear.restorers.nas_rif.baseline import Baseline, Problem

# The temperature starts at a tenth of the misfit for each pixel, and falls by this much in all.
COOLING = 1e-5


@dataclass(frozen=True)
class Annealing(Baseline):
    """A baseline: random changes to the image and PSF as they cool (McCallum 1990).

    For an object on a flat background. The slowest method here; nas-rif does better.
    """

    def iterates(self, problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        image, psf = problem.start()
        residual = (problem.blurred - problem.blur(psf)(image)).ravel()
        pixels = np.flatnonzero(problem.support)
        strides = np.array(image.strides) // image.itemsize
        taps = strides @ (np.indices(psf.shape).reshape(psf.ndim, -1) - len(psf) // 2)
        values, weights = image.ravel()[pixels], psf.ravel()
        temperature = float(np.mean(residual**2)) / 10
        random = np.random.default_rng(0)
        while True:
            heat = temperature**0.5
            _sweep(
                values,
                pixels,
                weights,
                taps,
                residual,
                problem.floor,
                heat * random.normal(size=pixels.size),
            )
            _sweep(
                weights, taps, values, pixels, residual, 0.0, heat * random.normal(size=taps.size)
            )
            gain = weights.sum() or 1.0
            values, weights = values * gain, weights / gain
            image.ravel()[pixels] = values
            yield image, weights.reshape(psf.shape)
            temperature *= COOLING ** (1 / self.iterations)


@compiled
def _sweep(
    values: np.ndarray,
    places: np.ndarray,
    others: np.ndarray,
    other_places: np.ndarray,
    residual: np.ndarray,
    floor: float,
    kicks: np.ndarray,
) -> None:
    """Give each value of one factor a new random one, keeping the `residual` up to date.

    The cost is a parabola in each value, so the new one is drawn straight from the Boltzmann
    distribution (a heat bath). McCallum proposes a change and accepts it by chance, which tends to
    the same distribution, but wastes most proposals and does not repeat under a change of scale.
    """
    curvature = (others * others).sum() + 1e-300
    for i in range(values.size):
        pull = 0.0
        for j in range(others.size):
            pull += others[j] * residual[places[i] + other_places[j]]
        change = max(values[i] + pull / curvature + kicks[i] / curvature**0.5, floor) - values[i]
        values[i] += change
        for j in range(others.size):
            residual[places[i] + other_places[j]] -= change * others[j]
