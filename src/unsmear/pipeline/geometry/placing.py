"""An image's geometry, and how a restored tile gets from the upright frame into the output."""

import math
import operator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from unsmear.io.image import Image
from unsmear.measure.alignment import Displacement
from unsmear.numerics.parallel import Region, lengths
from unsmear.numerics.shifting import REMAP_REACH, SINC_REACH, remapped
from unsmear.pipeline import tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.scan import Scan


@dataclass(frozen=True)
class Geometry:
    """`layout` is that of the recorded image. With `keep_skew`, so is the output's.

    `displacements` has one for each channel or colour if they are aligned. `notes` and `warnings` are
    for the report, as is the size in `nanometres` of an upright pixel. If a stage shook, only the
    `steady` planes are fitted on and judged.
    """

    layout: Layout
    scan: Scan | None = None
    keep_skew: bool = False
    displacements: tuple[Displacement, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    nanometres: tuple[float, ...] = ()
    steady: slice | None = None

    @property
    def moves(self) -> bool:
        return bool(self.scan or self.displacements)

    @property
    def upright_shape(self) -> tuple[int, ...]:
        return self.scan.upright_shape if self.scan else self.layout.plane_shape

    @property
    def output(self) -> Layout:
        if self.scan is None or self.keep_skew:
            return self.layout
        own = dict(zip(self.layout.spatial, self.upright_shape, strict=True))
        shape = tuple(own.get(axis, n) for axis, n in enumerate(self.layout.shape))
        return replace(self.layout, shape=shape)

    def described(self, image: Image) -> Image:
        """The shape and metadata of the output, for the recorded `image`. Its pixels are not to be read."""
        if not self.moves:
            return image
        image = replace(image, uncertainty=None, levels=())
        if self.scan is None or self.scan.angle is None:
            return image
        if self.keep_skew:
            return replace(image, skew=self.scan.angle)
        return replace(
            image,
            data=np.broadcast_to(np.zeros((), image.data.dtype), self.output.shape),
            pixel_size=self.upright_sizes(image.pixel_size),
            headers={name: one for name, one in image.headers.items() if name != "labels"},
            skew=0.0,
        )

    def upright_sizes(self, sizes: dict[str, float]) -> dict[str, float]:
        rise = self.scan.rise if self.scan else 1
        return {axis: size * rise if axis == "Z" else size for axis, size in sizes.items()}

    def stored(self, channel: int) -> dict[str, Any] | None:
        """What one channel's model keeps."""
        kept: dict[str, Any] = {}
        if scan := self.scan:
            kept["scan"] = {"angle": scan.angle, "shift": scan.shift, "axis": scan.axis}
            kept["keep_skew"] = self.keep_skew
        if every := self.displacements:
            own = every[channel : channel + 1] if self.layout.channels > 1 else every
            kept["displacements"] = list(map(asdict, own))
        return kept or None

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The figures for the report."""
        found: dict[str, Any] = {}
        if scan := self.scan:
            found["skew"] = {"angle": scan.angle, "shift": scan.shift, "axis": "ZYX"[scan.axis]}
        if self.displacements:
            found["alignment"] = [
                asdict(one)
                | {"shift_nm": tuple(map(operator.mul, one.shift, self.nanometres)) or None}
                for one in self.displacements
            ]
        return found

    @property
    def trusted(self) -> Region:
        """The recorded region that may be fitted on."""
        whole = tuple(slice(0, n) for n in self.layout.plane_shape)
        return (self.steady or whole[0], *whole[1:])

    def needed(self, plane: tuple[int, ...], core: Region) -> Region | None:
        """The upright region from which the output's `core` is made; None if it lies in a wedge."""
        region = core
        if self.keep_skew or self.displacements:
            spans = []
            for places, n in zip(self._places(plane, core), self.upright_shape, strict=True):
                reach = REMAP_REACH * bool((places % 1).any())
                ends = np.clip([places.min() - reach, places.max() + reach], 0, n - 1)
                spans.append(slice(math.floor(ends[0]), math.ceil(ends[1]) + 1))
            region = tuple(spans)
        return self.scan.trimmed(region) if self.scan else region

    def around(self, region: Region, halo: tuple[int, ...]) -> Region:
        """An upright `region` with its `halo`, as far as anything was recorded."""
        grown = tiling.grown(region, halo, self.upright_shape)
        return (self.scan and self.scan.trimmed(grown)) or grown

    def recorded(self, region: Region) -> Region:
        return self.scan.recorded(region) if self.scan else region

    def placed(
        self, restored: np.ndarray, held: Region, plane: tuple[int, ...], core: Region, blank: float
    ) -> np.ndarray:
        """The output's `core`, from the upright region `held`. The wedges are `blank`."""
        scan = self.scan
        for axis, places in enumerate(self._places(plane, core)):
            places = places - held[axis].start
            if places.ndim == 1:
                restored = remapped(restored, places, axis)
            else:
                planes = zip(restored, places, strict=True)
                restored = np.array([remapped(*one, axis - 1) for one in planes])
        if scan is None or self.keep_skew:
            return restored
        return np.where(scan.known(core), restored, np.float32(blank))

    def restored_size(self, tile: tuple[int, ...]) -> tuple[int, ...]:
        """The most that is restored for a tile of the output, its halo aside."""
        size = [n + 2 * (REMAP_REACH + 1) * bool(self.displacements) for n in tile]
        if scan := self.scan:
            lean = math.ceil(abs(scan.shift) * size[0])
            size[scan.axis] += (lean + 2 * REMAP_REACH) * self.keep_skew
            size[scan.axis] = min(size[scan.axis], scan.shape[scan.axis] + lean)
        return tuple(size)

    def read_size(self, upright: tuple[int, ...]) -> tuple[int, ...]:
        """The most that is read for an upright region of this size."""
        size = list(upright)
        if scan := self.scan:
            size[scan.axis] += math.ceil(abs(scan.shift) * size[0]) + 2 * SINC_REACH
        return tuple(map(min, size, self.layout.plane_shape))

    def _places(self, plane: tuple[int, ...], core: Region) -> list[np.ndarray]:
        """For each axis, where the output's pixels lie in the upright frame; by plane along a skew."""
        channel, colour = self.layout.band(plane)
        number = channel if self.layout.channels > 1 else colour
        every, scan, found = self.displacements, self.scan, []
        own = every[number] if number < len(every) else Displacement.none(len(core))
        for axis, (span, n) in enumerate(zip(core, self.layout.plane_shape, strict=True)):
            places, middle = span.start + np.arange(lengths(core)[axis]), (n - 1) / 2
            if scan and axis == scan.axis:  # a lens magnifies about the middle of each plane
                offsets = scan.offsets(core[0])[:, None]
                places, middle = places + offsets * self.keep_skew, middle + offsets
            found.append(places + own.along(axis, places - middle))
        return found
