"""Stage scans, and channels that lie apart. Each is drawn where it belongs, and not moved there."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import tifffile

from unsmear import Model

SIGMAS = np.array([1.3, 1.4, 1.4])
# nuisances/skewed_stage_scan.tif moves three pixels of 65 nm for each plane of 200 nm.
STAGE_SCAN = {"skew": 45.73, "pixel_size": (0.2793, 0.065, 0.065)}
LATTICE = {"skew": 31.5, "pixel_size": (0.3, 0.102, 0.102)}


@dataclass
class AsItIs:
    """Leaves the pixels alone, so that only the geometry shows."""

    def fit(self, sample, context):
        return Model()

    def apply(self, tile, model, context):
        return tile


def spots(shape, places, heights, sigmas=SIGMAS, shift=0.0):
    """Gaussian spots. With a `shift`, the stage carries them that far towards column 0 for each plane."""

    def bells(axis, more=0.0):
        distances = np.arange(shape[axis]) + more - places[:, [axis]]
        return np.exp(-0.5 * (distances / sigmas[axis]) ** 2)

    rows = heights[:, None] * bells(-2)
    if len(shape) == 2:
        return rows.T @ bells(-1)
    return np.array(
        [(rows * z[:, None]).T @ bells(-1, n * shift) for n, z in enumerate(bells(-3).T)]
    )


def recorded(light, seed=0):
    return (np.random.default_rng(seed).poisson(light + 5) + 100).astype(np.float32)


def bead(shape=(9, 11, 11), shift=0.0):
    middle = np.array([shape]) // 2 + [0, 0, shift * (shape[0] // 2)]
    return spots(shape, middle, np.ones(1), shift=shift)


@cache
def scan(shift=1.5, shape=(16, 36, 48), count=30):
    """A stage scan; the same field upright, without noise; and the same with half the blur."""
    wide = (*shape[:2], shape[2] + int(np.ceil(shift * (shape[0] - 1))))
    places, heights = np.random.default_rng(0).uniform(0, wide, (count, 3)), np.full(count, 300)
    return (
        recorded(spots(shape, places, heights, shift=shift)),
        spots(wide, places, heights) + 105,
        spots(wide, places, 8 * heights, SIGMAS / 2) + 105,
    )


def stating(shift=1.5):
    """The options for a scan of this `shift`, at 60° and with pixels of 100 nm."""
    return {"skew": 60, "pixel_size": (0.2 * shift, 0.1, 0.1)}


def channels(shape, shift, magnification=1.0, shared=30, own=0, seed=0, skew=0.0, wider=1.2):
    """Two channels. The second is displaced, has a `wider` PSF, and shows each spot at another height."""
    random, middle, each = np.random.default_rng(seed), (np.array(shape) - 1) / 2, []
    field = np.add(shape, [0, 0, skew * shape[0]][-len(shape) :])
    common = random.uniform(-2, field + 1, (shared, len(shape)))
    for number in (0, 1):
        places = np.vstack([common, random.uniform(-2, field + 1, (own, len(shape)))])
        from_middle = places - middle
        from_middle[:, -1] -= skew * places[:, 0]
        places += number * (from_middle * (np.asarray(magnification) - 1) + shift)
        heights = random.uniform(150, 300, len(places))
        light = spots(shape, places, heights, SIGMAS * wider**number, skew)
        each.append(recorded(light, seed + number))
    return np.array(each)


def worst_error(found, shape, shift, magnification):
    """In pixels, anywhere in the field. `found` is a row of the report's alignment."""
    stretch = np.abs(np.subtract(found["magnification"], magnification)) * shape / 2
    return float(np.max(np.abs(np.subtract(found["shift"], shift)) + stretch))


def stage_scan(data):
    """The image, its skewed PSF, and its truth."""
    names = (f"nuisances/skewed_stage_scan{end}.tif" for end in ("", "_psf", "_truth"))
    return [tifffile.imread(data / name).astype(np.float32) for name in names]
