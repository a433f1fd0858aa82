"""The noise of a detector that counts light."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Detector:
    """The line that the noise's variance follows, in the image's units.

    Attributes
    ----------
    gain
        The growth of the variance with the level: counts for each photon. 0 if it does not grow.
    dark, dark_variance
        The level of the image's darkest parts, and the variance there.
    grain
        The length, in pixels, over which the noise is correlated; 1 for white noise. The variances
        are those of the white noise that has the same power at longer periods.
    stated
        Whether the gain is the one that the file states.
    colour
        If the noise is not white: the share of those variances that it has at each frequency, in
        steps of a sixteenth of a cycle for each pixel.
    clipped
        Whether the noise below zero was cut off.
    """

    gain: float
    dark: float
    dark_variance: float
    grain: int = 1
    stated: bool = False
    colour: tuple[float, ...] = ()
    clipped: bool = False

    def variance(self, level: np.ndarray) -> np.ndarray:
        return self.dark_variance + self.gain * np.maximum(level - self.dark, 0)
