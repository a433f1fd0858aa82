"""Cut a plane into tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.pipeline.axes import Layout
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
    box = box_of(shape, WHOLE_PIXELS // 4)
    return tuple(-(-max(n, 3 * h) // 32) * 32 for n, h in zip(box, halo, strict=True))


@dataclass(frozen=True)
class Tiles:
    """Every tile of every plane, by number. No list of them is ever made."""

    layout: Layout
    size: tuple[int, ...]

    @property
    def full_size(self) -> tuple[int, ...]:
        """A tile's length along all of the image's axes."""
        sizes = dict(zip(self.layout.spatial, self.size, strict=True))
        # Colours are interleaved in most files, so a tile has them all, and is written at once.
        rest = (
            n if letter == "S" else 1
            for letter, n in zip(self.layout.axes, self.layout.shape, strict=True)
        )
        return tuple(sizes.get(axis, n) for axis, n in enumerate(rest))

    @property
    def count(self) -> int:
        return math.prod(self._grid)

    @property
    def _grid(self) -> list[int]:
        return [-(-n // size) for n, size in zip(self.layout.shape, self.full_size, strict=True)]

    def __getitem__(self, number: int) -> tuple[tuple[int, ...], tuple[slice, ...]]:
        """A tile's plane (of its first colour), and its region of that plane."""
        layout, place = self.layout, [int(at) for at in np.unravel_index(number, self._grid)]
        spans = zip(layout.spatial, self.size, strict=True)
        region = tuple(
            slice(place[a] * n, min((place[a] + 1) * n, layout.shape[a])) for a, n in spans
        )
        return tuple(0 if axis in layout.spatial else at for axis, at in enumerate(place)), region


def chunks(length: int, size: int) -> tuple[int, ...]:
    """Pieces of `size`, and what is left over."""
    whole, rest = divmod(length, size)
    return (size,) * whole + (rest,) * (rest > 0)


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
