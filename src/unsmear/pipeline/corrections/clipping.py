"""Noise that was cut off at zero, when a background was taken off an image of whole numbers.

The dark parts then look nearly free of noise, and what is left of it there would pass for structure.
No pixel is changed: the noise is measured where it is whole, and the line carried down to zero.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import ndimage

from unsmear.core.detector import Detector
from unsmear.measure.detector import white_detector
from unsmear.measure.regions import busiest_part
from unsmear.pipeline.corrections.protocol import Band
from unsmear.pipeline.sampling import Patch

LEAST_ZEROS = 0.05


@dataclass(frozen=True)
class Clipping:
    name: ClassVar = "clipping"
    note: ClassVar = (
        "A background seems to have been taken off, and the noise cut off at zero. That was allowed "
        "for, but the raw image would give a better result."
    )
    stored: ClassVar = True

    @classmethod
    def find(cls, band: Band) -> "Clipping | None":
        pixels = band.sample.pixels
        zeros = np.count_nonzero(pixels == 0) / pixels.size
        if pixels.ndim == 1 or not LEAST_ZEROS < zeros < 1 or np.any(pixels < 0):
            return None
        values = pixels[busiest_part(np.nan_to_num(pixels, posinf=0), 512**2)].astype(np.float64)
        seen, whole = white_detector(values, 0.0), cls.detector(values)
        if seen is None or whole is None:
            return None
        # A counter's zeros are true ones, and its noise in the dark is less than two photons'.
        clipped = whole.dark_variance > 2 * max(seen.dark_variance, whole.gain**2)
        return cls() if clipped else None

    @staticmethod
    def detector(values: np.ndarray) -> Detector | None:
        near_zero = ndimage.maximum_filter(values == 0, 3, axes=(-2, -1))
        values = np.where(near_zero, np.nan, values)
        if (seen := white_detector(values)) is None:
            return None
        variance = max(seen.dark_variance - seen.gain * seen.dark, 0.1 * seen.dark_variance)
        return replace(seen, dark=0.0, dark_variance=variance, clipped=True)

    def taken_out(self, patch: Patch) -> np.ndarray:
        return patch.pixels
