"""Power spectra of images."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from unsmear.numerics.convolution import Shape, radial_frequency
from unsmear.numerics.windows import window

# Share of each side that is faded out, so that the frame's edges do not leak across the spectrum.
TAPER = 0.3
# No data are cleaner than float32 arithmetic; relative to the image's variance.
LEAST_NOISE_POWER = 1e-10
RINGS_PER_OCTAVE = 6


class Spectrum:
    """The periodogram of an image, scaled so that white noise of variance v has power v.

    With `ndim`, it is taken over that many of the last axes and averaged over the others.
    """

    def __init__(self, image: np.ndarray, ndim: int | None = None) -> None:
        self.image = image
        self.shape: Shape = image.shape[-(ndim or image.ndim) :]
        weights = window(self.shape, TAPER)
        axes = tuple(range(1, len(self.shape) + 1))
        planes = image.reshape(-1, *self.shape).astype(np.float64)
        planes -= (planes * weights).sum(axes, keepdims=True) / weights.sum()
        power = np.abs(fft.rfftn(planes * weights, axes=axes)) ** 2
        self.power: np.ndarray = power.mean(axis=0) / (weights**2).sum()
        self.frequency = radial_frequency(self.shape)
        rounding = 1e-8 * float(np.abs(image).max())
        self.least_noise = max(LEAST_NOISE_POWER * float(self.power.mean()), rounding**2, 1e-100)

    @cached_property
    def ring(self) -> np.ndarray:
        """For each frequency, the number of its ring. Rings widen in proportion to their radius.

        Ring 0 holds the lowest frequencies, which the window mixes with the mean.
        """
        cycles = np.maximum(self.frequency * max(self.shape) / 1.5, 0.5)
        return np.maximum(np.floor(np.log2(cycles) * RINGS_PER_OCTAVE) + 1, 0).astype(np.intp)

    def rings(self, where: np.ndarray | None = None) -> "Rings":
        """Averages over rings, of all frequencies or those in the mask `where`."""
        ring = self.ring if where is None else self.ring * where
        count, (frequency, power) = group_means(ring, self.frequency, self.power)
        return Rings(frequency, np.maximum(power, self.least_noise), count)


@dataclass(frozen=True)
class Rings:
    """A spectrum averaged over rings: their frequency, mean power and number of samples."""

    frequency: np.ndarray
    power: np.ndarray
    count: np.ndarray


def group_means(group: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The size of each non-empty group but group 0, and each array's mean over those groups."""
    count = np.bincount(group.ravel())
    used = np.flatnonzero(count[1:]) + 1
    return count[used], [np.bincount(group.ravel(), a.ravel())[used] / count[used] for a in arrays]
