"""Least squares that a few wild values do not sway."""

import numpy as np

ROUNDS = 4


def robust_fit(
    terms: np.ndarray, seen: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the `terms` in `seen`, and their covariance.

    Each value is `allowed` to miss by so much, beside the noise that they all have.
    """
    weights = np.ones(seen.size)
    for _ in range(ROUNDS):
        inverse = np.linalg.pinv((terms * weights) @ terms.T, 1e-14, hermitian=True)
        found = inverse @ ((terms * weights) @ seen)
        left = seen - found @ terms
        usual = scatter(left) + 1e-7 * float(max(np.abs(seen).max(), allowed.max())) + 1e-30
        variance = 1 + (allowed / usual) ** 2
        weights = 1 / variance / (1 + (left / usual) ** 2 / variance / 9) ** 2
    return found, usual**2 * inverse


def scatter(values: np.ndarray) -> float:
    """The standard deviation about zero, from the median of a sample of the `values`."""
    some = values.ravel()[:: values.size // 50_000 | 1]
    return 1.4826 * float(np.median(np.abs(some))) if some.size else 0.0
