"""A random specimen for the wide simulation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator as Random
from scipy import ndimage

from unsmear.simulate.cells import STAINS, Cells
from unsmear.simulate.drawing import between, mottle
from unsmear.simulate.specimens import SPECIMENS, specimen

CLOSE_UP = 0.2


@dataclass(frozen=True)
class Tissue:
    """One or two structures, each as (kind, grain in µm, crowding, light), perhaps within cells.

    `cells` is the seed of their outlines, which have about this `extent` and `steepness`, and leave
    more of the frame dark the lower their `cover` is. `pool` is the share of the dye that has spread
    from the structures, and how far, in pixels. `whole` cells, with their stain and the dye in their
    cytosol, take the place of the structures.
    """

    structures: list[tuple[str, float, float, float]]
    texture: float
    cells: int | None
    extent: float
    steepness: float
    cover: float
    pool: tuple[float, float] = (0.0, 0.0)
    whole: tuple[Cells, str, float] | None = None

    @classmethod
    def random(cls, random: Random, coarse: float) -> "Tissue":
        soft = random.random() < coarse
        structures = [
            (
                str(random.choice(SPECIMENS)),
                between(random, 0.06, 0.25) if soft else random.uniform(0.02, 0.06),
                between(random, 0.5, 12),
                random.uniform(0.3, 1),
            )
            for _ in range(random.choice([1, 1, 2]))
        ]
        cells = int(random.integers(2**31)) if random.random() < 0.55 else None
        texture = between(random, 0.05, 4) * (random.random() < 0.75)
        outline = between(random, 0.06, 0.25), between(random, 0.5, 8), random.uniform(-0.9, 0.6)
        return cls(structures, texture, cells, *outline)

    @property
    def seed(self) -> int:
        return int(1e9 * self.extent)

    @property
    def is_close_up(self) -> bool:
        """Whether one cell fills the frame with its light."""
        return np.random.default_rng([self.seed, 1]).random() < CLOSE_UP

    def of_whole_cells(self, shape: tuple[int, ...], pixel: float, random: Random) -> "Tissue":
        """Half of them are seen through a weak objective, whose blur and pixels are larger alike."""
        if self.is_close_up:
            cells = Cells.random(shape, pixel, random, random.uniform(1, 2.2) * shape[0] * pixel)
            return replace(self, whole=(cells, str(random.choice(STAINS)), between(random, 2, 25)))
        cells = Cells.random(shape, pixel * max(between(random, 0.2, 6), 1), random)
        return replace(self, whole=(cells, str(random.choice(STAINS)), between(random, 0.05, 8)))

    def drawn(self, shape: np.ndarray, voxel: Sequence[float], random: Random) -> np.ndarray:
        if self.whole:
            (cells, stain, cytosol), grain = self.whole, self.structures[0][1] / voxel[-1]
            return self._pooled(cells.stained(stain, cytosol, grain, random))
        size, dye = tuple(shape.tolist()), np.zeros(shape)
        for kind, grain, crowding, light in self.structures:
            crowding **= 0.3 if kind in ("nuclei", "membranes") else 1
            options = {"grain": grain, "crowding": crowding, "cytoplasm": 0.0}
            dye += light * specimen(
                kind, size, int(random.integers(2**31)), pixel_size=voxel, **options
            )
        dye = self._pooled(dye)
        glow = sum(0.22 * mottle(size, s / np.array(voxel), random) for s in (0.15, 0.4, 1.2))
        dye += self.texture * dye.mean() * np.exp(glow)
        if self.cells is None:  # even a crowded field is not equally crowded everywhere
            return dye * np.exp(0.3 * mottle(size, self.extent * np.array(size), random))
        outline = mottle(size, self.extent * np.array(size), np.random.default_rng(self.cells))
        outline = (outline - outline.mean()) / outline.std()
        return dye * (0.02 + np.clip(0.5 + self.steepness * (outline + self.cover), 0, 1.5))

    def _pooled(self, dye: np.ndarray) -> np.ndarray:
        share, reach = self.pool
        dye = ndimage.gaussian_filter(dye, reach / 5)
        return dye + share * (ndimage.gaussian_filter(dye, reach) - dye)
