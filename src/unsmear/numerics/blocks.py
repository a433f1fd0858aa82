"""Convolution of a large array in blocks that fit the processor's cache, one block to a thread."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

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


@dataclass(frozen=True)
class _Block:
    """Where its corner lies in both arrays, and its `_overlap` with the source and with its own part of the target."""

    into_source: Sequence[int]
    into_target: Sequence[int]
    read: tuple[Region, Region] | None
    kept: tuple[Region, Region]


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
        self._run(outer, self._inwards, False, write)

    def adjoint(self, inner: np.ndarray, write: Write) -> None:
        self._run(inner, self._outwards, True, write)

    @cached_property
    def _inwards(self) -> list[_Block]:
        return self._blocks(self.outer, (0,) * len(self.outer), self._inner, self._margin)

    @cached_property
    def _outwards(self) -> list[_Block]:
        return self._blocks(self._inner, self._margin, self.outer, (0,) * len(self.outer))

    def _blocks(
        self, source: Shape, source_origin: Shape, target: Shape, target_origin: Shape
    ) -> list[_Block]:
        """Origins are places in the outer array."""
        grid, blocks = self._block.transform.shape, []
        axes = list(zip(self._whole, self._reach, grid, target, strict=True))
        for region in cut(target, [n if whole else b - 2 * r for whole, r, b, n in axes]):
            places = zip(axes, region, target_origin, strict=True)
            starts = [0 if whole else s.start + at - r for (whole, r, *_), s, at in places]
            into_source = [a - b for a, b in zip(starts, source_origin, strict=True)]
            into_target = [a - b for a, b in zip(starts, target_origin, strict=True)]
            read = _overlap(_all_of(grid), into_source, _all_of(source))
            kept = _overlap(_all_of(grid), into_target, region)
            assert kept is not None
            blocks.append(_Block(into_source, into_target, read, kept))
        return blocks

    def _run(self, source: np.ndarray, blocks: list[_Block], adjoint: bool, write: Write) -> None:
        transform = self._block.transform

        def at_once(block: _Block) -> None:
            canvas = transform.canvas()
            if block.read is None or lengths(block.read[0]) != canvas.shape:
                canvas.fill(0)
            if block.read:
                canvas[block.read[0]] = source[block.read[1]]
            self._block.in_place(canvas, adjoint)
            write(block.kept[1], canvas[block.kept[0]])

        def in_slabs(block: _Block) -> None:
            def keep(part: Region, pixels: np.ndarray) -> None:
                if overlap := _overlap(part, block.into_target, block.kept[1]):
                    write(overlap[1], pixels[overlap[0]])

            read = partial(_gather, source, shift=block.into_source)
            transform.filter(read, self._block.transfer, adjoint, keep)

        if math.prod(transform.shape) <= WHOLE_PIXELS:
            each(at_once, blocks)
        else:  # the transform shares out its own work
            for block in blocks:
                in_slabs(block)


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


def _all_of(shape: Shape) -> Region:
    return tuple(slice(0, n) for n in shape)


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
    overlap = _overlap(part, shift, _all_of(source.shape))
    if overlap and lengths(overlap[1]) == lengths(part):
        return source[overlap[1]]
    pixels = np.zeros(lengths(part), np.float32)
    if overlap:
        pixels[overlap[0]] = source[overlap[1]]
    return pixels
