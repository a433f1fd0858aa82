"""Robust least squares with lower bounds, many of which are met.

SciPy's interior method creeps along such bounds. Here each step is an exact active-set solution.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

Function = Callable[[np.ndarray], np.ndarray]


def least_squares_above(
    residual: Function, jacobian: Function, point: np.ndarray, low: np.ndarray
) -> np.ndarray:
    """Levenberg and Marquardt's steps, above the bounds `low`. Large residuals count for less."""

    def cost(left: np.ndarray) -> float:
        return float(np.sqrt(1 + left**2).sum() - len(left))

    left, damping = residual(point), 10.0
    for _ in range(40):
        rows = jacobian(point)
        weighted = rows.T / np.sqrt(1 + left**2)
        normal, slope = weighted @ rows, weighted @ left
        for _ in range(8):
            factor = np.linalg.cholesky(normal + damping * np.eye(len(point)))
            target = factor.T @ (point - low) - np.linalg.solve(factor, slope)
            trial = low + optimize.nnls(factor.T, target, maxiter=50 * len(point))[0]
            after = residual(trial)
            if cost(after) < cost(left):
                break
            damping *= 6
        gain = cost(left) - cost(after)
        if gain > 0:
            point, left, damping = trial, after, max(damping / 4, 0.1)
        if gain < 1e-3 * cost(left):
            break
    return point
