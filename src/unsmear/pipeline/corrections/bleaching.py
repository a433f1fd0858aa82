"""Dye that faded while a widefield stack was recorded."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.measure.bleaching import bleaching
from unsmear.measure.detector import white_detector
from unsmear.measure.haze import haze_share
from unsmear.measure.regions import busiest_part
from unsmear.pipeline.corrections.flicker import Flicker, can_be_measured, every_stack, place_means
from unsmear.pipeline.corrections.protocol import Band

# A stack with this `haze_share`, for a blur of the usual widths, is a widefield one.
HAZY, USUAL_WIDTHS = 0.44, (3.5, 3.0, 3.0)
PART_VOXELS = 2**18


@dataclass(frozen=True, eq=False)
class Bleaching(Flicker):
    """Each stack keeps its mean brightness, so that a series' changes with time stay."""

    name: ClassVar = "bleaching"

    @classmethod
    def find(cls, band: Band) -> "Bleaching | None":
        if not can_be_measured(band):
            return None
        sample = band.sample.pixels
        part = sample[busiest_part(sample, PART_VOXELS)]
        if not np.isfinite(part).all() or not (seen := white_detector(part.astype(np.float64))):
            return None
        unlit = Photons.of(Context(detector=seen, scale=float(np.ptp(part))), True).floor

        def fading(plane: tuple[int, ...]) -> np.ndarray | None:
            return bleaching(place_means(band, plane) - unlit, sample[0].size)

        if (
            fading(band.raw.plane) is None
            or haze_share(part, seen.dark - unlit, USUAL_WIDTHS) < HAZY
        ):
            return None
        found = {plane: fading(plane) for plane in every_stack(band)}
        return cls({at: (one / one.mean(), unlit) for at, one in found.items() if one is not None})

    @property
    def note(self) -> str:
        fall = np.mean([1 - factors[-1] / factors[0] for factors, _ in self.stacks.values()])
        return (
            f"The dye faded by {fall:.0%} from the first plane to the last, which was evened out."
        )
