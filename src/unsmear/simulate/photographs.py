"""Photographs: pictures that scikit-image ships, and drawn ones with the statistics of real ones."""

from functools import cache

import numpy as np
from scipy import ndimage
from skimage import color, data

from unsmear.psf.levy import Levy
from unsmear.simulate.drawing import deposit, mottle

PICTURES = (
    *("camera", "astronaut", "moon", "page", "gravel", "cell", "coffee", "brick"),
    *("chelsea", "coins", "grass", "immunohistochemistry", "retina", "rocket", "text", "horse"),
)


def astronaut() -> tuple[np.ndarray, np.ndarray]:
    """NASA's portrait of Eileen Collins in grey: sharp, and at 8 bits through a haze.

    The haze is the Lévy blur with α = 0.009 and β = 0.75 of Carasso 2001.
    """
    sharp = 255 * color.rgb2gray(data.astronaut())
    return sharp, np.round(Levy.from_paper(0.009, 0.75).blur(sharp)).astype(np.uint8)


def picture(size: int, random: np.random.Generator) -> np.ndarray:
    """A square of a sharp picture, on 0 to 255."""
    if random.random() < 0.25:
        return _leaves(size, random)
    whole = np.rot90(_grey(random.choice(PICTURES)), int(random.integers(4)))
    whole = np.pad(whole, [(0, max(size - n, 0)) for n in whole.shape], "symmetric")
    top, left = random.integers(np.array(whole.shape) - size + 1)
    return whole[top : top + size, left : left + size]


def shake(length: float, random: np.random.Generator) -> np.ndarray:
    """The PSF of a hand that wanders over about this many pixels."""
    path = ndimage.gaussian_filter1d(random.normal(size=(400, 2)), 40, axis=0).cumsum(axis=0)
    path = (path - path.mean(axis=0)) * length / np.ptp(path, axis=0).max()
    reach = int(np.abs(path).max()) + 3
    psf = ndimage.gaussian_filter(deposit((2 * reach + 1,) * 2, path + reach, 1.0), 0.5)
    return psf / psf.sum()


@cache
def _grey(name: str) -> np.ndarray:
    image = getattr(data, name)()
    if image.ndim == 3:
        return 255 * color.rgb2gray(image[..., :3])
    return image * (255.0 if image.dtype == bool else 1.0)


def _leaves(size: int, random: np.random.Generator) -> np.ndarray:
    """Discs of all sizes that hide each other: Matheron's dead leaves."""
    image = np.full((size, size), 128.0)
    for radius in np.minimum(random.uniform(2, 8) / np.sqrt(random.random(500)), size / 3):
        centre = random.uniform(0, size, 2)
        box = tuple(slice(max(int(c - radius), 0), min(int(c + radius) + 2, size)) for c in centre)
        down, across = np.ogrid[box]
        cover = np.clip(radius - np.hypot(down - centre[0], across - centre[1]), 0, 1)
        image[box] += cover * (255 * random.beta(2, 2.5) - image[box])
    return np.minimum(image * np.exp(0.03 * mottle(image.shape, 1, random)), 255)
