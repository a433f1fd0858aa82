"""Planets, the Moon and the Sun. Sizes are in pixels."""

from collections.abc import Sequence

import numpy as np

from unsmear.simulate.drawing import mottle


def planet(shape: Sequence[int], seed: int | np.random.Generator = 0) -> np.ndarray:
    """A disc on a black sky: banded or mottled, perhaps in a phase, ringed, or only partly in view."""
    random, size = np.random.default_rng(seed), min(shape)
    near = random.random() < 0.3
    radius = size * (random.uniform(0.5, 1.5) if near else random.uniform(0.1, 0.33))
    down, across = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2
    place = (across + 1j * down) * np.exp(1j * random.uniform(0, 2 * np.pi)) / radius
    place += near * (1 - 0.2 * size / radius) + random.normal(0, 0.04 * size / radius)
    inside = np.clip((1 - abs(place)) * radius + 0.5, 0, 1)
    facing = np.sqrt(np.maximum(1 - abs(place) ** 2, 0.01))
    phase = random.choice([0, 0.15, random.uniform(0, 1.8)])
    lit = np.maximum(facing * np.cos(phase) + place.real * np.sin(phase), 0)
    bands = np.interp(place.imag, np.linspace(-1, 1, 24), random.normal(size=24))
    marks = sum(s**0.4 * mottle(shape, s, random) for s in (0.8, 2, 5))
    surface = np.exp(random.uniform(0, 0.2) * bands + random.uniform(0.02, 0.12) * marks)
    light = inside * surface * lit ** random.uniform(0.2, 0.9)
    if not near and random.random() < 0.3:
        reach = np.hypot(place.real, place.imag / random.uniform(0.15, 0.45))
        rings = np.interp(reach, (1.25, 1.5, 1.55, 1.93, 1.97, 2.03, 2.25, 2.28), _RINGS)
        light = np.where((rings > 0) & ((inside < 0.5) | (place.imag > 0)), rings, light)
    return light / (light.max() or 1)


# Saturn's, from the inside out, with Cassini's division.
_RINGS = (0, 0.2, 0.8, 0.9, 0.1, 0.6, 0.5, 0)
