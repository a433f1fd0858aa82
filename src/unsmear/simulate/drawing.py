"""What specimens and skies are drawn with."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def deposit(shape: Sequence[int], places: np.ndarray, light: np.ndarray | float) -> np.ndarray:
    """An image of points at fractional `places`, each shared among its nearest pixels."""
    image, corner = np.zeros(shape), np.floor(places).astype(int)
    for step in itertools.product((0, 1), repeat=len(shape)):
        pixel = corner + step
        share = light * (1 - np.abs(places - pixel)).prod(axis=1)
        inside = ((pixel >= 0) & (pixel < shape)).all(axis=1)
        np.add.at(image, tuple(pixel[inside].T), share[inside])
    return image


def mottle(
    shape: Sequence[int], sigma: float | np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Smooth random values with a deviation of 1, which vary over `sigma` pixels."""
    field = ndimage.gaussian_filter(random.normal(size=shape), sigma, mode="wrap")
    return (field - field.mean()) / (field.std() or 1)


def between(random: np.random.Generator, low: float, high: float) -> float:
    """A random value, evenly in the logarithm."""
    return float(low * (high / low) ** random.random())
