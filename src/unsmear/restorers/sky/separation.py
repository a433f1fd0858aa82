"""Take the stars out of a plane, and leave the rest ready for the solver of extended light."""

from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.measure.spots import cutouts
from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.loops import FLUX, FLUX_ERROR
from unsmear.psf.stars.profile import Profile
from unsmear.restorers.sky.untouched import cosmic_rays, flooded, light_around

# What is left where a star was is uncertain by this share of the star's light.
LEFTOVER = 0.15


class Separation:
    """`image` is `rest`, plus `untouched`, plus the light of `stars`. `context` is that of the rest.

    `trust` is the share of each pixel's residual that belongs to the rest. A wide source whose peak
    is above `ceiling` is a star that the detector has flattened.
    """

    def __init__(
        self,
        image: np.ndarray,
        context: Context,
        profile: Profile,
        tolerance: float,
        ceiling: float,
    ) -> None:
        seen, width = context.detector, float(profile.widths.max())
        assert seen is not None
        unit = np.float32(seen.dark_variance**0.5)
        self.rays = cosmic_rays((image - np.float32(seen.dark)) / unit, seen.gain / unit, profile)
        missing = self.rays if context.missing is None else self.rays | context.missing
        clipped = image >= (np.inf if context.saturation is None else context.saturation)
        tops = flooded(clipped, width)
        filled = _without(image, self.rays)
        bare = filled - light_around(filled, tops, width)
        self._found = found = Catalogue(bare, replace(context, missing=missing), profile, tolerance)
        at = found.pixels(found.sources)
        odd = found.narrow | (found.wide & (image[at] >= ceiling))
        self.stars = found.sources[~(found.wide | odd)]
        self._light = found.light(self.stars)
        light, marked = unit * self._light, np.zeros(image.shape, bool)
        marked[tuple(index[odd] for index in at)] = True
        self.rest = bare - light
        self.rest -= light_around(self.rest, marked, width)
        self.untouched = image - light - self.rest
        self._compared = ~missing | self.rays
        more = found.gain * np.abs(self._light) + (LEFTOVER * self._light) ** 2
        self.trust = found.variance / (found.variance + (LEFTOVER * self._light) ** 2)
        more *= unit * unit
        more += 0 if context.extra_variance is None else context.extra_variance
        self.context = replace(context, extra_variance=more, missing=missing, saturation=None)

    def table(self, residual: np.ndarray | None) -> np.ndarray:
        """(y, x, flux, error) for each star, with its part of the rest's `residual` given back."""
        table = self.stars[:, [0, 1, FLUX, FLUX_ERROR]] * [1, 1, *[self._found.unit] * 2]
        if residual is not None:
            owed = (
                residual
                * self._compared
                * (1 - self.trust)
                / (np.abs(self._light) + np.float32(1e-6))
            )
            table[:, 2] += self._found.overlaps(self.stars, owed.astype(np.float32))
        return table[table[:, 2] > 0]


def _without(image: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """`image`, with each pixel of a ray at the median of the clean ones around it."""
    places = np.argwhere(rays)
    if not len(places):
        return image
    boxes, filled = cutouts(np.where(rays, np.nan, image), places, 2, np.nan), image.copy()
    filled[rays] = np.ma.median(np.ma.masked_invalid(boxes), axis=1).filled(image.min())
    return filled
