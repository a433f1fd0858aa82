"""The paper's own detection, by least squares along the ray η = 0 (sections 5, 7 and 8).

Frequencies ξ and log amplitudes are expressed as on the paper's 512 × 512 grid, so the constants
a, b and A mean the same for any image size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from unsmear.core.errors import InputError
from unsmear.psf.levy import PAPER_GRID, Levy


@dataclass(frozen=True)
class Trace:
    """``log |ĝ*(ξ, 0)|``: the spectrum along the last axis, over the total flux (5.3)."""

    xi: np.ndarray
    log_amplitude: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray) -> "Trace":
        profile = image.reshape(-1, image.shape[-1]).mean(axis=0, dtype=np.float64)
        flux = profile.sum()
        if flux <= 0 or profile.size < 8:
            raise InputError(
                "The constants a, b and A apply only to an image of positive total flux that is "
                "at least 8 pixels wide; leave them out."
            )
        # The paper's images are periodic. A real one jumps between its edges, and the jump would
        # drown the ray, so a ramp takes it out.
        slope = (profile[1] - profile[0] + profile[-1] - profile[-2]) / 2
        jump = profile[0] - profile[-1] - slope
        profile = profile + jump * np.arange(profile.size) / profile.size
        amplitude = np.maximum(np.abs(fft.rfft(profile))[1:] / flux, 1e-12)
        size = image.size / PAPER_GRID ** min(image.ndim, 2)
        return cls(fft.rfftfreq(profile.size)[1:] * PAPER_GRID, np.log(amplitude * size**0.5))

    def up_to(self, frequency: float) -> "Trace":
        """The part below `frequency`, in cycles per pixel."""
        end = max(int(np.searchsorted(self.xi, frequency * PAPER_GRID, "right")), 3)
        return Trace(self.xi[:end], self.log_amplitude[:end])

    def gross_behaviour(self) -> tuple[float, float]:
        """The constants of the best fit ``-a ξ^b``, which sum up a sharp image."""
        return _fit_power(self.xi, -self.log_amplitude, (0.01, 1.0))

    def blur(self, gross: np.ndarray | float) -> Levy:
        """The best fit ``-α ξ^(2β) + gross``, equations (7.7) and (8.2), with β ≤ 1."""
        alpha, power = _fit_power(self.xi, gross - self.log_amplitude, (0.2, 2.0))
        return Levy.from_paper(alpha, power / 2)


def _fit_power(x: np.ndarray, y: np.ndarray, powers: tuple[float, float]) -> tuple[float, float]:
    """The least-squares fit ``y = c · x^p`` with c ≥ 0, and p within `powers`."""

    def coefficient(power: float) -> float:
        return max(float(x**power @ y / (x ** (2 * power)).sum()), 0.0)

    best = optimize.minimize_scalar(
        lambda power: ((y - coefficient(power) * x**power) ** 2).sum(), bounds=powers
    )
    return coefficient(best.x), float(best.x)
