"""Light that was unsteady while a stack was recorded.

Deconvolution takes a plane that is a little too bright for a sheet of dye, and makes it far brighter.
"""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from unsmear.measure.flicker import LEAST_PLANES, flicker
from unsmear.measure.unfit import why_unfit
from unsmear.pipeline.corrections.protocol import Band
from unsmear.pipeline.sampling import Patch

# Each plane is measured in so many places along each side, and so many planes are read at a time.
PLACES, SLAB = 8, 32


@dataclass(frozen=True, eq=False)
class Flicker:
    """For each unsteady stack of a series, its planes' factors and the level that they leave alone."""

    name: ClassVar = "flicker"
    stored: ClassVar = True

    stacks: dict[tuple[int, ...], tuple[np.ndarray, float]]

    @classmethod
    def find(cls, band: Band) -> "Flicker | None":
        if not can_be_measured(band):
            return None
        if not any(flicker(place_means(band, plane)) for plane in {band.raw.plane, *band.planes}):
            return None
        if why_unfit(band.sample.pixels):  # channels that alternate are no flicker
            return None
        found = {plane: flicker(place_means(band, plane)) for plane in every_stack(band)}
        return cls({plane: one for plane, one in found.items() if one})

    @property
    def note(self) -> str:
        spread = np.mean([factors.std() for factors, _ in self.stacks.values()])
        return f"The light flickered by about {spread:.1%} between planes, and was evened out."

    def taken_out(self, patch: Patch) -> np.ndarray:
        if patch.plane not in self.stacks:
            return patch.pixels
        factors, offset = self.stacks[patch.plane]
        factors = factors[patch.region[0], None, None].astype(np.float32)
        return np.where(patch.pixels == 0, patch.pixels, (patch.pixels - offset) / factors + offset)


def can_be_measured(band: Band) -> bool:
    shape = band.layout.plane_shape
    return len(shape) == 3 and shape[0] >= LEAST_PLANES and min(band.raw.pixels.shape[1:]) >= PLACES


def every_stack(band: Band) -> list[tuple[int, ...]]:
    layout = band.layout
    places = [
        [at] if axis in layout.spatial or layout.axes[axis] in "CS" else range(layout.shape[axis])
        for axis, at in enumerate(band.raw.plane)
    ]
    return list(itertools.product(*places))


def place_means(band: Band, plane: tuple[int, ...]) -> np.ndarray:
    """Of places in the sample's rows and columns, through the whole depth of a stack."""
    depth, means = band.layout.plane_shape[0], []
    for first in range(0, depth, SLAB):
        slab = band.read(plane, (slice(first, min(first + SLAB, depth)), *band.raw.region[1:]))
        down, across = (n // PLACES for n in slab.shape[1:])
        places = slab[:, : PLACES * down, : PLACES * across].reshape(
            -1, PLACES, down, PLACES, across
        )
        with np.errstate(invalid="ignore"):
            means.append(places.mean(axis=(2, 4), dtype=np.float64).reshape(len(slab), -1))
    return np.vstack(means)
