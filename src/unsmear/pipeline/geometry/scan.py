"""A stage scan: each plane lies a little further along than the one before."""

import math
from dataclasses import dataclass, replace

import numpy as np

from unsmear.core.context import Context
from unsmear.numerics.parallel import Region, lengths
from unsmear.numerics.shifting import SINC_REACH, nearest, shifted
from unsmear.pipeline.sampling import box_of

# A shift is taken to be whole if that moves no plane by more than this many pixels.
NEGLIGIBLE = 0.1


@dataclass(frozen=True)
class Scan:
    """Stacks of this `shape` stand upright when each plane is moved `shift` further along `axis`.

    `angle` is in degrees, and None if only a PSF has told of the skew.
    """

    shape: tuple[int, ...]
    shift: float
    axis: int = 2
    angle: float | None = None

    @classmethod
    def at(
        cls, angle: float, shape: tuple[int, ...], sizes: tuple[float, ...], axis: int
    ) -> "Scan":
        """The first of the `sizes` is the stage's step."""
        shift = math.copysign(sizes[0] * math.cos(math.radians(angle)) / sizes[axis], angle)
        whole = abs(shift - round(shift)) * (shape[0] - 1) < NEGLIGIBLE
        return cls(shape, round(shift, 0 if whole else 9), axis, angle)

    @property
    def upright_shape(self) -> tuple[int, ...]:
        more = math.ceil(abs(self.shift) * (self.shape[0] - 1) - 1e-6)
        return tuple(n + more * (axis == self.axis) for axis, n in enumerate(self.shape))

    @property
    def rise(self) -> float:
        """The distance between the planes, over the stage's step."""
        return 1.0 if self.angle is None else abs(math.sin(math.radians(self.angle)))

    def offsets(self, planes: slice) -> np.ndarray:
        """Where the first pixel of each of these planes lies in the upright frame."""
        numbers = np.arange(planes.start, planes.stop)
        return self.shift * (numbers - (self.shape[0] - 1) * (self.shift < 0))

    def recorded(self, region: Region) -> Region:
        """What must be read for an upright `region`."""
        offsets, span = self.offsets(region[0]), region[self.axis]
        start = math.floor(span.start - offsets.max()) - SINC_REACH
        stop = math.ceil(span.stop - offsets.min()) + SINC_REACH
        return self._with(region, max(start, 0), min(stop, self.shape[self.axis]))

    def known(self, region: Region) -> np.ndarray:
        """Which pixels of an upright `region` were recorded. The rest lie in two wedges."""
        span = region[self.axis]
        places = np.arange(span.start, span.stop) - self.offsets(region[0])[:, None]
        return np.expand_dims(self.holds(places), 3 - self.axis)

    def holds(self, places: np.ndarray) -> np.ndarray:
        """Which of these places along a recorded plane lie in it."""
        return (places >= -0.5) & (places < self.shape[self.axis] - 0.5)

    def trimmed(self, region: Region) -> Region | None:
        """The least box that holds what was recorded of an upright `region`; None if nothing was."""
        planes, along = np.nonzero(self.known(region).squeeze(3 - self.axis))
        if not planes.size:
            return None
        first, start = region[0].start, region[self.axis].start
        region = (slice(first + int(planes.min()), first + int(planes.max()) + 1), *region[1:])
        return self._with(region, start + int(along.min()), start + int(along.max()) + 1)

    def box(self, around: Region, limits: Region, pixels: int) -> Region:
        """An upright box of up to so many `pixels`, clear of the wedges, near the middle of `around`.

        That and the `limits` to keep within are in the recorded frame.
        """
        size, slope = list(lengths(limits)), abs(self.shift)
        # Of the boxes within a parallelogram, that of half its width is the largest.
        size[0] = min(size[0], int(size[self.axis] / (2 * slope or 1e-9)) + 1)
        size[0] = box_of(tuple(size), pixels)[0]
        size[self.axis] = max(size[self.axis] - math.ceil(slope * (size[0] - 1)) - 1, 1)
        size[1:] = box_of(tuple(size[1:]), pixels // size[0])

        def span(axis: int, offsets: np.ndarray) -> slice:
            middle = (around[axis].start + around[axis].stop) / 2 + offsets.mean()
            low = math.ceil(limits[axis].start + offsets.max())
            high = math.floor(limits[axis].stop + offsets.min()) - size[axis]
            start = max(min(round(middle - size[axis] / 2), high), low)
            return slice(start, start + size[axis])

        planes = span(0, still := np.zeros(1))
        return (
            planes,
            *(span(a, self.offsets(planes) if a == self.axis else still) for a in (1, 2)),
        )

    def upright(
        self, pixels: np.ndarray, context: Context, region: Region
    ) -> tuple[np.ndarray, Context]:
        """The upright `region` of recorded `pixels`, which are finite. The wedges count as missing."""
        held = context.region(pixels.shape)
        tile = np.empty(lengths(region), np.float32)
        for plane, (values, places) in zip(tile, self._planes(pixels, held, region), strict=True):
            plane[:] = shifted(values, places[0], len(places), self.axis - 1)
        if context.saturation is not None:  # a clipped pixel must still read as one
            closest = self.nearest(pixels, held, region)
            tile = np.where(closest >= context.saturation, closest, tile)
        missing, extra = np.broadcast_to(~self.known(region), tile.shape), context.extra_variance
        if context.missing is not None:
            missing = missing | self.nearest(context.missing, held, region)
        sizes = context.pixel_size
        return tile, replace(
            context,
            shape=self.upright_shape,
            pixel_size=sizes and (self.rise * sizes[0], *sizes[1:]),
            origin=tuple(span.start for span in region),
            missing=missing.copy() if missing.any() else None,
            extra_variance=None if extra is None else self.nearest(extra, held, region),
        )

    def nearest(self, values: np.ndarray, held: Region, region: Region) -> np.ndarray:
        """The upright `region`, to the nearest pixel, of `values` that fill the recorded region `held`."""
        return np.array(
            [nearest(*one, self.axis - 1) for one in self._planes(values, held, region)]
        )

    def _planes(
        self, values: np.ndarray, held: Region, region: Region
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each plane of `region` as it was recorded, and the places along it that are wanted."""
        part = [
            slice(a.start - b.start, a.stop - b.start) for a, b in zip(region, held, strict=True)
        ]
        wanted, part[self.axis] = part[self.axis], slice(None)
        places = np.arange(wanted.start, wanted.stop) - self.offsets(region[0])[:, None]
        return list(zip(values[tuple(part)], places, strict=True))

    def _with(self, region: Region, start: int, stop: int) -> Region:
        return tuple(slice(start, stop) if a == self.axis else at for a, at in enumerate(region))
