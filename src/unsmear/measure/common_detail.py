"""Filter two channels so that what they share looks the same in both, and stands well above their noise.

Under unlike PSFs a body seems to be of another size, and to move wherever a neighbour or the frame cuts
into it. So each channel is given the other's spectrum. The weight of each frequency is that of Knapp and
Carter's likeliest estimate of a delay. Both filters are even, so they move nothing.
"""

import numpy as np
from scipy import fft, ndimage

from unsmear.numerics.windows import window

# Detail lies between these σ, in pixels. The first holds along Z too, where a stack is often too coarse
# to be interpolated.
FINE, BROAD = 1.0, 3.0
# The spectra are measured in rings, so many to a cycle per pixel. From this frequency on, they are noise.
RINGS, NOISY = 32, 0.35
# However bright they are, the channels differ by this share of their power. From 0.02 to 0.1, it
# made no difference to simulated nuclei.
UNLIKE = 0.03
# The noise is taken to have at least this share of the spectrum's peak.
LEAST_NOISE = 1e-5


def common_detail(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of two finite planes or stacks of one shape."""
    across = np.array([0, 1, 1][-first.ndim :])
    images = [one.astype(np.float32) for one in (first, second)]
    images = [one - ndimage.gaussian_filter(one, BROAD * across) for one in images]
    down, along = (np.arange(n) / (2 * n) for n in first.shape[-2:])
    radius = RINGS * np.minimum(np.hypot(down[:, None], along), 0.5)
    a, b = (_over_noise(one, np.rint(radius).astype(int)) for one in images)
    variance = 1 + a + b + UNLIKE * a * b

    def filtered(image: np.ndarray, other: np.ndarray) -> np.ndarray:
        gains = [np.interp(radius, np.arange(len(row)), row) for row in np.sqrt(other / variance)]
        spectrum = fft.dctn(image) * np.array(gains, np.float32).reshape(image.shape)
        return ndimage.gaussian_filter(fft.idctn(spectrum), FINE)

    return filtered(images[0], b), filtered(images[1], a)


def _over_noise(image: np.ndarray, rings: np.ndarray) -> np.ndarray:
    """The signal's power over the noise's, with a row for each frequency along Z and a column for each ring."""
    power = fft.dctn(image * window(image.shape, 0.5), norm="ortho").reshape(-1, rings.size) ** 2
    power = np.array([np.bincount(rings.ravel(), row) for row in power])
    power = ndimage.gaussian_filter1d(power / np.bincount(rings.ravel()).clip(1), 1, axis=0)
    noise = max(np.median(power[:, round(NOISY * RINGS) :]), LEAST_NOISE * power.max(), 1e-30)
    return np.maximum(power / noise - 1, 1e-3)
