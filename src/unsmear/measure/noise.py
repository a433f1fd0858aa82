"""The noise of a typical pixel. Saved models hold their settings in its units, so it must not change."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

# Noise is measured in blocks of about this many pixels, to tell flat ones from busy ones.
BLOCK_PIXELS = 64
# Poisson noise is claimed when the fitted variance at least doubles from dark to bright pixels.
POISSON_GROWTH = 2.0


@dataclass(frozen=True)
class Noise:
    """The noise's standard deviation over the image, and the line that its variance follows."""

    sigma: float
    gain: float = 0.0
    dark_variance: float = 0.0


def finest_detail(image: np.ndarray) -> np.ndarray:
    """A high-pass that a blurred scene hardly passes, and white noise passes with its variance.

    Second differences along every axis (Immerkær 1996); fourth differences for a single axis.
    """
    long_axes = [axis for axis, n in enumerate(image.shape) if n >= 5]
    order, energy = (4, 70.0) if len(long_axes) == 1 else (2, 6.0)
    for axis in long_axes:
        image = np.diff(image, order, axis) / energy**0.5
    return image if long_axes else np.zeros_like(image)


def detail_and_level(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `finest_detail`, and the pixels at which it lies."""
    detail = finest_detail(image)
    spans = zip(image.shape, detail.shape, strict=True)
    return detail, image[tuple(slice((n - m) // 2, (n + m) // 2) for n, m in spans)]


def estimate_noise(image: np.ndarray, missing: np.ndarray | None = None) -> Noise:
    """Measure white noise whose variance is constant or grows in line with the intensity."""
    values = image.astype(np.float64)
    if missing is not None:
        values[missing] = np.nan
    detail, level = detail_and_level(values)
    variance, level = block_means(detail**2), block_means(level)
    # Blocks with no noise at all are clipped or padded, and say nothing of the rest.
    usable = variance > 1e-24 * np.nanmax(level**2, initial=0)
    variance, level = variance[usable], level[usable]
    if variance.size == 0:
        return Noise(0.0)
    # Stable order and rounding keep equal levels in the same groups whatever the image's scale.
    order = np.argsort(np.round(level / (np.abs(level).max() or 1), 5), kind="stable")
    groups = np.array_split(order, int(np.clip(order.size // 32, 1, 12)))
    variances = np.array([_typical(variance[group]) for group in groups])
    levels = np.array([level[group].mean() for group in groups])
    gain, dark_variance = _poisson_line(levels, variances)
    return Noise(
        float(np.sqrt(variances.mean() if gain else _typical(variance))), gain, dark_variance
    )


def _typical(variances: np.ndarray) -> float:
    """The mean variance, with blocks that hold edges counted as only a little noisier."""
    return float(np.minimum(variances, 2.5 * np.median(variances)).mean())


def _poisson_line(levels: np.ndarray, variances: np.ndarray) -> tuple[float, float]:
    if levels.size < 4 or np.ptp(levels) == 0:
        return 0.0, 0.0
    line = np.polynomial.Polynomial.fit(levels, variances, 1, w=1 / variances)
    fitted = line(levels)
    follows = np.median(np.abs(fitted / variances - 1)) < 0.15
    grows = (
        fitted[-1] > POISSON_GROWTH * fitted[0] and variances[-1] > POISSON_GROWTH * variances[0]
    )
    return (float(line.deriv()(0)), float(line(0))) if follows and grows else (0.0, 0.0)


def block_means(image: np.ndarray, pixels: int = BLOCK_PIXELS) -> np.ndarray:
    """The means of whole blocks of about this many `pixels`, as one list."""
    side = round(pixels ** (1 / image.ndim))
    for axis, length in enumerate(image.shape):
        size = min(side, length)
        rows = image.swapaxes(0, axis)[: length // size * size]
        image = (reduce(np.add, (rows[n::size] for n in range(size))) / size).swapaxes(0, axis)
    return image.ravel()
