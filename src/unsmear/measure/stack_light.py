"""How a stack's light is spread: over its voxels, over scales across and along Z, and in its spots.

The spectrum takes a specimen's own softness for blur, and says little of haze. These measures tell
them apart. Each takes the light in photons.
"""

import math

import numpy as np
from scipy import ndimage

from unsmear.measure.peak_widths import peak_widths

# A glow can make the spectrum's widths many times too great. Spots are sought at no more than these, in voxels.
WIDEST_SPOT = (8.0, 6.0)


def levels(light: np.ndarray) -> dict[str, float]:
    """How bright the stack is, and how much of that lies everywhere."""
    smooth = ndimage.uniform_filter(light, (1, 3, 3))
    low, middle, high = np.maximum(np.quantile(smooth, [0.02, 0.5, 0.999]), 0) + 0.1
    return {"photons": math.log(high), "darkest": low / middle, "glow": math.log(middle / high)}


def spots(light: np.ndarray, widths: np.ndarray) -> dict[str, float]:
    """The usual and the narrow peaks' widths over these, and how far from round they are."""
    expected = np.minimum(widths, WIDEST_SPOT)
    logs = np.log(peak_widths(light, expected) * np.repeat(expected / widths, (1, 2)))
    if not len(logs):
        return {}
    found = {"spots long": np.median(logs[:, 2] - logs[:, 1])}
    for share in (0.2, 0.5):
        deep, wide, _ = np.quantile(logs, share, axis=0)
        found |= {f"spots deep {share}": deep, f"spots wide {share}": wide}
    return found


def scales(light: np.ndarray, pedestal: float) -> dict[str, float]:
    """For each octave across: its power, how much of that changes along Z, and whether it is sparse.

    Through a widefield lens, what is broad across is long along Z too. `pedestal` is the variance in the dark.
    """
    noise = np.random.default_rng(0).standard_normal(light.shape, np.float32)
    noise *= np.sqrt(np.maximum(light, 0).mean() + pedestal)
    pair, found = np.array([light, noise]), {}
    smooth = [ndimage.gaussian_filter(pair, s, axes=(2, 3)) for s in (0.6, 1.2, 2.4, 4.8, 9.6)]
    total = float(smooth[1][0].var()) + 1e-9

    def power(band: np.ndarray) -> float:
        seen, chance = np.mean(band**2, axis=(1, 2, 3)) if band.size else (0, 0)
        return float(max(seen - chance, 0) + 0.05 * chance + 1e-9 * total)

    for n in range(len(smooth) - 1):
        band = smooth[n] - smooth[n + 1]
        whole = power(band)
        found[f"power {n}"] = math.log(whole / total)
        for order in (1, 2):
            found[f"along {order} {n}"] = math.log(power(np.diff(band, order, 1)) / whole)
        if n < 3:
            found[f"skew {n}"] = math.asinh(np.mean((band[0] / (band[0].std() or 1)) ** 3))
    return found
