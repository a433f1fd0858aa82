"""Measure each exposure against a reference frame: its place, its levels, its noise and its blur."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.frames import levels
from unsmear.frames.account import ELSEWHERE, NO_FRAME, too_dim
from unsmear.frames.aligning import Detail, depth_shift
from unsmear.frames.bands import Band, brightness, filled
from unsmear.frames.header import by_coordinates, sky_of
from unsmear.frames.levels import Levels
from unsmear.frames.placement import Placement
from unsmear.frames.series import Frame, Series
from unsmear.frames.spreading import Crew, counted
from unsmear.frames.stars import Stars
from unsmear.io import Image
from unsmear.measure.detector import measure_detector
from unsmear.measure.noise import estimate_noise, finest_detail
from unsmear.measure.regions import busiest_part
from unsmear.measure.spots import fwhm_of
from unsmear.numerics.interpolation import CUBIC
from unsmear.numerics.robust import scatter

# So many frames are tried as the reference, each on so many others.
CANDIDATES, PROBES = 4, 4
# A frame is ruined if it has less than this share of the usual light, or if its stars are this many
# times as long as is usual. It would add next to nothing, and its PSF would be a guess.
DIMMEST, LONGEST = 0.15, 2.5
# Stacks that lie within this many planes of each other are not moved along Z.
LEAST_DEPTH = 0.1
# Noise is measured on so many pixels, and is never taken to be less than this share of the range.
NOISE_PIXELS, LEAST_NOISE = 2**19, 1e-5


@dataclass(frozen=True)
class Exposure:
    """`levels`, `noises` and `gains` have a value for each band. `seeing` is as `Spots` has shapes."""

    number: int
    placed: Placement
    by: str
    levels: Sequence[Levels]
    noises: Sequence[float]
    gains: Sequence[float]
    sky: float
    seeing: np.ndarray | None

    @property
    def transparency(self) -> float:
        return float(np.mean([one.transparency for one in self.levels]))

    @property
    def length(self) -> float | None:
        """The FWHM of its stars along their longer axis."""
        seeing = self.seeing
        return None if seeing is None else float(fwhm_of(seeing) * np.exp(np.hypot(*seeing[1:])))

    def noise(self, band: int) -> float:
        """In the reference frame's units."""
        return self.noises[band] / self.levels[band].transparency


@dataclass(frozen=True)
class Reference:
    """All of one frame that the others are compared with."""

    number: int
    image: Image
    coordinates: Any
    stars: Stars | None
    detail: Detail
    stack: np.ndarray | None
    coarse: Sequence[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, frame: Frame, series: Series) -> "Reference":
        grey = brightness(frame.pixels, series.mosaic)
        coarse = [
            (levels.coarse(filled(band.of(frame.pixels))), levels.coarse_mask(_spoilt(frame, band)))
            for band in series.bands
        ]
        detail, stack = Detail.clearest(_flat(grey)), grey if grey.ndim == 3 else None
        stars = _stars(frame, grey)
        return cls(frame.number, frame.image, sky_of(frame.image), stars, detail, stack, coarse)

    def locate(
        self, frame: Frame, grey: np.ndarray, stars: Stars | None
    ) -> tuple[Placement, str] | None:
        """Where a frame lies, and what showed that. None if it does not match."""
        guess = by_coordinates(self.coordinates, sky_of(frame.image), grey.shape)
        if self.stars and stars and (placed := self.stars.place(stars, guess)):
            return placed, "stars"
        detail = Detail.of(_flat(grey), self.detail.sigma)
        placed = self.detail.place(detail, guess)
        if placed is None:
            if not (self.detail.is_blank and detail.is_blank):
                return None
            return (guess, "coordinates") if guess else (Placement(), "nothing")
        if self.stack is not None:
            deeper = depth_shift(self.stack, placed.fetch(grey, grey.shape, CUBIC))
            placed = replace(placed, deeper=deeper * (abs(deeper) > LEAST_DEPTH))
        return placed, "image"

    def measure(self, frame: Frame, series: Series, register: bool) -> Exposure | str:
        """The exposure, or the reason why it cannot be used."""
        grey = brightness(frame.pixels, series.mosaic)
        if not np.ptp(grey):
            return "It is blank."
        is_self, stars = frame.number == self.number, _stars(frame, grey)
        found = (Placement(), "") if is_self or not register else self.locate(frame, grey, stars)
        if found is None:
            return ELSEWHERE
        each = [
            Levels() if is_self else _levels(frame, band, found[0], *coarse)
            for band, coarse in zip(series.bands, self.coarse, strict=True)
        ]
        noises, gains = zip(*(_noise(band.of(frame.pixels)) for band in series.bands), strict=True)
        seeing = stars.seeing() if stars else None
        return Exposure(frame.number, *found, each, noises, gains, float(np.median(grey)), seeing)


