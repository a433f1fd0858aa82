"""Optimisers."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy import linalg, optimize

Gradient = Callable[[np.ndarray], np.ndarray]
# Takes a point, its gradient and a direction; gives the step to the minimum and the gradient there.
LineSearch = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, np.ndarray]]


def conjugate_gradients(
    start: np.ndarray,
    gradient: np.ndarray,
    search: LineSearch,
    *,
    tolerance: float = 1e-4,
    restart: int | None = None,
    scaling: np.ndarray | None = None,
) -> Iterator[np.ndarray]:
    """Yield the iterates of Polak and Ribière's method from `start`, whose gradient is given.

    The caller decides how many to take; they end when the gradient has shrunk by `tolerance`.
    The direction is reset every `restart` steps. `scaling` is a diagonal preconditioner.
    """
    point = start
    scaled = gradient if scaling is None else gradient * scaling
    direction = -scaled
    energy = dot(gradient, scaled)
    enough = energy * tolerance**2
    for done in count(1):
        if energy <= enough:
            return
        step, gradient = search(point, gradient, direction)
        if step == 0:
            return
        point = point + step * direction
        yield point
        overlap = dot(gradient, scaled)
        scaled = gradient if scaling is None else gradient * scaling
        previous, energy = energy, dot(gradient, scaled)
        memory = 0.0 if restart and done % restart == 0 else max(energy - overlap, 0) / previous
        direction = memory * direction - scaled


def solve_positive(
    operator: Gradient,
    target: np.ndarray,
    steps: int,
    start: np.ndarray | None = None,
    scaling: np.ndarray | None = None,
) -> np.ndarray:
    """Solve ``operator(x) = target``, for a symmetric positive operator, in at most `steps`."""

    def exact(
        _: np.ndarray, gradient: np.ndarray, direction: np.ndarray
    ) -> tuple[float, np.ndarray]:
        image = operator(direction)
        curvature = dot(direction, image)
        step = -dot(gradient, direction) / curvature if curvature > 0 else 0.0
        return step, gradient + step * image

    best = np.zeros_like(target) if start is None else start
    gradient = -target if start is None else operator(start) - target
    for _, point in zip(
        range(steps), conjugate_gradients(best, gradient, exact, scaling=scaling), strict=False
    ):
        best = point
    return best


def line_minimum(gradient_at: Gradient) -> LineSearch:
    """A line search that finds where the slope vanishes, by Brent's method."""
    last = 1e-6

    def search(
        point: np.ndarray, gradient: np.ndarray, direction: np.ndarray
    ) -> tuple[float, np.ndarray]:
        nonlocal last

        def slope(step: float) -> float:
            return dot(gradient_at(point + step * direction) if step else gradient, direction)

        if slope(0) >= 0:
            return 0.0, gradient
        far = 2 * last
        while slope(far) < 0 and far < 1e30:
            far *= 4
        last = (
            optimize.brentq(slope, 0, far, xtol=1e-300, rtol=1e-9, disp=False) if far < 1e30 else 0
        )
        return last, gradient_at(point + last * direction)

    return search


def quadratic_minimum(
    curvature: np.ndarray, pull: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Minimise ``x' curvature x / 2 - pull' x`` subject to ``rows @ x == values``."""
    base = np.linalg.lstsq(rows, values)[0]
    free = linalg.null_space(rows)
    reduced = free.T @ curvature @ free
    return base + free @ np.linalg.lstsq(reduced, free.T @ (pull - curvature @ base), 1e-13)[0]


def quadratic_programme(curvature: np.ndarray, pull: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Minimise ``x' curvature x / 2 - pull' x`` subject to ``rows @ x >= 0``.

    The dual is a non-negative least-squares problem, which SciPy solves exactly.
    """
    ridge = 1e-10 * np.trace(curvature) * np.eye(len(pull))
    root = linalg.cholesky(curvature + ridge, lower=True)
    normals, target = (linalg.solve_triangular(root, x, lower=True) for x in (rows.T, pull))
    multipliers = optimize.nnls(normals, -target, maxiter=50 * len(rows))[0]
    return linalg.solve_triangular(root.T, target + normals @ multipliers)


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product, summed in double precision."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=np.float64))
