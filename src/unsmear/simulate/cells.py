"""A plane through whole cells, under the stains that biologists use most. Sizes are in µm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, spatial

from unsmear.simulate.drawing import between, deposit, mottle

STAINS = ("fibres", "mitochondria", "chromatin", "junctions", "reticulum")


@dataclass(frozen=True)
class Cells:
    """Where the cells lie. Each array has a value for each pixel.

    `depth` is how far within its cell the pixel lies, and `nuclear` how far within the nucleus; both are
    negative outside. `heading` is the cell's long axis, and `light` how well it took the stain.
    """

    pixel: float
    diameter: float
    depth: np.ndarray
    nuclear: np.ndarray
    heading: np.ndarray
    light: np.ndarray

    @classmethod
    def random(
        cls, shape: tuple[int, ...], pixel: float, random: np.random.Generator, least: float = 0.0
    ) -> "Cells":
        """From a few cells on a bare slide to a closed sheet of them. They are at `least` so wide."""
        diameter, stretch = max(between(random, 8, 45), least), between(random, 1, 1.9)
        down, across = (pixel / diameter * (np.arange(n) - n / 2) for n in shape)
        places = (across + 1j * down[:, None]) * np.exp(1j * (turn := random.uniform(0, np.pi)))
        for waves in random.normal(0, 1, (8, 2)) @ (1, 1j) * np.geomspace(1.5, 12, 8):
            ripple = np.sin((places * waves).real + random.uniform(0, 7))
            places = places + 0.14 * ripple * np.exp(7j * random.random()) / (abs(waves) + 1)
        places = np.stack([places.real / stretch, places.imag], axis=-1)
        reach = int(np.abs(places).max()) + 2
        centres = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        # One cell lies near the middle, so that no frame is empty.
        kept = (random.random(len(centres)) < random.uniform(0.3, 1.5)) | (abs(centres).sum(1) < 2)
        centres = centres[kept] + random.uniform(-0.33, 0.33, (np.count_nonzero(kept), 2))
        distances, owners = spatial.KDTree(centres).query(places, 2)
        near, owner, count = distances[..., 0], owners[..., 0], len(centres)
        radii = between(random, 0.45, 1.1) * random.lognormal(0, 0.15, count)
        depth = np.minimum((distances[..., 1] - near) / 2, radii[owner] - near)
        nuclei = random.uniform(0.15, 0.3) * random.lognormal(0, 0.12, count)
        nuclear = np.minimum(nuclei[owner] - near, depth - 0.03)
        heading, light = random.normal(-turn, 0.6, count), random.lognormal(0, 0.35, count)
        depths = diameter * depth, diameter * nuclear
        return cls(pixel, diameter, *depths, heading[owner], light[owner])

    def stained(
        self, stain: str, cytosol: float, grain: float, random: np.random.Generator
    ) -> np.ndarray:
        """One of `STAINS`, with `cytosol` times as much dye again spread through the cells.

        `grain` is the σ of the finest structures, in pixels.
        """
        dye, free = getattr(self, stain)(random), self._cytosol * self._texture(0.15, 0.8, random)
        dye = dye / (dye.mean() or 1) + cytosol * (free / (free.mean() or 1) + 0.05)
        return ndimage.gaussian_filter(self.light * dye, max(grain, 0.5))

    def fibres(self, random: np.random.Generator) -> np.ndarray:
        """Actin: thin fibres and thick bundles along each cell, and a rim."""
        dye = np.zeros_like(self.depth)
        for spacing, width in ((between(random, 0.3, 1.5), 0), (between(random, 2, 8), 0.15)):
            spacing = max(spacing, 2 * self.pixel) * self.diameter / 2
            paths = self._strands(
                self._within(self.depth) / spacing, self.diameter / 2, 0.04, random
            )
            dye += ndimage.gaussian_filter(paths, width / self.pixel) * spacing**0.7
        dye *= self._within(self.depth) * self._texture(0.25, 0.3, random)
        return dye + random.uniform(0, 2) * dye.mean() * self.junctions(random)

    def mitochondria(self, random: np.random.Generator) -> np.ndarray:
        """Short tubes that crowd around the nucleus."""
        room = self._within(self.depth - 0.5) * self._within(-self.nuclear)
        room *= np.exp(np.minimum(self.nuclear, 0) / (random.uniform(0.1, 0.5) * self.diameter))
        length = between(random, 1, 6)
        paths = self._strands(between(random, 0.3, 2) * room / length, length, 0.5, random)
        return ndimage.gaussian_filter(paths, random.uniform(0.05, 0.12) / self.pixel)

    def chromatin(self, random: np.random.Generator) -> np.ndarray:
        """Nuclei, with dense knots and dark nucleoli."""
        knots = mottle(self.depth.shape, min(between(random, 0.3, 0.8) / self.pixel, 12), random)
        knots = 1 + random.uniform(0, 1.5) * (knots > 1.6) - random.uniform(0, 0.7) * (knots < -1.4)
        dome = np.clip(8 * self.nuclear / self.diameter, 0.1, 1) ** random.uniform(-0.2, 0.5)
        return self._within(self.nuclear) * dome * knots * self._texture(0.2, 0.15, random)

    def junctions(self, random: np.random.Generator) -> np.ndarray:
        """The cells' outlines."""
        width = np.hypot(between(random, 0.03, 0.3), 0.5 * self.pixel)
        return np.exp(-0.5 * (self.depth / width) ** 2) * self._texture(0.35, 0.6, random)

    def reticulum(self, random: np.random.Generator) -> np.ndarray:
        """A net of tubes through the cytoplasm."""
        mesh = np.clip(between(random, 0.15, 0.5) / self.pixel, 1, 12)
        width = max(0.05 / self.pixel, 0.5) / mesh
        return np.exp(-((mottle(self.depth.shape, mesh, random) / width) ** 2)) * self._cytosol

    @cached_property
    def _cytosol(self) -> np.ndarray:
        """A cell is thin at its edge, and its nucleus takes up most of its middle."""
        thickness = 0.15 + np.clip(4 * self.depth / self.diameter, 0, 1) ** 0.7
        hollow = 1 - 0.7 * np.clip(12 * self.nuclear / self.diameter, 0, 1) ** 0.5
        return self._within(self.depth) * thickness * hollow

    def _within(self, depth: np.ndarray) -> np.ndarray:
        return np.clip(0.5 + depth / self.pixel, 0, 1)

    def _texture(self, contrast: float, grain: float, random: np.random.Generator) -> np.ndarray:
        grains = np.minimum(np.multiply(grain / self.pixel, (1, 3)), 12)
        return np.exp(contrast * sum(mottle(self.depth.shape, one, random) for one in grains))

    def _strands(
        self, density: np.ndarray, length: float, bend: float, random: np.random.Generator
    ) -> np.ndarray:
        """Curves that start along their cell, `density` to a µm². They turn by `bend` in a µm."""
        starts = np.argwhere(random.random(density.shape) < density * self.pixel**2)
        steps = int(np.clip(1.5 * length / self.pixel, 2, 2 * len(density)))
        turns = random.normal(0, bend * (self.pixel / 1.5) ** 0.5, (len(starts), steps))
        turns[:, 0] = random.normal(self.heading[tuple(starts.T)], 0.12 + 2 * bend)
        path = (np.exp(1j * turns.cumsum(axis=1)) / 1.5).cumsum(axis=1)
        path = path - path[:, steps // 2, None] + random.random((len(starts), 1)) * (1 + 1j)
        places = starts[:, None] + np.stack([path.imag, path.real], axis=-1)
        light = random.lognormal(0, 0.45, (len(starts), 1)) * np.hanning(steps + 2)[1:-1] ** 0.3
        return deposit(density.shape, places.reshape(-1, 2), light.ravel())
