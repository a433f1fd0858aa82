"""The light that a stack has out of focus."""

import numpy as np
from scipy import ndimage


def haze_share(stack: np.ndarray, haze: float, widths: tuple[float, ...]) -> float:
    """How much of a bright region's light is still there a little way along Z, at the least.

    A widefield microscope only spreads the light that is out of focus, and keeps about half of it
    nearby. One that makes optical sections keeps far less. `widths` are those of the blur, and `haze`
    is the light that the noise shows in the darkest parts. Read noise can pass for that, so it
    counts for no more than the mean light above them.
    """
    gap = int(np.clip(round(1.6 * widths[0]), 1, max(len(stack) // 2, 1)))
    light = ndimage.gaussian_filter(stack, (0.5, *[1.6 * widths[-1]] * 2))
    light -= np.quantile(light, 0.01)
    light += min(haze, light.mean())
    high, low = np.maximum(light[gap:], light[:-gap]), np.minimum(light[gap:], light[:-gap])
    bright = (high >= np.quantile(high, 0.9)) & (high > 0)
    return float(np.quantile(low[bright] / high[bright], 0.1)) if bright.any() else 0.0
