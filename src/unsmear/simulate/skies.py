"""Stars, galaxies and nebulae. Sizes are in pixels."""

from collections.abc import Sequence

import numpy as np

from unsmear.core.errors import ParameterError, unknown
from unsmear.simulate.drawing import deposit, mottle

SKIES = ("stars", "galaxy", "deep-field", "nebula")


def moffat(fwhm: float, beta: float = 2.5) -> np.ndarray:
    """The PSF of a telescope under the atmosphere (Moffat 1969), out to four times its width."""
    down, across = np.indices((2 * int(4 * fwhm) + 1,) * 2) - int(4 * fwhm)
    psf = (1 + (down**2 + across**2) / _core(fwhm, beta)) ** -beta
    return psf / psf.sum()


def sky(
    kind: str, shape: Sequence[int], seed: int = 0, *, stars: int = 40, glow: float = 0.1
) -> np.ndarray:
    """One of `SKIES` before any blur: light that reaches about 1, `stars`, and an even `glow`."""
    if kind not in SKIES:
        raise unknown("sky", kind, SKIES)
    if len(shape) != 2:
        raise ParameterError(f"A sky has two axes. Got the shape {tuple(shape)}.")
    random, light = np.random.default_rng(seed), np.zeros(shape)
    if kind == "galaxy":
        light = _galaxy(shape, np.array(shape) / 2, min(shape) / 8, random)
        light *= np.exp(0.35 * mottle(shape, 1.5, random))
    elif kind == "deep-field":
        for place in random.uniform(0, shape, (max(light.size // 1500, 1), 2)):
            light += 10 ** random.uniform(-1.3, 0) * _galaxy(
                shape, place, random.uniform(1, 4), random
            )
    elif kind == "nebula":
        light = np.exp(sum(0.1 * s**0.6 * mottle(shape, s, random) for s in (1, 2, 4, 8, 16)))
    places, fluxes = random.uniform(0, shape, (stars, 2)), 10 ** random.uniform(0, 2, stars)
    return light / (light.max() or 1) + deposit(shape, places, fluxes) + glow


def star_field(
    size: int = 384,
    count: int = 120,
    fwhm: float = 4.0,
    sky: float = 200.0,
    seed: int = 0,
    beta: float = 2.5,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(image, positions, fluxes) in photons: exact Moffat stars at fractional positions."""
    random = np.random.default_rng(seed)
    positions, fluxes = random.uniform(8, size - 8, (count, 2)), 10 ** random.uniform(3, 5.3, count)
    core, (rows, columns) = _core(fwhm, beta), np.indices((size, size))
    image = np.full((size, size), sky)
    for (y, x), flux in zip(positions, fluxes, strict=True):
        profile = (1 + ((rows - y) ** 2 + (columns - x) ** 2) / core) ** -beta
        image += flux * (beta - 1) / (np.pi * core) * profile
    return random.poisson(image).astype(float), positions, fluxes


def _core(fwhm: float, beta: float) -> float:
    """The square of a Moffat's core radius."""
    return fwhm**2 / (4 * (2 ** (1 / beta) - 1))


def _galaxy(
    shape: Sequence[int], centre: np.ndarray, scale: float, random: np.random.Generator
) -> np.ndarray:
    """An exponential disc with a bulge and two logarithmic arms, seen at a slant."""
    down, across = np.indices(shape) - centre[:, None, None]
    turned = (across + 1j * down) * np.exp(1j * random.uniform(0, np.pi)) / scale
    place = turned.real + 1j * turned.imag / random.uniform(0.45, 1)
    radius = np.abs(place)
    arms = 1 + 0.7 * np.cos(2 * np.angle(place) - 6 * np.log(radius + 0.2))
    return np.exp(-radius) * arms + 2 * np.exp(-6 * radius)
