"""Local intensity bounds, and the three ways to update them (sections 2.1 and 4)."""

from typing import Literal

import numpy as np
from scipy import ndimage

Update = Literal["fixed", "always", "inactive", "converged"]

# τ of equation (22): a local variance has converged when it changes by less than this share.
CONVERGED = 0.01


def local_statistics(image: np.ndarray, window: int, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """The local mean, and the local variance beyond the noise's: equations (4) to (6)."""
    # In single precision the difference would leave only rounding where the image is bright and flat.
    mean = ndimage.uniform_filter(image, window, np.float64)
    variance = ndimage.uniform_filter(np.square(image, dtype=np.float64), window) - mean * mean
    return mean.astype(np.float32), np.maximum(variance - noise**2, 0, dtype=np.float32)


class Bounds:
    """The projection (11) on to ``|f - local mean| ≤ β · local variance`` and ``f ≥ 0``.

    `update` says which bounds follow the estimate: none ("fixed"); all ("always", method 1); those
    that have never clipped ("inactive", method 2); or each once, when its variance has settled,
    having been open until then ("converged", method 3).
    """

    def __init__(
        self, blurred: np.ndarray, beta: float, window: int, noise: float, update: Update
    ) -> None:
        self.beta, self.window, self.noise = np.float32(beta), window, noise
        self.update = update
        mean, self.variance = local_statistics(blurred, window, noise)
        self.lower, self.upper = self._limits(mean, self.variance)
        # Bounds in uniform regions are final from the start.
        self.open = (self.variance > 0) & (update != "fixed")
        if update == "converged":  # equation (21)
            self.lower[self.open], self.upper[self.open] = 0, np.inf

    def __call__(self, estimate: np.ndarray) -> np.ndarray:
        projected = np.minimum(np.maximum(estimate, self.lower), self.upper)
        if self.update == "fixed":
            return projected
        mean, variance = local_statistics(projected, self.window, self.noise)
        if self.update == "inactive":
            self.open &= projected == estimate
        changing = self.open
        if self.update == "converged":
            changing = self.open & (np.abs(variance - self.variance) <= CONVERGED * self.variance)
            self.open, self.variance = self.open & ~changing, variance
        lower, upper = self._limits(mean, variance)
        np.copyto(self.lower, lower, where=changing)
        np.copyto(self.upper, upper, where=changing)
        return projected

    def _limits(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Equation (9)."""
        radius = self.beta * variance
        return np.maximum(mean - radius, 0), np.maximum(mean + radius, 0)
