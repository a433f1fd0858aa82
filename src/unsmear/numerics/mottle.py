"""Take the mottle out of a restored plane, in the parts where the data show nothing but noise.

One weight serves the whole frame, so a solver that keeps the cell's detail also draws the noise of a
smooth nucleus as small blobs.
"""

from itertools import pairwise

import numpy as np

from unsmear.numerics import filters

# Two bands of detail lie between Gaussians of these σ, in pixels, which are cut off at three times that.
SCALES, CUT = (1.4, 2.8, 5.6), 3
# A band's power is averaged over a Gaussian with this many times its larger σ. In a smaller window, lone
# peaks of the noise would stay and look like spots.
WINDOW, WINDOW_CUT = 2.5, 2
# A band is dropped up to the first multiple of the noise's power, which chance often reaches, and kept
# whole from the second.
CHANCE, CLEAR = 1.2, 1.8
REACH = round(SCALES[-1] * (CUT + WINDOW * WINDOW_CUT))


def without_mottle(restored: np.ndarray, data: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """`variance` is that of the white noise in each pixel of `data`."""
    kept, result = np.zeros(data.shape, np.float32), restored
    # The finest detail goes with the first band, since the solver made it from that.
    finer, seen = restored, filters.gaussian(data, SCALES[0], CUT)
    for fine, coarse in pairwise(SCALES):
        band = seen - (seen := filters.gaussian(data, coarse, CUT))
        power = filters.gaussian(band * band / variance, WINDOW * coarse, WINDOW_CUT)
        kept = np.clip((power / _of_white_noise(fine, coarse) - CHANCE) / (CLEAR - CHANCE), kept, 1)
        detail = finer - (finer := filters.gaussian(restored, coarse, CUT))
        result = result - (1 - kept) * detail
    return result


def _of_white_noise(fine: float, coarse: float) -> float:
    """The share of its power that lies in the difference of two Gaussians."""
    return (fine**-2 + coarse**-2 - 4 / (fine**2 + coarse**2)) / (4 * np.pi)
