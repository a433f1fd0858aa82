"""Cut a plane into tiles."""

import itertools
import math
from collections.abc import Iterator, Sequence
from numbers import Integral

from unsmear.core.errors import ParameterError
from unsmear.pipeline.sampling import box_of

TileSize = int | Sequence[int] | None

# A plane up to this size is restored in one piece, in well under 2 GB. Larger ones get tiles of a
# quarter of it.
WHOLE_PIXELS = 2**24


def check_tile(tile: TileSize, ndim: int) -> tuple[int, ...] | None:
    """`tile` as one length for each spatial axis."""
    if tile is None:
        return None
    sizes = tuple(tile) if isinstance(tile, Sequence) else (tile,) * ndim
    if len(sizes) < ndim or not all(isinstance(n, Integral) and n > 0 for n in sizes):
        raise ParameterError(
            f"tile must be a positive whole number, or one for each of {ndim} axes. Got {tile!r}."
        )
    return sizes[-ndim:]


def usual_tile(shape: tuple[int, ...], halo: tuple[int, ...]) -> tuple[int, ...]:
    """The whole plane if it is small, else tiles that are large beside their halo."""
    if math.prod(shape) <= WHOLE_PIXELS:
        return shape
    return tuple(max(n, 3 * h) for n, h in zip(box_of(shape, WHOLE_PIXELS // 4), halo, strict=True))


def chunks(length: int, size: int) -> tuple[int, ...]:
    """Pieces of `size`, and what is left over."""
    whole, rest = divmod(length, size)
    return (size,) * whole + (rest,) * (rest > 0)


def regions(shape: tuple[int, ...], tile: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    spans = [
        [slice(start, min(start + size, length)) for start in range(0, length, size)]
        for length, size in zip(shape, tile, strict=True)
    ]
    return itertools.product(*spans)


def grown(
    region: tuple[slice, ...], reach: Sequence[int], shape: tuple[int, ...]
) -> tuple[slice, ...]:
    """`region` and `reach` pixels around it, as far as the plane goes."""
    return tuple(
        slice(max(span.start - r, 0), min(span.stop + r, n))
        for span, r, n in zip(region, reach, shape, strict=True)
    )


def within(inner: tuple[slice, ...], outer: tuple[slice, ...]) -> tuple[slice, ...]:
    """Where `inner` lies in an array that holds `outer`."""
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
