"""Convolution of a large array in blocks that fit the processor's cache, one block to a thread."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from unsmear.numerics.convolution import Convolution, radii
from unsmear.numerics.fourier.plain import Shape, Transform, Write
from unsmear.numerics.fourier.vector import LEAST_ONCE, WHOLE_PIXELS, quick_transform, vector_shape
from unsmear.numerics.parallel import Region, cut, each, lengths

# A transform costs this much more for each pixel once its arrays have left the cache, which the
# first of these sizes fits and the second is far beyond.
CACHED_PIXELS, UNCACHED_PIXELS, UNCACHED_COST = 2**16, 2**22, {1: 2.0, 2: 2.0, 3: 1.4}
# Python's own time for a block, in the time of one pixel.
BLOCK_COST = 30_000
LENGTHS = (32, 48, 64, 96, 128, 160, 192, 240, 256, 288, 320, 384, 480, 576, 768, 1152, 1536, 2**15)


class BlockConvolution:
    """Convolution from an *outer* array to the *inner* one at its middle, and the adjoint.

    The result is handed over part by part, while it is in the cache, so the work that follows is
    fused with it. Nothing is periodic: beyond both arrays lie zeros.
    """

    def __init__(
        self, kernel: np.ndarray, inner: Shape, margin: Shape, transform: Transform
    ) -> None:
        self._inner, self._margin, self._reach = inner, margin, radii(kernel)
        self.outer = tuple(n + 2 * m for n, m in zip(inner, margin, strict=True))
        self._block = Convolution.of(kernel, transform)
        needed = _unbroken(inner, margin, self._reach)
        self._whole = [b >= n for b, n in zip(transform.shape, needed, strict=True)]

    def __call__(self, outer: np.ndarray, write: Write) -> None:
        self._run(outer, (0,) * outer.ndim, self._inner, self._margin, False, write)

    def adjoint(self, inner: np.ndarray, write: Write) -> None:
        self._run(inner, self._margin, self.outer, (0,) * inner.ndim, True, write)

    def _run(
        self,
        source: np.ndarray,
        source_origin: Shape,
        target: Shape,
        target_origin: Shape,
        adjoint: bool,
        write: Write,
    ) -> None:
        """Origins are places in the outer array."""
        transform = self._block.transform
        axes = list(zip(self._whole, self._reach, transform.shape, target, strict=True))

        def one(region: Region) -> None:
            starts = [
                0 if whole else span.start + origin - reach
                for (whole, reach, *_), span, origin in zip(
                    axes, region, target_origin, strict=True
                )
            ]
            into_source = [a - b for a, b in zip(starts, source_origin, strict=True)]
            into_target = [a - b for a, b in zip(starts, target_origin, strict=True)]

            def keep(part: Region, pixels: np.ndarray) -> None:
                if overlap := _overlap(part, into_target, region):
                    write(overlap[1], pixels[overlap[0]])

            transform.filter(
                lambda part: _gather(source, part, into_source), self._block.transfer, adjoint, keep
            )

        regions = cut(target, [n if whole else b - 2 * r for whole, r, b, n in axes])
        if math.prod(transform.shape) <= WHOLE_PIXELS:
            each(one, regions)
        else:  # the transform shares out its own work
            for region in regions:
                one(region)


def block_transform(inner: Shape, margin: Shape, reach: Shape, repeated: bool) -> Transform:
    """The transform for a `BlockConvolution` with kernels of at most this `reach`."""
    whole = _unbroken(inner, margin, reach)
    if not repeated and math.prod(whole) < LEAST_ONCE:
        return quick_transform(whole, repeated)
    return quick_transform(_cheapest_block(inner, margin, reach), repeated=True)


def _unbroken(inner: Shape, margin: Shape, reach: Shape) -> Shape:
    """The length at which one block serves an axis, because only zeros wrap round."""
    return tuple(n + m + max(m, r) for n, m, r in zip(inner, margin, reach, strict=True))


@lru_cache(256)
def _cheapest_block(inner: Shape, margin: Shape, reach: Shape) -> Shape:
    """The same for any number of threads, so results are too, to the last bit."""
    whole = vector_shape(_unbroken(inner, margin, reach))
    options = [
        [(full, 1), *((b, -(-(n + 2 * m) // (b - 2 * r))) for b in LENGTHS if 2 * r < b < full)]
        for full, n, m, r in zip(whole, inner, margin, reach, strict=True)
    ]
    sizes = math.log(CACHED_PIXELS), math.log(UNCACHED_PIXELS)

    def cost(option: tuple[tuple[int, int], ...]) -> float:
        pixels, count = (math.prod(column) for column in zip(*option, strict=True))
        uncached = min(max((math.log(pixels) - sizes[0]) / (sizes[1] - sizes[0]), 0), 1)
        return count * (pixels * (1 + uncached * (UNCACHED_COST[len(inner)] - 1)) + BLOCK_COST)

    return tuple(length for length, _ in min(itertools.product(*options), key=cost))


def _overlap(part: Region, shift: Sequence[int], bounds: Region) -> tuple[Region, Region] | None:
    """What `part`, moved by `shift`, shares with `bounds`: from the part's corner, and in place."""
    within, placed = [], []
    for span, by, bound in zip(part, shift, bounds, strict=True):
        start, stop = max(span.start + by, bound.start), min(span.stop + by, bound.stop)
        if stop <= start:
            return None
        within.append(slice(start - by - span.start, stop - by - span.start))
        placed.append(slice(start, stop))
    return tuple(within), tuple(placed)


def _gather(source: np.ndarray, part: Region, shift: Sequence[int]) -> np.ndarray:
    """The pixels of `part` moved by `shift`, with zeros beyond the `source`."""
    overlap = _overlap(part, shift, tuple(slice(0, n) for n in source.shape))
    if overlap and lengths(overlap[1]) == lengths(part):
        return source[overlap[1]]
    pixels = np.zeros(lengths(part), np.float32)
    if overlap:
        pixels[overlap[0]] = source[overlap[1]]
    return pixels
