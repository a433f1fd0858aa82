"""How much of an image's power is noise at the frequencies where the scene has power too.

Noise is Gaussian, as strong in one place as in the next, and no stronger at the broadest scales. A scene
is none of these. A fitted model weighs those signs.
"""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from unsmear.core.detector import Detector
from unsmear.core.fitted import fitted
from unsmear.measure.colour import Bands, ring_powers
from unsmear.measure.detector import binned, white_detector
from unsmear.measure.regions import busiest_part
from unsmear.numerics import filters

# The rings that the model speaks for. Those beyond hold next to nothing of a scene.
SHARED = 5
# No camera's noise grows more than so many times from one ring to the one within it. In the two
# innermost, nor does it by more than the second figure times what it grew by in the step before.
STEEPEST, SLACK = 5.0, 1.1
SIDE = 384


def coloured_detector(values: np.ndarray, bands: Bands) -> Detector:
    """The white noise that has this image's power at the frequencies of a scene, and its colour."""
    if fitted("coloured")(bands.measures)["coloured"] < 0:
        return bands.white
    powers = _noise_powers(values, bands)
    excess = max(powers[:SHARED].max(), 1)
    colour = np.minimum(powers / excess, 1)
    grain = int(np.clip(round(6 / (0.5 + np.count_nonzero(colour > 0.5))), 2, 4))
    # The finest detail may hold only rounding, which does not grow with the light.
    line = white_detector(binned(values, 2), bands.white.dark) or bands.white
    times = float(
        excess * np.median(bands.white.variance(bands.level) / line.variance(bands.level))
    )
    line = replace(line, gain=times * line.gain, dark_variance=times * line.dark_variance)
    return replace(line, grain=grain, colour=(1.0, *colour.tolist()))


def upper_bound(bands: Bands) -> np.ndarray:
    """The most power that the noise can have in each ring."""
    power = np.median(bands.power, axis=0)
    for ring in range(SHARED, -1, -1):
        power[ring] = min(power[ring], STEEPEST * power[ring + 1])
    return power


@np.errstate(invalid="ignore", divide="ignore")
def signs(values: np.ndarray, bands: Bands) -> dict[str, float]:
    logs, usual, bound = np.log(bands.power), np.median(bands.power, axis=0), upper_bound(bands)
    found = {"blocks": np.log(len(logs))}
    for n in range(SHARED):
        found[f"scatter {n}"] = np.log(logs[:, n].std())
        found[f"step {n}"] = np.log(usual[n] / usual[n + 1])
        found[f"beyond {n}"] = np.log(usual[n] / bound[n])
        found[f"together {n}"] = np.corrcoef(logs[:, n], logs[:, n + 1])[0, 1]
    plane = values[len(values) // 2] if values.ndim == 3 else values
    plane = np.nan_to_num(plane, nan=float(np.median(bands.level)))
    return bands.measures | found | _octaves(plane[busiest_part(plane, SIDE**2)], bands.white)


def _octaves(plane: np.ndarray, white: Detector) -> dict[str, float]:
    smooth = [binned(plane, 2)]
    smooth += [filters.gaussian(smooth[0], 0.8 * 2**n, truncate=3) for n in range(4)]
    deviation, found, powers = np.sqrt(white.variance(smooth[-1])), {}, []
    for n, (fine, coarse) in enumerate(itertools.pairwise(smooth)):
        detail = (fine - coarse) / deviation
        power = detail * detail
        powers.append(np.median(power))
        found[f"lopsided {n}"] = np.arcsinh(3 * (power * detail).mean() / power.mean() ** 1.5)
        found[f"peaked {n}"] = np.log(np.log(power.mean() / powers[-1]).clip(0.3))
        # Fibres and edges keep their direction over some distance.
        down, across = np.gradient(detail)
        even, odd, whole = (
            filters.gaussian(one, 1.5 * 1.7**n, truncate=2)
            for one in (down * down - across * across, 2 * down * across, down**2 + across**2)
        )
        found[f"lined {n}"] = np.hypot(even, odd).mean() / whole.mean()
    return found | {f"octave {n}": step for n, step in enumerate(np.diff(np.log(powers)))}


def _noise_powers(values: np.ndarray, bands: Bands) -> np.ndarray:
    """The noise's power in each ring, over what the finest detail would make it if it were white."""
    shares = list(fitted("noise")(signs(values, bands)).values())
    power = upper_bound(bands)
    power[:SHARED] *= np.exp(np.minimum(shares, 0))
    power /= _of_white_noise()
    # A filter's spectrum flattens towards its middle, where a bright scene's goes on rising.
    for n in (1, 0):
        power[n] = min(power[n], SLACK * power[n + 1] * max(power[n + 1] / power[n + 2], 1))
    return power


@cache
def _of_white_noise() -> np.ndarray:
    """A block loses some of its first ring with its mean, and a median lies below a mean."""
    return np.median(ring_powers(np.random.default_rng(0).normal(size=(512, 512)))[0], axis=0)
