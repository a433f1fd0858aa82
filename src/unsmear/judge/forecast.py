"""What a restoration has gained, for each PSF that may be the true one.

Once a PSF is supposed, the spectrum gives the sharp scene's power, and with it the error before and after.
"""

import numpy as np
from scipy import fft, ndimage

from unsmear.measure.spectrum import TAPER
from unsmear.numerics.convolution import radial_frequency
from unsmear.numerics.windows import window

# Where a PSF passes less than this, the scene cannot be worked out from the image.
LEAST_PASSED = 0.07
# Frequencies out to the corner of a plane's spectrum, in cycles for each pixel.
RINGS = np.arange(144) / 200


class Change:
    """What a restoration did at each frequency, ready to be judged under any PSF.

    `noise` is the input's power at each frequency of its real transform.
    """

    def __init__(self, before: np.ndarray, after: np.ndarray, noise: np.ndarray) -> None:
        fade = window(before.shape, TAPER)
        seen, made = (
            fft.rfftn((one - one.mean()) * fade / (fade**2).sum() ** 0.5)
            for one in (before, after - before)
        )
        power = ndimage.uniform_filter(np.abs(seen) ** 2, (25, 5, 3)[before.ndim - 1])
        clear = np.where(power > 2 * noise, 1 - noise / np.maximum(power, noise), 0)
        along, size = (made * seen.conj()).real, np.sum(np.abs(made) ** 2) or 1.0
        self._with_light, self._with_input = along * clear / size, along.sum() / size
        self.shape = before.shape

    def worth(self, transfer: np.ndarray) -> float:
        """The fall in the squared error if `transfer` is the true blur's, over the change's own square."""
        towards = np.sum(self._with_light / np.maximum(transfer, LEAST_PASSED))
        return float(2 * (towards - self._with_input) - 1)


def at_rings(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The mean at each of `RINGS`, of `values` on the real transform of a plane with this `shape`."""
    ring = np.round(radial_frequency(shape) / RINGS[1]).astype(int).ravel()
    sums, counts = (np.bincount(ring, one, len(RINGS)) + 1e-30 for one in (values.ravel(), None))
    return sums / counts
