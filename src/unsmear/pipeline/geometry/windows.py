"""The windows, from all over a field, in which its channels are compared."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.measure.blemishes import Blemishes
from unsmear.measure.noise import estimate_noise
from unsmear.measure.regions import busiest_part
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.parallel import Region, lengths
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.corrections.protocol import Correction, corrected
from unsmear.pipeline.geometry.scan import Scan

# By number of axes: the field is cut into up to so many sectors each way, and so many pixels of each are
# searched for a window of this size.
SECTORS, SEARCHED, WINDOW = {2: 4, 3: 3}, {2: 2**19, 3: 2**22}, {2: 2**16, 3: 2**19}
NARROWEST_SECTOR = 128


@dataclass(frozen=True)
class Field:
    """The image, or beads. `corrections` has those of each channel, if it was surveyed."""

    source: Any
    layout: Layout
    scan: Scan | None
    corrections: Sequence[tuple[Correction, ...]] = ()

    @property
    def count(self) -> int:
        """Of the channels; or of the colours, if there is one channel."""
        return self.layout.channels if self.layout.channels > 1 else self.layout.colours

    @property
    def lean(self) -> tuple[float, ...]:
        scan = self.scan
        return tuple(scan.shift if scan and scan.axis == axis else 0.0 for axis in range(3))

    def windows(self, reference: int, run: Context) -> list[Region]:
        """The busiest part of each sector, in the upright frame."""
        shape, found = self.layout.plane_shape, []
        counts = np.clip(np.array(shape) // NARROWEST_SECTOR, 1, SECTORS[len(shape)])
        if len(shape) == 3:  # a stage scan is long where another stack is wide
            counts[self.scan.axis if self.scan else 0] = 1
        cuts = (np.linspace(0, n, k + 1).astype(int) for n, k in zip(shape, counts, strict=True))
        for ends in itertools.product(*(itertools.pairwise(one.tolist()) for one in cuts)):
            run.step()
            region = self._middle(tuple(itertools.starmap(slice, ends)))
            least = (32, 64, 64)[-len(shape) :]
            part = busiest_part(self.read(reference, region), WINDOW[len(shape)], least)
            spans = zip(region, part, strict=True)
            found.append(tuple(slice(a.start + b.start, a.start + b.stop) for a, b in spans))
        return found

    def read(self, number: int, region: Region) -> np.ndarray:
        """An upright `region` of a channel, without its blemishes."""
        layout, scan = self.layout, self.scan
        band = (number, 0) if layout.channels > 1 else (0, number)
        recorded = scan.recorded(region) if scan else region
        patch = sampling.read(self.source, layout, layout.some_planes(*band, 1)[0], recorded)
        pixels = corrected(patch, self.corrections[number] if self.corrections else ()).pixels
        # A hot pixel lies at the same place in every channel, and would pass for a bead.
        some = pixels[tuple(map(slice, sampling.box_of(pixels.shape, WINDOW[2])))]
        bad = Blemishes.of([pixels], estimate_noise(some, ~np.isfinite(some)).sigma).find(pixels)
        pixels = pixels if bad is None else fill_holes(pixels, bad)
        origin = tuple(span.start for span in recorded)
        return scan.upright(pixels, Context(origin=origin), region)[0] if scan else pixels

    def corner(self, region: Region) -> tuple[float, ...]:
        """How far the first pixel of an upright `region` lies from the middle of the camera's field."""
        middle = (np.array(self.layout.plane_shape) - 1) / 2
        if self.scan:
            middle[self.scan.axis] += self.scan.offsets(region[0]).mean()
        return tuple(([span.start for span in region] - middle).tolist())

    def _middle(self, sector: Region) -> Region:
        if self.scan:
            return self.scan.box(sector, sector, SEARCHED[3])
        size = sampling.box_of(lengths(sector), SEARCHED[len(sector)])
        starts = [(at.start + at.stop - n) // 2 for at, n in zip(sector, size, strict=True)]
        return tuple(slice(start, start + n) for start, n in zip(starts, size, strict=True))
