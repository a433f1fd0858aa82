"""Fluorescent specimens, in planes and stacks. Sizes are in µm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.core.errors import ParameterError, unknown
from unsmear.simulate.drawing import deposit, mottle

SPECIMENS = ("filaments", "puncta", "nuclei", "membranes")
# A stack holds as many objects as a plane would for each slab of this thickness.
SLAB = 3.0


def specimen(
    kind: str,
    shape: Sequence[int],
    seed: int = 0,
    *,
    pixel_size: Sequence[float] = (0.2, 0.065, 0.065),
    grain: float = 0.045,
    cytoplasm: float = 0.3,
    crowding: float = 1.0,
) -> np.ndarray:
    """The density of the dye, with structures that reach about 1.

    Parameters
    ----------
    kind
        One of `SPECIMENS`.
    shape
        Two or three lengths.
    pixel_size
        Along Z, Y and X. A plane takes the last two.
    grain
        The σ of the finest structures. It is at least half a pixel.
    cytoplasm
        The light of the faint, uneven glow behind them, over their own.
    crowding
        The number of structures, over the usual.
    """
    if kind not in SPECIMENS:
        raise unknown("specimen", kind, SPECIMENS)
    if len(shape) not in (2, 3):
        raise ParameterError(f"A specimen has two or three axes. Got the shape {tuple(shape)}.")
    pixel = np.array(pixel_size[-len(shape) :])
    slide = _Slide(tuple(shape), pixel, np.random.default_rng(seed), crowding)
    dye = ndimage.gaussian_filter(getattr(slide, kind)(), np.maximum(grain / slide.pixel, 0.5))
    glow = np.exp(0.3 * mottle(shape, 1.5 / slide.pixel, slide.random))
    return (dye + cytoplasm * dye.mean() * glow) / (dye.max() or 1)


@dataclass(frozen=True)
class _Slide:
    shape: tuple[int, ...]
    pixel: np.ndarray
    random: np.random.Generator
    crowding: float

    def filaments(self) -> np.ndarray:
        """Fibres 10 µm long that bend gently, and lie nearly flat."""
        starts, steps = self._places(0.17), 500
        bend = self.random.normal(0, 0.022, (len(starts), steps)).cumsum(axis=1)
        angle = self.random.uniform(0, 2 * np.pi, (len(starts), 1)) + bend
        slope = self.random.normal(0, 0.15, (len(starts), 1)) + 0 * angle
        heading = np.stack([slope, np.sin(angle), np.cos(angle)][-len(self.shape) :], axis=-1)
        path = 0.02 * heading.cumsum(axis=1)
        path += starts[:, None] - path[:, steps // 2, None]
        light = np.repeat(self.random.uniform(0.4, 1, len(starts)), steps)
        return deposit(self.shape, path.reshape(-1, len(self.shape)) / self.pixel, light)

    def puncta(self) -> np.ndarray:
        places = self._places(0.7)
        return deposit(
            self.shape, places / self.pixel, 10 ** self.random.uniform(-1, 0, len(places))
        )

    def nuclei(self) -> np.ndarray:
        dye = np.zeros(self.shape)
        for box, depth in self._bodies(0.035, 1.0, 1.7):
            dye[box] = np.maximum(dye[box], self.random.uniform(0.5, 1) * (depth > 0))
        return dye * np.exp(0.35 * mottle(self.shape, 0.13 / self.pixel, self.random))

    def membranes(self) -> np.ndarray:
        dye = np.zeros(self.shape)
        for box, depth in self._bodies(0.05, 0.8, 2.2):
            # No thinner than a voxel in the direction that crosses it, or it would break into rings.
            width = np.sqrt(0.02**2 + sum((0.4 * slope) ** 2 for slope in np.gradient(depth)))
            dye[box] += self.random.uniform(0.5, 1) * np.exp(-0.5 * (depth / width) ** 2) / width
        return dye

    def _places(self, per_square_micrometre: float) -> np.ndarray:
        """Random places. The first lies near the middle, so that no frame is empty."""
        size = self.pixel * self.shape
        slabs = max(size[0] / SLAB, 1) if len(size) == 3 else 1
        count = max(round(self.crowding * per_square_micrometre * size[-2:].prod() * slabs), 1)
        shares = self.random.uniform(0, 1, (count, len(size)))
        shares[0] = 0.4 + 0.2 * shares[0]
        return shares * size

    def _bodies(
        self, density: float, least: float, most: float
    ) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
        """For each of some ellipsoids, a box around it, and how far each pixel of that lies within."""
        for centre in self._places(density):
            radii = self.random.uniform(least, most) * self.random.uniform(0.8, 1.2, len(centre))
            reach = 1.3 * radii + 6 * self.pixel.max()
            first, last = (np.array([centre - reach, centre + reach]) / self.pixel).astype(int)
            box = tuple(map(slice, np.maximum(first, 0), last + 1))
            axes = zip(self.shape, box, self.pixel, centre, radii, strict=True)
            lines = np.ix_(*(((np.arange(n)[at] * p - c) / r) ** 2 for n, at, p, c, r in axes))
            yield box, (1 - np.sqrt(sum(lines))) * radii.mean()
