"""Turn an image into photons above a floor, and back."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.field import Psf, envelope_of, middle_of
from unsmear.numerics import filters
from unsmear.numerics.counts import NO_CEILING, Counts, Tally
from unsmear.numerics.haze import Course, solved_through_haze
from unsmear.numerics.parallel import each
from unsmear.psf.measure import enclosing_radii, fwhm

# Clean data count as this many photons at the most, which single precision can still follow.
MOST_PHOTONS = 1e5
# The variance is never taken to be less, in photons.
LEAST_PEDESTAL = 0.3
# Read noise and offset cannot be told apart in one image. A usual camera has this variance.
USUAL_PEDESTAL = 2.0
# The floor gives way to any region of about this width that is darker.
LEVEL_LENGTH = 15
FLOOR_REACH = 2 * LEVEL_LENGTH
# Beyond each border lies room of its own for the sources of this share of the light, by number of axes.
OWN_LIGHT = {1: 0.9, 2: 0.9, 3: 0.8}
# And this many pixels more, since the penalty too would tie opposite borders together.
APART = {1: 32, 2: 12, 3: 2}


@dataclass(frozen=True)
class Photons:
    """`gain` counts make a photon, light is never below `floor`, and has the variance `pedestal` there."""

    gain: float
    floor: float
    pedestal: float

    @classmethod
    def of(cls, context: Context, lowered: bool) -> "Photons":
        """The floor is the image's darkest level or, if `lowered`, that of no light at all.

        Noise that does not grow with the level is taken to double at the image's brightest.
        """
        seen = context.detector or Detector(0.0, context.background, context.noise**2)
        gain = max(seen.gain, seen.dark_variance / context.scale, context.scale / MOST_PHOTONS)
        room = seen.dark if seen.dark >= 0 else 0.25 * context.scale
        drop = lowered * min(max(seen.dark_variance / gain - USUAL_PEDESTAL * gain, 0), room)
        pedestal = (seen.dark_variance - gain * drop) / gain**2
        return cls(gain, seen.dark - drop, max(pedestal, LEAST_PEDESTAL))

    def ground(self, image: np.ndarray) -> np.ndarray:
        """The floor at each pixel. It sinks where a frame is darker than the one that was surveyed."""
        size = (3, LEVEL_LENGTH, LEVEL_LENGTH)[-image.ndim :]
        level = _local_mean(image, size)
        slack = 3 * self.gain * (self.pedestal / np.prod(size)) ** 0.5
        if level.min() + slack >= self.floor:
            return np.full((1,) * image.ndim, self.floor, np.float32)
        lowest = filters.box_minimum(np.minimum(level + slack, self.floor), size)
        return filters.box_mean(lowest, size).astype(np.float32)

    def problem(self, image: np.ndarray, psf: Psf, context: Context) -> tuple[Counts, np.ndarray]:
        """The deconvolution of `image`, ready to run, and the floor under it."""
        ground = self.ground(image)
        tally = self._tally(image, ground, context)
        return Counts(tally, psf, _margin(envelope_of(psf)), _shares(middle_of(psf))), ground

    def through_haze(
        self,
        stack: np.ndarray,
        psf: np.ndarray,
        context: Context,
        course: Course,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The light of a widefield `stack`, in photons, and the floor under it."""
        ground, margin, shares = self.ground(stack), _margin(psf), _shares(psf)
        # The tally has no name here, so its memory is free as soon as the solver is done with it.
        light = solved_through_haze(
            self._tally(stack, ground, context),
            psf,
            fwhm(psf),
            margin,
            shares,
            course,
            context.step,
        )
        return light, ground

    def _tally(self, image: np.ndarray, ground: np.ndarray, context: Context) -> Tally:
        gain, ceiling = np.float32(self.gain), NO_CEILING
        if context.saturation is not None:
            ceiling = 0.99999 * (context.saturation - self.floor) / self.gain
        pedestal: float | np.ndarray = self.pedestal
        if context.extra_variance is not None:
            pedestal = with_extra_variance(pedestal, context.extra_variance, gain)
        counts = np.subtract(image, ground)
        counts /= gain
        known = None if context.missing is None else ~context.missing
        return Tally(counts, pedestal, known, ceiling, context.origin)


def with_extra_variance(
    variance: float | np.ndarray, extra: np.ndarray, gain: float | np.float32
) -> np.ndarray:
    """`variance` is in photons, and `extra` in counts. That may be negative, but leaves at least a tenth."""
    return np.maximum(variance + extra / gain / gain, 0.1 * variance)


def _local_mean(image: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """`ndimage.uniform_filter`, with a stack's work shared among threads."""
    if image.ndim < 3:
        return filters.box_mean(image, size)
    level = np.empty_like(image)
    rows = range(0, image.shape[1], LEVEL_LENGTH)
    bands = [np.s_[:, row : row + LEVEL_LENGTH] for row in rows]
    each(lambda at: ndimage.uniform_filter1d(image[at], size[0], 0, level[at]), bands)
    each(lambda z: ndimage.uniform_filter(level[z], size[1:], level[z]), range(len(level)))
    return level


def _margin(psf: np.ndarray) -> list[int]:
    """Opposite borders share the room that lies further out, across which the PSF must not reach."""
    radii = zip(enclosing_radii(psf, 0.995), enclosing_radii(psf, OWN_LIGHT[psf.ndim]), strict=True)
    return [max(wings // 2 + 1, core + APART[psf.ndim]) for wings, core in radii]


def _shares(psf: np.ndarray) -> tuple[float, ...]:
    """How much a second difference counts along each axis: less between planes that lie far apart."""
    if psf.ndim < 3:
        return (1.0,) * psf.ndim
    deep, *across = (max(width - 1, 0.05) for width in fwhm(psf))
    return min(0.5 * (deep / max(across)) ** 2, 1.0), 1.0, 1.0