def choose_reference(series: Series, register: bool, run: Context) -> Reference:
    """The first frame that most of a few others match; failing that, the one that most do."""
    best: tuple[float, Reference] | None = None
    tried = 0
    for frame in series.frames(range(len(series))):
        if np.nanmin(frame.pixels) == np.nanmax(frame.pixels):
            continue
        reference, matches = Reference.of(frame, series), []
        probes = [n for n in series.some(PROBES + 1) if n != frame.number] if register else []
        for other in series.frames(probes):
            run.step()
            grey = brightness(other.pixels, series.mosaic)
            matches.append(reference.locate(other, grey, _stars(other, grey)) is not None)
            if 2 * sum(matches) >= len(probes):
                break
        share = sum(matches) / len(probes) if probes else 1
        if best is None or share > best[0]:
            best = share, reference
        if share >= 0.5 or (tried := tried + 1) == CANDIDATES:
            break
    if best is None:
        raise InputError(NO_FRAME)
    return best[1]


def measure_all(
    series: Series, reference: Reference, register: bool, crew: Crew, run: Context
) -> list[Exposure | str]:
    """For each frame, its exposure or the reason why it is left out."""
    shares = crew.share(partial(_measure, series, reference, register), range(len(series)), run)
    found = [one for share in shares for one in share]
    sound = [one for one in found if isinstance(one, Exposure)]
    light = np.median([one.transparency for one in sound])
    length = np.median([one.length for one in sound if one.length] or [np.inf])

    def judged(one: Exposure) -> Exposure | str:
        if one.transparency < DIMMEST * light:
            return too_dim(one.transparency / light)
        if one.length and one.length > LONGEST * length:
            return f"Its stars are {one.length:.1f} pixels long, where {length:.1f} is usual."
        return one

    return [judged(one) if isinstance(one, Exposure) else one for one in found]


def _measure(
    series: Series, reference: Reference, register: bool, numbers: Sequence[int], run: Context
) -> list[Exposure | str]:
    return [
        frame if isinstance(frame, str) else reference.measure(frame, series, register)
        for _, frame in counted(series.read(numbers), len(numbers), run)
    ]


def _flat(grey: np.ndarray) -> np.ndarray:
    return grey.mean(axis=0) if grey.ndim == 3 else grey


def _stars(frame: Frame, grey: np.ndarray) -> Stars | None:
    clipped = None if frame.clipped is None else np.asarray(frame.clipped.any(axis=0))
    return Stars.of(grey, clipped) if grey.ndim == 2 else None


def _spoilt(frame: Frame, band: Band) -> np.ndarray:
    """Saturated pixels, and holes that are too large to fill. Light near them is not in proportion."""
    spoilt = np.isnan(band.of(frame.pixels))
    if spoilt.any():
        spoilt = ndimage.minimum_filter(spoilt, 3, axes=(-2, -1))
    return spoilt if frame.clipped is None else spoilt | band.of(frame.clipped)


def _levels(
    frame: Frame, band: Band, placed: Placement, reference: np.ndarray, spoilt: np.ndarray
) -> Levels:
    values, placed = filled(band.of(frame.pixels)), placed.of_band(band)
    unusable = placed.share(~_spoilt(frame, band), values.shape) < 0.5
    seen = levels.coarse(placed.fetch(values, values.shape, CUBIC))
    found = levels.compare(reference, seen, spoilt | levels.coarse_mask(unusable))
    return replace(found, wider=found.wider * band.step**2)


def _noise(values: np.ndarray) -> tuple[float, float]:
    """The noise of a usual pixel, and the growth of its variance with the level."""
    part = values[busiest_part(np.nan_to_num(values), NOISE_PIXELS)]
    if np.isnan(part).all():
        return np.inf, 0.0
    seen = measure_detector(part, np.isnan(part))
    least = LEAST_NOISE * float(np.nanmax(np.abs(part))) or 1.0
    # Sharp stars raise the usual estimate, so the best frames would count least. They do not move a
    # median, but that falls to nothing where most pixels have no photon.
    detail, usual = finest_detail(part), estimate_noise(part, np.isnan(part)).sigma
    noise = max(scatter(detail[np.abs(detail) > 0]), usual / 2, least)
    return noise, seen.gain if seen else 0.0
