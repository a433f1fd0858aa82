"""Resolution from one image, by decorrelation analysis (Descloux, Grußmayer and Radenovic 2019).

The spectrum is correlated with a copy of itself that has unit amplitude within a radius, and none
beyond. That correlation peaks where the signal gives way to noise. Ever stronger high-pass filters
move the peak outwards, and the highest frequency at which one still stands is the cut-off.
"""

import numpy as np
from scipy import fft

from unsmear.numerics.convolution import radial_frequency
from unsmear.numerics.windows import window

RADII = 100
FILTERS = 24
# A peak counts if the correlation falls this far after it, and if it is at least this high.
PROMINENCE, LEAST_PEAK = 0.001, 0.05
# A figure is given if the frame holds this many periods, and if half of the frame gives it again, to
# within this log.
LEAST_PERIODS, AGREEING = 8, 0.2


def resolution(image: np.ndarray) -> float | None:
    """The shortest period that stands above the noise, in pixels. A stack gives its best plane's."""
    if image.ndim == 3:
        image = image[np.argmax(image.std(axis=(1, 2)))]
    whole = _period(image)
    if whole is None or whole * LEAST_PERIODS > min(image.shape):
        return None
    halves = [_period(half) for half in np.array_split(image, 2, int(np.argmax(image.shape)))]
    return whole if any(half and abs(np.log(half / whole)) < AGREEING for half in halves) else None


def _period(image: np.ndarray) -> float | None:
    if min(image.shape) < 16 or np.ptp(image) == 0:
        return None
    amplitude = np.abs(fft.rfftn((image - image.mean()) * window(image.shape, 0.2)))
    frequency = radial_frequency(image.shape)
    inside = (frequency > 0) & (frequency < 0.5)
    amplitude, frequency = amplitude[inside], frequency[inside]
    ring = (2 * RADII * frequency).astype(int)
    counts = np.maximum(np.bincount(ring, minlength=RADII).cumsum(), 1)
    highest = 0
    for sigma in (np.inf, *np.geomspace(30, 0.3, FILTERS)):
        passed = amplitude * -np.expm1(-2 * (np.pi * sigma * frequency) ** 2)
        curve = np.bincount(ring, passed, RADII).cumsum() / np.sqrt(counts * (passed @ passed))
        fall = curve - np.minimum.accumulate(curve[::-1])[::-1]
        standing = np.where(fall > PROMINENCE, curve, 0)
        if standing.max() > LEAST_PEAK:
            highest = max(highest, int(np.argmax(standing)) + 1)
    return 2 * RADII / highest if highest > 2 else None
