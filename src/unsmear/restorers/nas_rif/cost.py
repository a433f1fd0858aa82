"""The NAS-RIF cost, its minimisers, and its analysis (Kundur and Hatzinakos 1998, section IV)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from unsmear.numerics.fir import patch_matrix, thinned
from unsmear.numerics.optimise import conjugate_gradients, line_minimum, quadratic_minimum
from unsmear.restorers.nas_rif.ground import Ground


@dataclass(frozen=True)
class Cost:
    """J(u) of equation (13), a convex function of the filter's taps u.

    It is the energy of the filtered image's pixels that are negative `inside` the support or off
    the `background` `outside` it (both are patch matrices), plus `gamma` times (Σu - 1)².
    With `scaled`, the background is multiplied by Σu, as in Ong and Chambers' equation (3).
    """

    inside: np.ndarray
    outside: np.ndarray
    background: float = 0.0
    gamma: float = 0.0
    scaled: bool = False

    @classmethod
    def of(
        cls, image: np.ndarray, support: np.ndarray, size: int, ground: Ground, scaled: bool = False
    ) -> "Cost":
        """The cost for `image`, in units of the object's contrast.

        Only background that the blur reaches is counted, where the paper counts all of it. The
        rest holds nothing but noise, and the more of it the frame had, the more the filter would
        smooth.
        """
        near = ndimage.maximum_filter(support, size) | ground.lit(image, 0.002)
        unit = (image.astype(np.float64) - ground.floor) / ground.contrast
        inside, outside = (patch_matrix(unit, size, thinned(m)) for m in (support, near & ~support))
        background = (ground.level - ground.floor) / ground.contrast
        # Only a black background admits the all-zero filter, but a scaled one always does.
        gamma = float(len(inside)) if scaled or background < 0.02 else 0.0
        return cls(inside, outside, background, gamma, scaled)

    def leak(self, taps: np.ndarray) -> np.ndarray:
        """The filtered image's departure from the background, outside the support."""
        return self.outside @ taps - self.background * (taps.sum() if self.scaled else 1)

    def __call__(self, taps: np.ndarray) -> float:
        negative, leak = np.minimum(self.inside @ taps, 0), self.leak(taps)
        return float(negative @ negative + leak @ leak + self.gamma * (taps.sum() - 1) ** 2)

    def gradient(self, taps: np.ndarray) -> np.ndarray:
        """Step 2 of Table I."""
        negative, leak = np.minimum(self.inside @ taps, 0), self.leak(taps)
        constant = self.gamma * (taps.sum() - 1) - self.scaled * self.background * leak.sum()
        return 2 * (negative @ self.inside + leak @ self.outside + constant)

    def conjugate_gradients(self, start: np.ndarray, restart: int | None) -> Iterator[np.ndarray]:
        """The iteration of Table I."""
        search = line_minimum(self.gradient)
        return conjugate_gradients(
            start, self.gradient(start), search, tolerance=1e-12, restart=restart
        )

    def newton(self, start: np.ndarray, held: np.ndarray, noise: float) -> Iterator[np.ndarray]:
        """Newton's steps to the minimum, with the products ``held @ u`` kept as they start.

        The cost is quadratic while the set of negative pixels stays the same, so a few dozen small
        solves do what conjugate gradients do not in hundreds. The share of the cost that is due to
        `noise` is left out.
        """
        fixed = without_noise(self.outside - self.background, noise)
        taps = start

        def gradient(taps: np.ndarray) -> np.ndarray:
            return fixed @ taps + np.minimum(self.inside @ taps, 0) @ self.inside * weight

        # Where the object is black, noise alone makes pixels negative, and would favour smoothing.
        weight = 1 / (1 + (noise / 3e-4) ** 2)
        search = line_minimum(gradient)
        while True:
            negative = self.inside[self.inside @ taps < 0]
            curvature = fixed + weight * negative.T @ negative
            step = quadratic_minimum(curvature, np.zeros(taps.size), held, held @ start) - taps
            if np.abs(step).max() < 1e-7 * np.abs(taps).max():
                return
            length = search(taps, gradient(taps), step)[0]
            if length == 0:
                return
            taps = taps + length * step
            yield taps

    def is_strictly_convex(self) -> bool:
        """Whether the minimum is unique: the background patches span every tap (Appendix B)."""
        values = np.linalg.eigvalsh(self.outside.T @ self.outside)
        return bool(values[0] > 1e-14 * values[-1])

    def noise_bias(self, taps: np.ndarray, noise: float) -> float:
        """The cost that `noise` alone gives at the true inverse filter: equations (16) and (17).

        With Q as defined in (18) its argument is f/σ; the printed √2 does not belong there.
        """
        sigma = noise * float(np.linalg.norm(taps))
        if sigma == 0:
            return 0.0
        z = np.minimum(np.maximum(self.inside @ taps, 0) / sigma, 30)
        negative = (z**2 + 1) * special.ndtr(-z) - z * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return float(sigma**2 * (negative.sum() + len(self.outside)))


def without_noise(patches: np.ndarray, noise: float) -> np.ndarray:
    """The Gram matrix of `patches`, less the term of equation (16) that white noise adds.

    No eigenvalue goes below that term's own uncertainty, which keeps the cost convex.
    """
    count, taps = patches.shape
    values, vectors = np.linalg.eigh(patches.T @ patches)
    least = 0.5 * noise**2 * np.sqrt(count * taps)
    return (vectors * np.maximum(values - count * noise**2, least)) @ vectors.T
