"""An offset for each column or row, as the amplifiers of a CMOS camera leave.

The offsets are unrelated from one line to the next, and the same all along a line. Nothing that has
come through a lens is both.
"""

import itertools
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from unsmear.numerics import filters
from unsmear.numerics.quantiles import quantile
from unsmear.pipeline.corrections.protocol import Band
from unsmear.pipeline.sampling import Patch

SHORTEST, MOST_PIXELS, MOST_OVER_NOISE = 48, 2**21, 4
# The Gaussians that part a line's profile into octaves. Anything broader is left to the scene.
OCTAVES = (0, 0.8, 1.6, 3.2, 6.4)


@dataclass(frozen=True, eq=False)
class Columns:
    name: ClassVar = "columns"
    # Along which the offsets vary.
    axis: ClassVar = -1

    offsets: np.ndarray

    @classmethod
    def find(cls, band: Band) -> Self | None:
        shape = band.layout.plane_shape
        if len(shape) == 1 or min(band.raw.pixels.shape[-2:]) < SHORTEST:
            return None
        if not _variance(cls._lines(band.sample.pixels[..., :512, :512])):
            return None
        # The sample may be a part of one plane. What is taken out must hold for all of every plane.
        planes, along = band.planes, -3 - cls.axis
        length = max(MOST_PIXELS // (len(planes) * shape[cls.axis]), SHORTEST)
        region = list(band.raw.region)
        region[cls.axis] = slice(0, shape[cls.axis])
        region[along] = slice(
            region[along].start, min(region[along].start + length, region[along].stop)
        )
        lines = np.vstack([cls._lines(band.read(plane, tuple(region))) for plane in planes])
        return cls(_offsets(lines, variance)) if (variance := _variance(lines)) else None

    @classmethod
    def _lines(cls, pixels: np.ndarray) -> np.ndarray:
        """A plane whose columns are the lines. Blank and missing pixels are NaN."""
        plane = pixels.astype(np.float64)
        plane[np.isinf(pixels)] = np.nan
        plane = plane.mean(axis=0) if plane.ndim == 3 else plane
        return np.ascontiguousarray(plane.swapaxes(cls.axis, -1))

    @property
    def note(self) -> str:
        return (
            f"The camera's {self.name} had offsets of their own, of about {self.offsets.std():.2g}, "
            "which were taken out."
        )

    @property
    def stored(self) -> bool:
        return True

    def taken_out(self, patch: Patch) -> np.ndarray:
        offsets = self.offsets[patch.region[self.axis]].reshape(-1, *[1] * (-1 - self.axis))
        return np.where(patch.pixels == 0, patch.pixels, patch.pixels - offsets)


class Rows(Columns):
    name: ClassVar = "rows"
    axis: ClassVar = -2


def _profile(detail: np.ndarray) -> np.ndarray:
    """The mean of each column, in which the quiet parts of the plane count most."""
    known = np.isfinite(detail)
    detail = detail if known.all() else np.where(known, detail, 0)
    power = filters.box_mean(detail**2, (7, 21))
    weight = known / (power + quantile(power, 0.1) + 1e-6 * power.mean() + 1e-30)
    return (weight * detail).sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-30)


def _variance(lines: np.ndarray) -> float:
    """That of the offsets, from the finest detail that two halves share. 0 if it may be chance."""
    detail = np.diff(lines, 4, axis=1) / 70**0.5
    first, second = (_profile(half) for half in np.array_split(detail, 2))
    # Medians, since a scene's own sharp lines are few.
    shared, apart = (np.median(x**2) / 0.455 / 4 for x in (first + second, first - second))
    # The log of that ratio scatters by about 4.5 over the root of the number of columns.
    sure = shared > max(np.exp(18 / first.size**0.5), 2) * apart > 0
    # An amplifier's offset is at most a few times a pixel's noise. A bar code's is.
    sure = sure and shared < MOST_OVER_NOISE**2 * np.nanmedian(np.diff(detail, axis=0) ** 2) / 0.91
    # Offsets reach the highest frequencies, where a blurred grating has nothing and a mosaic one peak.
    top, chance = (
        np.median(np.abs(np.fft.rfft(x)[x.size // 3 :])) for x in (first + second, first - second)
    )
    return float(shared - apart) if sure and top > 1.5 * chance else 0.0


def _offsets(lines: np.ndarray, variance: float) -> np.ndarray:
    """Wiener's estimate, octave by octave: each keeps the share of its power that offsets explain."""

    def octave(image: np.ndarray, near: float, far: float) -> np.ndarray:
        low, high = (filters.gaussian(image, (0, sigma)) for sigma in (far, near))
        return high - low

    offsets, impulse = np.zeros(lines.shape[1]), np.eye(1, 101, 50)
    for near, far in itertools.pairwise(OCTAVES):
        profile = _profile(octave(lines, near, far))
        expected = variance * (octave(impulse, near, far) ** 2).sum()
        offsets += profile * min(expected / (np.mean(profile**2) or np.inf), 1)
    return offsets.astype(np.float32)
