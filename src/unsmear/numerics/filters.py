"""`scipy.ndimage`'s separable filters, with its mirrored border and its values, several times as quick.

SciPy copies out one line at a time, and takes one pixel at a time. Here whole rows are combined as
vectors. Sums are kept in double precision, as there. Whatever a kernel does not suit goes to SciPy.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from unsmear.numerics.kernels import (
    Doubles,
    Index,
    Indices,
    Kernel,
    Numbers,
    folded,
    larger,
    loop,
    smaller,
)
from unsmear.numerics.parallel import each

Way = Literal["sum", "least", "most"]
# One value for all axes, or one for each.
Sizes = Any

# SciPy is as quick for fewer pixels, and its boxes cost the same at any reach.
LEAST_PIXELS, MOST_REACH = 2**14, 48
VECTOR = 16


def gaussian(image: np.ndarray, sigma: Sizes, truncate: float = 4.0) -> np.ndarray:
    halves = []
    for one in np.broadcast_to(sigma, image.ndim).tolist():
        bell = np.exp(-0.5 * (np.arange(int(truncate * one + 0.5) + 1) / (one or 1)) ** 2)
        halves.append(_Taps(bell / (2 * bell.sum() - 1)))
    if _suits(image, halves):
        return _filtered(image, halves, "sum")
    return ndimage.gaussian_filter(image, sigma, truncate=truncate)


def _in_a_box(way: Way, scipy_s: Callable[..., Any], image: np.ndarray, size: Sizes) -> np.ndarray:
    sizes = np.broadcast_to(size, image.ndim).tolist()
    halves = [_Taps(np.ones(n // 2 + 1), n) for n in sizes]
    if all(n % 2 for n in sizes) and _suits(image, halves):
        return _filtered(image, halves, way)
    return scipy_s(image, size)


box_mean = partial(_in_a_box, "sum", ndimage.uniform_filter)
box_minimum = partial(_in_a_box, "least", ndimage.minimum_filter)
box_maximum = partial(_in_a_box, "most", ndimage.maximum_filter)


@dataclass(frozen=True)
class _Taps:
    """The `weights` from the centre outwards. Dividing last keeps the mean of equal pixels exact."""

    weights: np.ndarray
    divisor: float = 1.0

    @property
    def reach(self) -> int:
        return len(self.weights) - 1

    def along(self, length: int) -> tuple[np.ndarray, int, np.ndarray]:
        """As the kernel takes them, with the pixel that each place of a mirrored line shows."""
        places = np.arange(-self.reach, length + self.reach, dtype=np.int64) % (2 * length)
        mirrored = np.minimum(places, 2 * length - 1 - places)
        return np.append(self.weights, self.divisor), self.reach, mirrored


def _suits(image: np.ndarray, halves: Sequence[_Taps]) -> bool:
    return (
        image.dtype in (np.float32, np.float64)
        and image.ndim in (2, 3)
        and image.size >= LEAST_PIXELS
        and image.shape[-1] >= VECTOR
        and max(half.reach for half in halves) <= MOST_REACH
    )


def _filtered(image: np.ndarray, halves: Sequence[_Taps], way: Way) -> np.ndarray:
    image, (rows, columns) = np.ascontiguousarray(image), image.shape[-2:]
    result = np.empty_like(image)
    *deep, down, across = (half.along(n) for half, n in zip(halves, image.shape, strict=True))
    run = partial(_filter_rows, way=way, double=image.dtype == np.float64)
    length = columns + 2 * halves[-1].reach
    if not deep:
        run(image, result, 0, rows, columns, *down, *across, np.empty(length))
        return result
    untouched = _Taps(np.ones(1)).along(1)

    def one(z: int) -> None:
        # First a plane is one long row, among those of the planes around it.
        plane, line = np.empty_like(image[z]), np.empty(max(rows * columns, length))
        run(image, plane, z, z + 1, plane.size, *deep[0], *untouched, line)
        run(plane, result[z], 0, rows, columns, *down, *across, line)

    each(one, range(len(image)))
    return result


@Kernel
def _filter_rows(
    source: Numbers,
    target: Numbers,
    first: Index,
    last: Index,
    columns: Index,
    down: Doubles,
    down_reach: Index,
    rows_shown: Indices,
    across: Doubles,
    reach: Index,
    columns_shown: Indices,
    padded: Doubles,
    *,
    way: Way,
    double: bool,
) -> None:
    """These rows of the result go to the start of `target`. `padded` has room for one, with its borders."""
    if double:
        source, target = source.of_doubles(), target.of_doubles()
    line, pick = padded + reach, smaller if way == "least" else larger

    def combine(near: Callable[[Any], Any], taps: Any, count: Any, out: Any, wide: bool) -> None:
        """`near` gives the start of the line that lies so many places away. `out` may be `wide`r."""

        def vector(at: Any) -> None:
            def read(places: Any) -> Any:
                return (near(places) + at).load(VECTOR).with_precision(double=True)

            def turn(so_far: Any, step: Any) -> Any:
                one, other = read(step - count), read(count - step)
                if way == "sum":
                    return so_far + (one + other) * taps[count - step]
                return pick(so_far, pick(one, other))

            value = folded(count, read(0) * taps[0], turn)
            value = value / taps[count + 1] if way == "sum" else value
            (out + at).store(value.with_precision(double).with_precision(wide))

        for at in loop(0, columns, VECTOR):
            vector(smaller(at, columns - VECTOR))

    def row(y: Any) -> None:
        rows = rows_shown + (y + down_reach)
        combine(lambda n: source + rows[n] * columns, down, down_reach, line, True)
        for n in loop(0, reach):
            for place in (n, n + reach + columns):
                (padded + place).store((line + columns_shown[place]).load(1))
        combine(line.__add__, across, reach, target + (y - first) * columns, double)

    for y in loop(first, last):
        row(y)
