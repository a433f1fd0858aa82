"""How the light changed from each plane of a stack to the next.

A lamp's flicker is unrelated between planes, and is one factor all over a plane. A specimen's own
light changes smoothly along Z, and differently in each place.
"""

import numpy as np
from scipy import optimize, special

LEAST_PLANES, LEAST_PLACES = 10, 8
# Differences of this order along Z leave nearly nothing of what has come through a lens.
ORDER = 4
# Flicker must have this many times the variance that the places' own changes could leave by chance,
# and at least this standard deviation, below which it does no harm.
SURE, FAINTEST = 9.0, 0.002
# The median of the square of a normal variable.
MEDIAN_SQUARE = 0.455
# The spectra that are weighed: the flicker's variance over that of the rougher waves, and the powers of
# the frequency by which the specimen's falls.
LEVELS, POWERS = np.array([0.25, 0.5, 1, 2]), np.array([4, 6, 8])


def flicker(means: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each plane's light over what it should be, and the level that this leaves alone; or None.

    `means` has a row for each plane, and a column for each of many places in it.
    """
    means = means[:, np.isfinite(means).all(axis=0) & (means != 0).all(axis=0)]
    if len(means) < LEAST_PLANES or means.shape[1] < LEAST_PLACES or not np.ptp(means):
        return None
    offset = _offset(means)
    light = means - offset
    logs = np.log(light[:, light.min(axis=0) > 0.01 * light.max()])
    if logs.shape[1] < LEAST_PLACES or not _flickers(logs):
        return None
    return np.exp(_log_factors(light.sum(axis=1), logs)), offset


def _offset(means: np.ndarray) -> float:
    """The level of no light, at which a place would not flicker at all."""
    rough = np.diff(means, ORDER, axis=0)
    level = means[ORDER // 2 : -ORDER // 2]
    darkest, span = means.min(), np.ptp(means)
    weight = np.full(means.shape[1], 1.0)

    def misfit(offset: float) -> np.ndarray:
        light = level - offset
        shared = (weight * rough * light).sum(axis=1) / (weight * light**2).sum(axis=1)
        return np.mean((rough - shared[:, None] * light) ** 2, axis=0)

    offset, bounds = darkest - 0.01 * span, (min(darkest - 0.01 * span, 0), darkest)
    for _ in range(3):
        weight[:] = 1 / (misfit(offset) + (1e-6 * span) ** 2)
        offset = optimize.minimize_scalar(lambda at: weight @ misfit(at), bounds=bounds).x
    return float(offset)


def _flickers(logs: np.ndarray) -> bool:
    """Whether most planes are rough in the same way everywhere. A flat layer makes only a few so."""
    rough = np.diff(logs, ORDER, axis=0)
    rough /= np.linalg.norm(np.diff(np.eye(2 * ORDER + 1)[ORDER], ORDER))
    weight = _weights(rough)
    shared = rough @ weight
    chance = (rough - shared[:, None]) ** 2 @ weight * max(weight @ weight, 1 / len(weight))
    # The differences of a smooth curve are smooth, where those of chance change their sign.
    jagged = shared[1:] @ shared[:-1] < -0.5 * shared @ shared
    variance = np.median(shared**2) / MEDIAN_SQUARE
    return bool(
        jagged and variance > FAINTEST**2 and np.median(shared**2 / (chance + 1e-30)) > SURE
    )


def _weights(rough: np.ndarray) -> np.ndarray:
    """For each place, the inverse of the variance that it does not share. They sum to 1."""
    own = np.mean((rough - np.median(rough, axis=1, keepdims=True)) ** 2, axis=0) + 1e-12
    weight = 1 / np.maximum(own, np.quantile(own, 0.2))
    return weight / weight.sum()


def _log_factors(total: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """Two curves along Z show the flicker, and each counts by how well it is told from the specimen's part.

    Defocus only moves light about, so a widefield stack's `total` is far smoother than its places are.
    Under a microscope that makes sections, the mean of the quietest places' `logs` may be the smoother.
    """
    quiet = logs @ _weights(np.diff(logs, ORDER, axis=0))
    # The rows of `waves` go from the roughest to the smoothest. A parabola is left to the specimen.
    _, gains, waves = np.linalg.svd(np.diff(np.eye(len(logs)), 3, axis=0), False)
    found = [_white_part(waves @ curve, np.cbrt(gains)) for curve in (np.log(total), quiet)]
    amounts, errors = zip(*found, strict=True)
    return np.average(amounts, axis=0, weights=np.power(errors, -2)) @ waves


def _white_part(amounts: np.ndarray, frequencies: np.ndarray) -> tuple[np.ndarray, float]:
    """Wiener's estimate of the flicker in waves of these `amounts`, and its squared error.

    Flicker has the same power in every wave, and the specimen's falls as a power of the frequency. The
    estimate is the mean over all such spectra, each weighted by its likelihood.
    """
    rough = np.mean(amounts[: len(amounts) // 2] ** 2) + 1e-12
    crossings = np.geomspace(frequencies[-1] / 2, frequencies[0], 24)
    white, crossing, power, at = np.ix_(rough * LEVELS, crossings, POWERS, frequencies)
    share = 1 / (1 + (crossing / at) ** power)
    cost = (amounts**2 * share / white + np.log(white / share)).sum(axis=-1) / 2
    odds = special.softmax(-cost)
    error = np.tensordot(odds, white * (1 - share), 3).sum()
    return amounts * np.tensordot(odds, np.broadcast_to(share, (*odds.shape, at.size)), 3), error
