"""The constant-modulus cost and its minimisers (Vural and Sethares, sections 3.1 to 3.3).

A blur mixes grey levels, which makes the histogram more like a bell. The filter that gives the
least kurtosis, the *dispersion*, takes the mixture apart.
"""

from collections.abc import Iterator

import numpy as np

from unsmear.numerics.compiled import compiled
from unsmear.numerics.optimise import conjugate_gradients, line_minimum


def grey_levels(count: int) -> np.ndarray:
    """The paper's levels: ±1, ±3, ..., ±(count - 1)."""
    return np.arange(1 - count, count, 2, dtype=np.float64)


def dispersion_constant(count: int) -> float:
    """γ of equation (16), for `count` levels that are equally likely."""
    levels = grey_levels(count)
    return float((levels**4).mean() / (levels**2).mean())


def dispersion(output: np.ndarray) -> float:
    """Equation (14) over γ², at the best gain. That is 1 - 1/kurtosis, whatever the levels."""
    return float(1 - (output**2).mean() ** 2 / (output**4).mean())


def supervised_filter(patches: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The filter of least squared error, equation (12), given the sharp image `target`."""
    return np.linalg.lstsq(patches.T @ patches, patches.T @ (target - target.mean()), 1e-12)[0]


def batch_descent(patches: np.ndarray, start: np.ndarray) -> Iterator[np.ndarray]:
    """Minimise the cost over all pixels at once, for patches of zero mean.

    The patches are whitened, since neighbouring pixels are so alike that plain descent crawls. The
    modulus is measured from a free centre, which the paper can fix at zero only because its levels
    are equally likely; that lets ink on paper work too.
    """
    values, vectors = np.linalg.eigh(patches.T @ patches / len(patches))
    whiten = vectors / np.sqrt(np.maximum(values, 1e-9 * values[-1]))
    white = patches @ whiten

    def gradient(point: np.ndarray) -> np.ndarray:
        """Of (E[y⁴] - E[y³]²) for y of unit variance: zero only for two levels (Pearson 1916)."""
        length = np.linalg.norm(point)
        output = white @ (point / length)
        square = output * output
        skew = square @ output / len(output)
        slope = (square * (4 * output - 6 * skew)) @ white / len(output)
        return (slope - point * (slope @ point) / length**2) / length

    point = np.linalg.solve(whiten, start)
    point /= np.linalg.norm(point)
    for found in conjugate_gradients(
        point, gradient(point), line_minimum(gradient), tolerance=1e-6
    ):
        yield whiten @ found


def pixel_descent(
    patches: np.ndarray, start: np.ndarray, count: int, step: float | None
) -> Iterator[np.ndarray]:
    """The paper's update (24), for the patches in a fixed random order. Yields after each pass.

    `step` is μ, for an image scaled to the variance of the paper's `count` levels.
    """
    gamma, power = dispersion_constant(count), float((grey_levels(count) ** 2).mean())
    scaled = patches[np.random.default_rng(0).permutation(len(patches))]
    scaled *= np.sqrt(power / np.mean((scaled @ start) ** 2))
    # A small part of the step at which the update, linearised, would overshoot on a bright patch.
    step = step or 0.02 / (gamma * power * start.size)
    taps = start.copy()
    while True:
        _one_pass(scaled, taps, gamma, step)
        if not np.isfinite(taps).all():
            return
        yield taps.copy()


@compiled
def _one_pass(patches: np.ndarray, taps: np.ndarray, gamma: float, step: float) -> None:
    for row in range(patches.shape[0]):
        output = 0.0
        for k in range(taps.size):
            output += taps[k] * patches[row, k]
        error = step * (output * output - gamma) * output
        for k in range(taps.size):
            taps[k] -= error * patches[row, k]
