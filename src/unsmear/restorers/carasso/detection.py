"""Detect a Lévy blur from the spectrum of the blurred image (sections 7 and 8).

Above the noise, ``log |g| = -α ξ^(2β) + log |f|`` (7.6). The blur follows once the sharp image's
gross behaviour stands in for ``log |f|``. `trace.py` does so along one ray, as the paper does.

This module is the automatic counterpart. It departs from the paper in two ways. It averages over
rings, which removes the oscillation of a single ray. And in place of a level tuned by eye, it takes
the gross behaviour as uncertain, weighs every blur by how well it explains the data, and picks the
blur and stopping time with the best expected gain.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from unsmear.measure.scene import noise_floor
from unsmear.measure.spectrum import Rings, Spectrum
from unsmear.numerics.curves import at_frequency

# The fitting interval ends where the signal's power falls to this multiple of the noise's.
LEAST_SIGNAL = 1.5
LEAST_RINGS = 6

# How sharp pictures' log power falls with log frequency: the mean slope at 0.03 cycles per pixel,
# its growth, how it varies between pictures, and how it wanders within one.
SLOPE, CURVATURE, SLOPE_SPREAD, SLOPE_WANDER, WANDER_LENGTH = 2.5, 0.15, 0.3, 0.6, 1.0
ROUGHNESS = 0.15

WIDTHS = np.geomspace(0.02, 60, 200)
BETAS = np.linspace(0.4, 1, 25)
TIMES = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class Band:
    """The rings that lie above the noise, with the noise taken off."""

    frequency: np.ndarray
    signal: np.ndarray
    noise: np.ndarray
    count: np.ndarray
    beyond: Rings

    def __len__(self) -> int:
        return len(self.frequency)


@dataclass(frozen=True)
class Detection:
    """A blur, the time at which to stop undoing it, and what to expect of that."""

    width: float
    beta: float
    t: float
    expected_gain: float
    risk: float


def band_above_noise(rings: Rings, floor: np.ndarray, limit: float | None = None) -> Band:
    """The interval (7.5), which the paper reads off a plot; or all rings up to `limit`."""
    noise = at_frequency(floor, rings.frequency)
    # At a high noise level the last rings measure the floor better than a high-pass filter does.
    noise *= min(1.0, float(np.average((rings.power / noise)[-3:], weights=rings.count[-3:])))
    signal = np.maximum(rings.power - noise, 0.05 * noise)
    if limit is None:
        # The longest run from the origin over which clear rings outnumber the others.
        clear = np.where(signal > LEAST_SIGNAL * noise, 1, -1.01) * (rings.frequency <= 0.5)
        end = int(np.argmax(np.concatenate([[0], np.cumsum(clear)])))
    else:
        end = int(np.searchsorted(rings.frequency, limit, "right"))
    beyond = Rings(rings.frequency[end:], rings.power[end:], rings.count[end:])
    return Band(rings.frequency[:end], signal[:end], noise[:end], rings.count[:end], beyond)


def usable_band(spectrum: Spectrum, noise: float, limit: float | None) -> Band:
    rings = spectrum.rings()
    if rings.frequency.size == 0:
        return Band(rings.frequency, rings.power, rings.power, rings.count, rings)
    return band_above_noise(rings, noise_floor(spectrum, noise), limit)


def typical_scene(frequency: np.ndarray, ndim: int) -> np.ndarray:
    """The log power of a typical sharp picture, up to a constant. A profile falls more slowly."""
    x = np.log(frequency / 0.03)
    return -(SLOPE + ndim - 2) * x - CURVATURE * x**2 / 2


def detect(
    band: Band, gross: np.ndarray, from_reference: bool = False, betas: np.ndarray = BETAS
) -> Detection:
    """The best blur to undo, if the sharp image's log power in `band` is roughly `gross`."""
    width, beta = (grid.ravel() for grid in np.meshgrid(WIDTHS, betas))
    exponent = (2 * np.pi * width[:, None] * band.frequency) ** (2 * beta[:, None])
    residual = np.log(band.signal) - gross + 2 * exponent
    # A reference may be anything from the same picture to a loose likeness; the data tell which.
    likenesses = (1e-3, 1e-2, 0.1, 1.0) if from_reference else (0.3, 1.0, 3.0)
    log_odds = np.logaddexp.reduce([log_likelihood(band, residual, k) for k in likenesses])
    likely = np.argsort(-log_odds)[:1500]
    odds = np.exp(log_odds[likely] - log_odds[likely[0]])
    keep = odds > 1e-4
    likely, odds = likely[keep], odds[keep] / odds[keep].sum()
    exponent = np.minimum(exponent[likely], 30)

    # Of the equivalent blurs (section 3.1), the one nearest to the mean of them all.
    mean = odds @ exponent
    best = int(np.argmin((exponent - mean) ** 2 @ (band.count * band.signal * np.exp(2 * mean))))
    gains = gains_of(band, exponent, exponent[best])
    stop = int(np.argmax(gains @ odds))
    return Detection(
        width=float(width[likely[best]]),
        beta=float(beta[likely[best]]),
        t=float(TIMES[stop]),
        expected_gain=float(gains[stop] @ odds),
        risk=float(odds[gains[stop] < -0.25].sum()),
    )


def log_likelihood(band: Band, residual: np.ndarray, unlikeness: float) -> np.ndarray:
    """How well each row of `residual` passes for a sharp picture's departure from the gross."""
    x = np.log(band.frequency)
    steps = np.diff(x, prepend=x[0])
    slopes = SLOPE_SPREAD**2 + SLOPE_WANDER**2 * np.exp(-np.abs(x - x[:, None]) / WANDER_LENGTH)
    covariance = (slopes * np.outer(steps, steps)).cumsum(axis=0).cumsum(axis=1)
    covariance += np.diag(ROUGHNESS**2 + 1.5 / band.count)
    noise_share = band.noise / band.signal
    measurement = (
        0.02**2 + 0.1 / band.count + 3 * noise_share / band.count + (0.2 * noise_share) ** 2
    )
    # The constant frees the level, which says nothing about the blur.
    factor = linalg.cholesky(unlikeness * covariance + np.diag(measurement) + 1e3, lower=True)
    whitened = linalg.solve_triangular(
        factor, (residual - residual.mean(axis=1)[:, None]).T, lower=True
    )
    return -0.5 * (whitened**2).sum(axis=0) - np.log(np.diag(factor)).sum()


def gains_of(band: Band, exponents: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The ISNR of undoing `chosen` until each of `TIMES` (rows), were each blur (columns) true."""
    passed = np.exp(-exponents)
    scene = band.signal / passed**2
    tail = (band.beyond.frequency / band.frequency[-1]) ** -(SLOPE + 0.5) @ band.beyond.count
    lost = scene[:, -1] * tail
    before = (scene * (1 - passed) ** 2 + band.noise) @ band.count + lost
    response = np.exp((1 - TIMES[:, None, None]) * chosen) / (1 + band.noise / band.signal)
    after = (scene * (1 - response * passed) ** 2 + band.noise * response**2) @ band.count + lost
    return 10 * np.log10(before / after)
