"""Read a bounded, informative part of an image of any size."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.pipeline.axes import Layout

# A plane up to this size is fitted whole. By number of axes.
WHOLE_PIXELS = {1: 2**20, 2: 1280**2, 3: 2**21}
# Of a larger one, a window of this size is.
SAMPLE_PIXELS = {1: 2**20, 2: 768**2, 3: 2**20}
# The window is placed by a grid of small probes.
PROBE_PIXELS = 96**2
PROBES_PER_AXIS = {1: 16, 2: 5, 3: 3}
MOST_PLANES = 5
MOST_WINDOWS = 64
SPREAD_PER_AXIS = 5


@dataclass(frozen=True)
class Patch:
    """Part of one plane, as float32."""

    pixels: np.ndarray
    plane: tuple[int, ...]
    region: tuple[slice, ...]
    uncertainty: np.ndarray | None = None

    def with_uncertainty(self, source: Any, layout: Layout) -> "Patch":
        if source is None:
            return self
        return replace(self, uncertainty=read(source, layout, self.plane, self.region).pixels)


def read(source: Any, layout: Layout, plane: tuple[int, ...], region: tuple[slice, ...]) -> Patch:
    with np.errstate(over="ignore"):
        pixels = np.asarray(source[layout.index(plane, region)]).astype(np.float32, copy=False)
    return Patch(pixels.reshape([span.stop - span.start for span in region]), plane, region)


def sample(
    source: Any,
    layout: Layout,
    band: tuple[int, int],
    whole: bool,
    checkpoint: Callable[[], None],
    chosen: tuple[slice, ...] | None = None,
) -> tuple[Patch, list[Patch]]:
    """The patch to fit on, and probes of the rest. `whole` forbids cutting the plane.

    `chosen` is the user's region to fit on, if any.
    """
    shape = layout.plane_shape
    small = math.prod(shape) <= WHOLE_PIXELS[len(shape)]
    window = shape if whole or small else box_of(shape, SAMPLE_PIXELS[len(shape)])
    planes = layout.some_planes(*band, MOST_PLANES)

    def look(size: tuple[int, ...], counts: Iterable[int]) -> Iterable[Patch]:
        for plane, region in itertools.product(planes, _grid(shape, size, counts)):
            checkpoint()
            yield read(source, layout, plane, region)

    if chosen is not None:
        best = max((read(source, layout, plane, chosen) for plane in planes), key=_contrast)
        usual, probes = sample(source, layout, band, whole, checkpoint)
        return best, [usual, *probes]
    if window == shape:
        probes = list(look(shape, [1] * len(shape)))
        best = max(probes, key=_contrast)
        return best, [probe for probe in probes if probe is not best]
    probes = list(look(box_of(shape, PROBE_PIXELS), [PROBES_PER_AXIS[len(shape)]] * len(shape)))
    best = max(probes, key=_contrast)
    if _contrast(best) == 0:  # a small object in a large blank frame: look further
        most = round(MOST_WINDOWS ** (1 / len(shape)))
        everywhere = look(
            window, [min(-(-n // w), most) for n, w in zip(shape, window, strict=True)]
        )
        return max(everywhere, key=_contrast), probes
    starts = [
        min(max((span.start + span.stop - w) // 2, 0), n - w)
        for span, w, n in zip(best.region, window, shape, strict=True)
    ]
    region = tuple(slice(start, start + w) for start, w in zip(starts, window, strict=True))
    return read(source, layout, best.plane, region), probes


def spread(
    source: Any, layout: Layout, plane: tuple[int, ...], window: tuple[int, ...]
) -> Iterable[Patch]:
    """A bounded number of windows that do not overlap, from corner to corner of a plane."""
    shape = layout.plane_shape
    size = tuple(map(min, window, shape))
    counts = [min(n // w, SPREAD_PER_AXIS) for n, w in zip(shape, size, strict=True)]
    regions = _grid(shape, size, [1, *counts[1:]] if len(shape) == 3 else counts)
    return (read(source, layout, plane, region) for region in regions)


def box_of(shape: tuple[int, ...], pixels: int) -> tuple[int, ...]:
    """The box nearest to a cube that lies within `shape` and holds at most `pixels`."""
    if math.prod(shape) <= pixels:
        return shape
    box = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        box[axis] = min(shape[axis], int(pixels ** (1 / (len(shape) - done)) + 1e-6))
        pixels //= box[axis]
    return tuple(box)


def _grid(
    shape: tuple[int, ...], size: tuple[int, ...], counts: Iterable[int]
) -> Iterable[tuple[slice, ...]]:
    spans = []
    for length, width, count in zip(shape, size, counts, strict=True):
        starts = np.unique(np.linspace(0, length - width, count).astype(int))
        spans.append([slice(int(start), int(start) + width) for start in starts])
    return itertools.product(*spans)


def _contrast(patch: Patch) -> float:
    """The spread of the values, to which a lone hot pixel and blank padding add nothing."""
    line = patch.pixels[np.isfinite(patch.pixels) & (patch.pixels != 0)]
    if line.size < 2:
        return 0.0
    spread = float(np.minimum(line[1:], line[:-1]).std(dtype=np.float64))
    return spread * (line.size / patch.pixels.size) ** 0.5
