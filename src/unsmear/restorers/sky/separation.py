"""Take the stars out of a plane, and leave the rest ready for the solver of extended light."""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.measure.spots import cutouts
from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.impostors import in_hosts, on_lines, unproven
from unsmear.psf.stars.loops import FLUX, FLUX_ERROR, MISFIT
from unsmear.psf.stars.profile import Profile
from unsmear.restorers.sky.untouched import cold_pixels, cosmic_rays, flat_tops, light_around

# What is left where a star was is uncertain by this share of its light, times the tolerance.
LEFTOVER = 0.75
# A wide source this far above the noise, which fits this badly, has been flattened by the detector.
DAZZLING, ODD = 500.0, 0.1

Vetting = Literal["usual", "strict"] | None


class Separation:
    """`image` is `rest`, plus `untouched`, plus the light of `stars`. `context` is that of the rest.

    `unfitted` is the share of the sources that were not taken for stars.
    `trust` is the share of each pixel's residual that belongs to the rest. A wide source whose peak
    is above `ceiling` is a star that the detector has flattened. With no `vetting`, as in the models of
    older releases, pieces of lines and galaxies pass for stars.
    """

    def __init__(
        self,
        image: np.ndarray,
        context: Context,
        profile: Profile,
        tolerance: float,
        ceiling: float,
        vetting: Vetting,
    ) -> None:
        seen, width = context.detector, float(profile.widths.max())
        assert seen is not None
        unit = float(seen.dark_variance**0.5)
        data = (image - np.float32(seen.dark)) / unit
        self.rays = cosmic_rays(data, seen.gain / unit, profile) | cold_pixels(
            data, seen.gain / unit
        )
        missing = self.rays if context.missing is None else self.rays | context.missing
        filled = _without(image, self.rays)
        bare = filled - light_around(
            filled, flat_tops(filled, ceiling, seen.dark, width), width, unit
        )
        self._found = found = Catalogue(bare, replace(context, missing=missing), profile, tolerance)
        at = found.pixels(found.sources)
        dazzling = (found.data[at] > DAZZLING) & (found.sources[:, MISFIT] > ODD)
        fat = found.wide & ((bare[at] >= ceiling) | dazzling)
        odd = found.narrow | fat
        self.stars = found.sources[~(found.wide | odd)]
        if vetting == "strict":
            self.stars = self.stars[~unproven(found, self.stars)]
        if vetting:
            self.stars = self.stars[~on_lines(found, self.stars, (filled - seen.dark) / unit)]
            self.stars = self.stars[~in_hosts(found, self.stars)]
        self.unfitted = 1 - len(self.stars) / max(len(found.sources), 1)
        self._light = found.light(self.stars)
        light, marked = unit * self._light, np.zeros(image.shape, bool)
        if fat.any():
            marked[tuple(index[fat] for index in at)] = True
            marked = ndimage.maximum_filter(marked, int(1.5 * width) | 1)
        marked[tuple(index[odd] for index in at)] = True
        self.rest = bare - light
        self.rest -= light_around(self.rest, marked, width, unit)
        self.untouched = image - light - self.rest
        self._compared = ~missing | self.rays
        self._width, doubt = width, (np.float32(max(LEFTOVER * tolerance, 0.15)) * self._light) ** 2
        more = found.gain * np.abs(self._light) + doubt
        self.trust = found.variance / (found.variance + doubt)
        more *= unit * unit
        more += 0 if context.extra_variance is None else context.extra_variance
        self.context = replace(context, extra_variance=more, missing=missing, saturation=None)

    def unsharpened(self) -> tuple[np.ndarray, np.ndarray]:
        """`rest`, with its surroundings in place of what the stars have left in it; and its residual."""
        weight = self.trust**2 + np.float32(1e-8)
        total, count = (
            ndimage.gaussian_filter(part, max(0.8 * self._width, 1.5))
            for part in (weight * self.rest, weight)
        )
        residual = self.rest - total / count
        return self.rest - (1 - self.trust) * residual, residual

    def table(self, residual: np.ndarray) -> np.ndarray:
        """(y, x, flux, error) for each star, with its part of the rest's `residual` given back."""
        table = self.stars[:, [0, 1, FLUX, FLUX_ERROR]] * [1, 1, *[self._found.unit] * 2]
        share = self._compared * (1 - self.trust) / (np.abs(self._light) + np.float32(1e-6))
        table[:, 2] += self._found.overlaps(self.stars, (share * residual).astype(np.float32))
        return table[table[:, 2] > 0]


def _without(image: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """`image`, with each pixel of a ray at the median of the clean ones around it."""
    places = np.argwhere(rays)
    if not len(places):
        return image
    boxes, filled = cutouts(np.where(rays, np.nan, image), places, 2, np.nan), image.copy()
    filled[rays] = np.ma.median(np.ma.masked_invalid(boxes), axis=1).filled(image.min())
    return filled
