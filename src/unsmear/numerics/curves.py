"""Smooth curves over frequency, such as the power of a scene or of its noise."""

import numpy as np

# Curves over frequency are tabulated here, in cycles per pixel. Saved models depend on it.
KNOTS = np.geomspace(1e-4, 1, 97)
PIVOT = 0.1


def at_frequency(curve: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """A curve that is tabulated at `KNOTS`, at any frequencies."""
    return np.interp(frequency, KNOTS, curve)
