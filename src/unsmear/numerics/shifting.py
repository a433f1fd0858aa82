"""Move an array along one axis by fractions of a pixel. Each value depends on a few neighbours alone."""

import math

import numpy as np
from scipy import ndimage

# How many pixels `shifted` and `remapped` look to either side.
SINC_REACH, REMAP_REACH = 12, 3
# Row k gives the coefficient of t^k in the light of a pixel's first part t, from the five pixels around
# it: the polynomial through their running sum.
_EDGES = np.arange(-2, 4)
_FIRST_PART = np.linalg.inv(np.vander(_EDGES, increasing=True)) @ (
    1.0 * (_EDGES[:-1] < _EDGES[:, None]) - (_EDGES[:-1] < 0)
)


def shifted(values: np.ndarray, first: float, count: int, axis: int) -> np.ndarray:
    """The `count` values from the place `first` on. Beyond its ends the array is mirrored.

    The kernel is a long windowed sinc, so that blurred data keep their detail and their noise stays white.
    """
    whole, length = math.floor(first), values.shape[axis]
    reach = SINC_REACH if first != whole else 0
    places = np.arange(whole - reach, whole + count + reach) % (2 * length)
    values = values.take(np.minimum(places, 2 * length - 1 - places), axis)
    if not reach:
        return values
    distance = np.arange(-reach, reach + 1) - (first - whole)
    taps = np.sinc(distance) * np.cos(np.pi / 2 * distance / (reach + 1)) ** 2
    moved = ndimage.correlate1d(values, taps / taps.sum(), axis)
    return moved.take(np.arange(reach, reach + count), axis)


def nearest(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """The value of the pixel in which each of the `places` lies. Beyond an end the last pixel repeats."""
    return values.take(np.floor(places + 0.5).astype(int), axis, mode="clip")


def remapped(values: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """The light within half a pixel of each of the `places`, which lie about a pixel apart.

    For sharp data. Each pixel is split in two, and neither part is darker than its darkest neighbour.
    So the total is kept, no dark rim appears, and a NaN stays one pixel wide.
    """
    closest = nearest(values, places, axis)
    if np.array_equal(places, np.round(places)):
        return closest
    lines, whole = np.moveaxis(values, axis, -1), np.floor(places).astype(int)
    share = (places - whole).astype(np.float32)
    weights = (np.vander(share, len(_EDGES), increasing=True) @ _FIRST_PART).astype(np.float32).T
    near = [lines.take(whole + step, -1, mode="clip") for step in _EDGES]

    def first_part(five: list[np.ndarray]) -> np.ndarray:
        least = np.minimum(np.minimum(five[1], five[2]), five[3])
        light = sum(weight * one for weight, one in zip(weights, five, strict=True))
        return np.clip(light, share * least, five[2] - (1 - share) * least)

    moved = np.moveaxis(near[2] - first_part(near[:5]) + first_part(near[1:]), -1, axis)
    return np.where(np.isfinite(moved), moved, closest)
