"""Measure how the noise grows with the level.

`noise.estimate_noise` weighs all pixels alike, and so sees little but the background of a sparse
specimen. Here the few bright blocks have a say too.
"""

import numpy as np
from scipy import optimize

from unsmear.core.detector import Detector
from unsmear.measure.noise import block_means, detail_and_level
from unsmear.numerics.quantiles import quantile

# The dark level is this quantile of the means of small blocks.
DARK_SHARE = 0.02
BLOCK_PIXELS = 25
LEAST_BLOCKS = 12
# A block's variance has about eight degrees of freedom, so noise passes this multiple of its mean
# once in ten thousand. More is the scene's.
OUTLIER = 4.0
# A scene leaks into the finest detail only if it is this many times as strong as the noise.
LEAKING = 30.0
# White noise has the same power in every band. This many times more in a lower one is not chance.
CORRELATED = 1.3
# Over blocks of 100 pixels, the 40% quantile of noise's power is 1.45 times its 5% quantile. A
# scene's power varies more from place to place.
NOISE_SPREAD = 1.8


def measure_detector(
    image: np.ndarray,
    missing: np.ndarray | None = None,
    dark: float | None = None,
    saturation: float | None = None,
) -> Detector | None:
    """The noise of `image` by a rule with no fitted part, which saved models rely on and so stays.

    The survey uses `measure.colour`, unless it is for a model before version 3.
    """
    values = measured_only(image, missing, saturation)
    found = white_detector(values, dark)
    return found and earlier_detector(values, found)


def measured_only(
    image: np.ndarray, missing: np.ndarray | None, saturation: float | None
) -> np.ndarray:
    """A copy with NaN for the pixels that say nothing of the noise."""
    values = image.astype(np.float64)
    if missing is not None:
        values[missing] = np.nan
    if saturation is not None:
        values[values >= saturation] = np.nan
    return values


def white_detector(values: np.ndarray, dark: float | None = None) -> Detector | None:
    """The noise in the finest detail of `values`, whose darkest parts are at `dark`. None if it has none."""
    variance, level = _blocks(values)
    if variance.size < LEAST_BLOCKS:
        return None
    return _line(variance, level, float(quantile(level, DARK_SHARE)) if dark is None else dark)


def earlier_detector(values: np.ndarray, found: Detector) -> Detector:
    """`found`, raised to the power of the coarsest band that is as even as noise."""
    if values.ndim == 1 or _top_is_flat(values):
        return found
    power, growth = _quiet(values, 1, found)[0], 1.0
    for grain in (2, 4):
        coarse, spread = _quiet(values, grain, found)
        if not (coarse > CORRELATED**grain * power > 0 and spread < NOISE_SPREAD):
            break
        # The power goes on rising below the band in which it was measured.
        growth, onward, power = growth * coarse / power, min((coarse / power) ** 0.35, 3), coarse
        scaled = Detector(
            growth * onward * found.gain, found.dark, growth * onward * found.dark_variance, grain
        )
    return scaled if growth > 1 else found


def binned(image: np.ndarray, length: int) -> np.ndarray:
    """The means of squares of this `length` within each plane."""
    for axis in range(image.ndim)[-2:]:
        rows = image.swapaxes(0, axis)[: image.shape[axis] // length * length]
        image = np.mean([rows[n::length] for n in range(length)], axis=0).swapaxes(0, axis)
    return image


def _blocks(values: np.ndarray, pixels: int = BLOCK_PIXELS) -> tuple[np.ndarray, np.ndarray]:
    """The variance and level of each small block that has any noise."""
    if values.size == 0:
        return np.empty(0), np.empty(0)
    detail, level = detail_and_level(values)
    variance, level = block_means(detail**2, pixels), block_means(level, pixels)
    usable = variance > 1e-13 * np.nanmax(level**2, initial=0)
    return variance[usable], level[usable]


def _top_is_flat(values: np.ndarray) -> bool:
    """Whether each axis has as much power at its highest frequencies as the spectrum's corner."""
    planes = values.reshape(-1, *values.shape[-2:])
    down, across = (np.diff(planes, 6, axis) / 924**0.5 for axis in (1, 2))
    corner = np.diff(np.diff(planes, 3, 1), 3, 2) / 20
    powers = [
        block_means(part.reshape(-1, part.shape[-1]) ** 2)
        for part in (corner, down, across)
        if part.size
    ]
    if len(powers) < 3 or min(np.count_nonzero(power > 0) for power in powers) < LEAST_BLOCKS:
        return True
    least, *others = (quantile(power[power > 0], 0.3) for power in powers)
    return bool(max(others) < CORRELATED * least)


def _quiet(values: np.ndarray, grain: int, detector: Detector) -> tuple[float, float]:
    """The power of the quiet blocks after binning, over the `detector`'s; and how much it varies."""
    variance, level = _blocks(binned(values, grain), 100)
    if variance.size < 2 * LEAST_BLOCKS:
        return 0.0, np.inf
    low, middle = quantile(grain**2 * variance / detector.variance(level), [0.05, 0.4])
    return float(middle), float(middle / low)


def _line(variance: np.ndarray, level: np.ndarray, dark: float) -> Detector:
    """A regression for variances. A third term takes the scene's leak, which grows as the square."""
    unit, span = float(np.median(variance)), float(np.abs(level - dark).max()) or 1.0
    # Blocks whose levels differ by no more than noise would flatten the line, so they count as one.
    ground = level < dark + 5 * np.sqrt(quantile(variance, 0.3) / BLOCK_PIXELS)
    level = np.where(ground, level[ground].mean(), level) if ground.any() else level
    light, variance = np.maximum(level - dark, 0) / span, variance / unit
    rung = (12 * np.sqrt(light)).astype(int)
    say = np.bincount(rung)[rung] ** -0.25
    terms = np.stack([light**0, light, light**2], axis=1)
    terms = terms[:, : 3 if span**2 > LEAKING**2 * unit else 2]
    medians = np.array([np.median(variance[rung == n]) if n in rung else 1 for n in range(13)])
    expected = medians[rung]
    for _ in range(4):
        weight = say / expected
        weighted = terms * weight[:, None]
        square, target = np.linalg.qr(weighted)[::-1]
        fitted = optimize.nnls(
            square, (np.minimum(variance, OUTLIER * expected) * weight) @ target
        )[0]
        fitted[0] = max(fitted[0], 0.5 * medians[rung.min()] * (rung.min() == 0), 1e-3)
        expected = terms @ fitted
    return Detector(float(fitted[1] * unit / span), dark, float(fitted[0] * unit))
