"""Convolution of a large array in blocks that fit the processor's cache, one block to a thread."""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import fft

from unsmear.numerics.convolution import Convolution, Shape, radii

Region = tuple[slice, ...]
# Takes a block of the result, which it may change, and the block's place in the array.
Finish = Callable[[np.ndarray, Region], None]

# A transform costs this much more for each pixel once its arrays have left the cache, which the
# first of these sizes fits and the second is far beyond.
CACHED_PIXELS, UNCACHED_PIXELS, UNCACHED_COST = 2**18, 2**22, 1.8
# Python's own time for a block, in the time of one pixel.
BLOCK_COST = 12_000
LENGTHS = (64, 96, 128, 192, 256, 320, 384, 512, 640, 768, 1024)
SHARED_STEP_PIXELS = 2**16


def _cost(block: Shape, grid: Shape, reach: Shape, threads: int) -> float:
    steps = [n if b == n else b - 2 * r for b, n, r in zip(block, grid, reach, strict=True)]
    if min(steps) <= 0:
        return math.inf
    count, pixels = (
        math.prod(-(-n // s) for n, s in zip(grid, steps, strict=True)),
        math.prod(block),
    )
    slowdown = np.interp(
        math.log(pixels), np.log([CACHED_PIXELS, UNCACHED_PIXELS]), [1, UNCACHED_COST]
    )
    rounds = -(-count // threads) * threads if count > 1 else 1
    return float(rounds * (pixels * slowdown + BLOCK_COST))


class BlockConvolution:
    """A periodic `Convolution` whose result is handed over block by block, while it is in the cache.

    The work that follows a convolution is done there too, which fuses the two. The blocks overlap
    by the kernel's reach. Where that costs more than it saves, the grid is one block.
    """

    def __init__(self, kernel: np.ndarray, grid: Shape, block: Shape | None = None) -> None:
        self.grid, reach = grid, radii(kernel)
        if block is None:
            # The choice is the same for any number of threads, so results are too, to the last bit.
            options = itertools.product(*([n, *(b for b in LENGTHS if b < n)] for n in grid))
            block = min(options, key=lambda option: _cost(option, grid, reach, 2))
        self._whole = Convolution.of(kernel, block)
        self._overlap = [0 if b == n else r for b, n, r in zip(block, grid, reach, strict=True)]
        steps = [b - 2 * r for b, r in zip(block, self._overlap, strict=True)]
        self._regions = _cut(grid, steps)

    def __call__(self, image: np.ndarray, finish: Finish, adjoint: bool = False) -> None:
        """Convolve `image`, which `finish` must not change, and pass each block to `finish`."""
        convolve = self._whole.adjoint if adjoint else self._whole
        if len(self._regions) == 1 and self._whole.shape == self.grid:
            result = convolve(image)
            rows = max(SHARED_STEP_PIXELS * self.grid[0] // image.size, 1)
            _each(
                lambda region: finish(result[region], region),
                _cut(self.grid, (rows, *self.grid[1:])),
            )
            return

        def one(region: Region) -> None:
            kept = tuple(
                slice(r, r + s.stop - s.start) for s, r in zip(region, self._overlap, strict=True)
            )
            finish(convolve(self._gather(image, region))[kept], region)

        _each(one, self._regions)

    def _gather(self, image: np.ndarray, region: Region) -> np.ndarray:
        """The block that holds `region`, wrapping round the grid."""
        spans = [
            (s.start - r, s.start - r + b)
            for s, r, b in zip(region, self._overlap, self._whole.shape, strict=True)
        ]
        outside = [
            a
            for a, ((start, stop), n) in enumerate(zip(spans, self.grid, strict=True))
            if start < 0 or stop > n
        ]
        block = image[
            tuple(slice(None) if a in outside else slice(*span) for a, span in enumerate(spans))
        ]
        for axis in outside:
            start, stop = spans[axis]
            cut = start % self.grid[axis]
            ends = (slice(cut, None), slice(0, stop - start - (self.grid[axis] - cut)))
            block = np.concatenate([block[(slice(None),) * axis + (end,)] for end in ends], axis)
        return block


def _cut(grid: Shape, steps: Sequence[int]) -> list[Region]:
    spans = (
        [slice(at, min(at + step, n)) for at in range(0, n, step)]
        for n, step in zip(grid, steps, strict=True)
    )
    return list(itertools.product(*spans))


def _each(work: Callable[[Region], None], regions: list[Region]) -> None:
    """On as many threads as `scipy.fft` may use here. Each thread's own transforms then use one."""
    threads = min(fft.get_workers(), len(regions) // 2)
    if threads <= 1:
        for region in regions:
            work(region)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, regions))
