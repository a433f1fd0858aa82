"""Linear solvers."""

from collections.abc import Callable, Iterator

import numpy as np


def conjugate_gradients(
    operator: Callable[[np.ndarray], np.ndarray], target: np.ndarray, tolerance: float = 1e-4
) -> Iterator[np.ndarray]:
    """Yield ever better solutions of ``operator(x) = target``, starting from zero.

    `operator` is symmetric and positive. The caller decides how many steps to take; the sequence
    ends when the residual has shrunk by `tolerance`. The yielded array is reused.
    """
    solution = np.zeros_like(target)
    residual = target.copy()
    direction = target.copy()
    energy = dot(residual, residual)
    enough = energy * tolerance**2
    while energy > enough:
        image = operator(direction)
        curvature = dot(direction, image)
        if curvature <= 0:
            return
        solution += energy / curvature * direction
        residual -= energy / curvature * image
        previous, energy = energy, dot(residual, residual)
        direction = residual + energy / previous * direction
        yield solution


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """The inner product, summed in double precision."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=np.float64))


def solve_toeplitz(column: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solve many Hermitian positive Toeplitz systems at once, by Levinson's recursion.

    The first axis runs along each system's first column and right-hand side; the others broadcast.
    SciPy's solver loops over systems in Python, and a 3-D border has a hundred thousand.
    """
    forward = np.zeros_like(column)
    forward[0] = 1 / column[0]
    solution = np.zeros_like(target)
    solution[0] = forward[0] * target[0]
    for n in range(1, len(column)):
        row = column[n:0:-1]
        error = (row * forward[:n]).sum(axis=0)
        forward[: n + 1] -= error * forward[n::-1].conj()
        forward[: n + 1] /= 1 - np.abs(error) ** 2
        solution[: n + 1] += (target[n] - (row * solution[:n]).sum(axis=0)) * forward[n::-1].conj()
    return solution
