"""How the light changed from each plane of a stack to the next.

A lamp's flicker is unrelated between planes, and is one factor all over a plane. A specimen's own
light changes smoothly along Z, and differently in each place.
"""

import numpy as np
from scipy import optimize

LEAST_PLANES = 10
# Differences of this order along Z leave nearly nothing of what has come through a lens.
ORDER = 4
# Places that are near each other share their haze, so a plane holds about this many that are unrelated.
# Of 4, 16 and 64, this left the least flicker in simulated widefield stacks.
UNRELATED, LEAST_PLACES = 16, 8
# Flicker must have this many times the variance that the places' own changes could leave by chance,
# and at least this standard deviation, below which it does no harm.
SURE, FAINTEST = 9.0, 0.002
# The median of the square of a normal variable.
MEDIAN_SQUARE = 0.455


def flicker(means: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each plane's light over what it should be, and the level that this leaves alone; or None.

    `means` has a row for each plane, and a column for each of many places in it.
    """
    means = means[:, np.isfinite(means).all(axis=0) & (means != 0).all(axis=0)]
    if len(means) < LEAST_PLANES or means.shape[1] < LEAST_PLACES or not np.ptp(means):
        return None
    offset = _offset(means)
    light = means - offset
    light = light[:, light.min(axis=0) > 0.01 * light.max()]
    if light.shape[1] < LEAST_PLACES or not _flickers(np.log(light)):
        return None
    return np.exp(_shared_roughness(light)), offset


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


def _shared_roughness(light: np.ndarray) -> np.ndarray:
    """Wiener's estimate of the flicker, in waves along Z from the smoothest to the roughest."""
    waves = np.linalg.svd(np.diff(np.eye(len(light)), ORDER - 1, axis=0), False)[2]
    # Defocus moves light between places and keeps its total, so each place counts by its light.
    amounts, weight = waves @ np.log(light), light.sum(axis=0) / light.sum()
    shared = amounts @ weight
    variance = np.mean(shared[: len(shared) // 2] ** 2)
    own = (amounts - shared[:, None]) ** 2 @ weight / UNRELATED
    # What is far more than flicker is the specimen's, and so are all the waves that are smoother.
    own = np.maximum.accumulate(np.maximum(own, shared**2 - SURE * variance))
    return (shared * variance / (variance + own)) @ waves
