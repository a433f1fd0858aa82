"""How to combine frames, and the choice between exposures and video."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.units import MICROMETRE
from unsmear.frames import video
from unsmear.frames.account import Entry, Sum
from unsmear.frames.bands import brightness, filled, surveyed
from unsmear.frames.exposures import NOISE_PIXELS
from unsmear.frames.header import described
from unsmear.frames.series import Frame, Series
from unsmear.frames.spreading import Crew
from unsmear.frames.stacking import stack
from unsmear.frames.stars import Stars
from unsmear.io import Image
from unsmear.measure.kind import likeliest
from unsmear.measure.points import shines_in_points
from unsmear.measure.regions import busiest_part
from unsmear.pipeline.executors import Executor
from unsmear.pipeline.mosaic import looks_like_one
from unsmear.psf.prepare import prepare_psf

MOST_SCALE = 4
# Fewer frames than the first are never a video, and more than the second always, unless they show stars.
FEW, MANY = 6, 200
# The solver is told how the noise varies if some pixel has less than this share of the usual weight.
UNEVEN = 0.5


@dataclass(frozen=True)
class Combined:
    """The `image` to restore, its `psf` and its `kind` if those are known, and the `account` of its frames."""

    image: Image
    psf: Any
    mosaic: bool
    kind: str | None
    account: Sum


@dataclass(frozen=True)
class Combination:
    """`combine` describes the fields. `memory` limits how many frames are worked on at once."""

    scale: int = 1
    register: bool = True
    psf: Any = None
    kind: str | None = None
    mosaic: bool | None = None
    dark: Any = None
    flat: Any = None
    memory: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.scale, Integral) or not 1 <= self.scale <= MOST_SCALE:
            raise ParameterError(
                f"scale must be a whole number from 1 to {MOST_SCALE}. Got {self.scale!r}."
            )

    def of(self, series: Series, executor: Executor, run: Context) -> Combined:
        first = series.first()
        series = replace(series, mosaic=self._is_mosaic(series, first))
        series, psfs = series.calibrated(self.dark, self.flat), self._psfs(series)
        crew = Crew(executor, first.pixels.size * self.scale**2, self.memory)
        kind = self.kind
        if self._is_video(series):
            found = video.sum_video(series, self.scale, crew, run)
            kind = kind or (None if _is_a_specimen(first, series) else "planet")
        else:
            found = stack(series, psfs, self.scale, self.register, crew, run)
        faults = [Entry(name, reason) for name, reason in series.faults]
        notes = [one.note for one in series.calibrations[:1]]
        found = replace(found, entries=[*found.entries, *faults], notes=[*notes, *found.notes])
        image = described(found.first, series.as_stored(found.pixels), found.used, self.scale)
        if found.ceiling is not None:
            image = replace(image, camera={"saturation": found.ceiling})
        if found.coverage.min() < UNEVEN * np.median(found.coverage):
            image = replace(image, uncertainty=series.as_stored(_noise_of(found, series)))
        return Combined(
            image, self.psf if found.psf is None else found.psf, series.mosaic, kind, found
        )

    def _is_mosaic(self, series: Series, first: Frame) -> bool:
        if series.layers > 1 or len(series.space) > 2:
            return False
        if self.mosaic is not None:
            return self.mosaic
        return bool(first.image.mosaic) or looks_like_one(first.pixels[0])

    @property
    def _has_own_psfs(self) -> bool:
        return isinstance(self.psf, list | tuple) and all(hasattr(one, "shape") for one in self.psf)

    def _psfs(self, series: Series) -> Sequence[np.ndarray] | None:
        """One for all frames, or one for each. Any other form is left to `restore`."""
        if isinstance(self.psf, np.ndarray) and self.psf.ndim > len(series.space):
            several: Sequence[Any] = [self.psf] if len(self.psf) == 1 else list(self.psf)
        elif isinstance(self.psf, np.ndarray) or self._has_own_psfs:
            several = self.psf if self._has_own_psfs else [self.psf]
        elif self.psf is not None and self.scale > 1:
            raise ParameterError("With scale, psf must be one array, or one for each frame.")
        else:
            return None
        if len(several) > 1 and series.faults:
            name, reason = series.faults[0]
            raise InputError(f"Each frame has its own PSF, but {name} cannot be used. {reason}")
        if len(several) not in (1, len(series)):
            raise ParameterError(
                f"There are {len(series)} frames and {len(several)} PSFs. Give one, or one for each."
            )
        return [prepare_psf(np.asarray(psf), len(series.space))[0] for psf in several]

    def _is_video(self, series: Series) -> bool:
        """Whether the frames show a surface through the air. A PSF that is given holds for the whole."""
        stated = self.kind in ("fluorescence", "deep-sky") or self.psf is not None
        if stated or not self.register or len(series) < FEW or not video.suits_video(series):
            return False
        if self.kind == "planet":
            return True
        if any(_shows_stars(frame, series) for frame in series.frames(series.some(3))):
            return False
        if len(series) > MANY or any(source.is_video for source in series.sources):
            return True
        return video.warp_of(series) > video.LEAST_WARP


def _noise_of(found: Sum, series: Series) -> np.ndarray:
    """Of each pixel. It grows with the light, and where fewer frames reach."""
    variance = 1 / np.maximum(found.coverage, 1e-6)
    for band in series.bands:
        values = filled(band.of(found.pixels))
        seen = surveyed(values[busiest_part(values, NOISE_PIXELS)]).context.detector
        if seen and seen.dark_variance > 0:
            band.of(variance)[...] *= (
                seen.variance(ndimage.uniform_filter(values, 3)) / seen.dark_variance
            )
    return np.sqrt(variance)


def _is_a_specimen(frame: Frame, series: Series) -> bool:
    """Living cells warp too. Any other surface that does so is seen through the air."""
    if frame.image.unit == MICROMETRE:
        return True
    grey = series.bands[len(series.bands) // 2].of(frame.pixels)
    return likeliest([surveyed(grey).looks])[0] == "fluorescence"


def _shows_stars(frame: Frame, series: Series) -> bool:
    grey = brightness(frame.pixels, series.mosaic)
    return shines_in_points(grey) and Stars.of(grey, None).seeing() is not None
