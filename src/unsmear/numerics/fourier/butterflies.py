"""The discrete Fourier transform of eight lines at once, by decimation in frequency.

A *strip* holds the lines interleaved, so each butterfly is a few vector instructions and the whole
transform stays in the nearest cache (Gentleman and Sande 1966). In a vector, real and imaginary parts
alternate, as in a complex64 array.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from unsmear.numerics.kernels import (
    Floats,
    Index,
    Indices,
    Kernel,
    Value,
    call,
    loop,
    where,
    widest,
)

# Floats at each place of a strip: a complex number for each line, and one cache line in all.
PLACE = 16
# Larger butterflies would not fit the registers.
RADICES = (10, 8, 6, 5, 4, 3, 2)
# An array's rows lie too far apart for the processor to foresee, so this far along each is asked for.
AHEAD = 2 * PLACE

# Multiplies by -i, or by i in an inverse transform.
Turn = Callable[[Value], Value]


def alternating(vector: Value, real: float, imaginary: float) -> Value:
    return vector * ([real, imaginary] * (widest() // 2))


def swapped(vector: Value) -> Value:
    return vector.picked(n ^ 1 for n in range(widest()))


def turned(vector: Value) -> Value:
    """Times -i."""
    return alternating(swapped(vector), 1, -1)


def conjugate(vector: Value) -> Value:
    return alternating(vector, 1, -1)


def _butterfly(x: Sequence[Value], turn: Turn) -> list[Value]:
    """The transform of a few values."""
    if len(x) < 3:
        return [x[0] + x[1], x[0] - x[1]] if len(x) == 2 else list(x)
    if len(x) in (3, 5):
        return _of_a_prime(x, turn)
    size, result = len(x), list(x)
    few = next(n for n in (5, 3, 2) if size % n == 0)
    many = size // few
    if math.gcd(few, many) == 1:  # Good's order needs no twiddles
        parts = [[x[(many * a + few * b) % size] for b in range(many)] for a in range(few)]
        columns = zip(*(_butterfly(part, turn) for part in parts), strict=True)
        done = [_butterfly(column, turn) for column in columns]
        return [done[k % many][k % few] for k in range(size)]
    parts = [_butterfly(x[a::few], turn) for a in range(few)]
    for k in range(many):
        column = [_rotated(part[k], a * k / size, turn) for a, part in enumerate(parts)]
        result[k::many] = _butterfly(column, turn)
    return result


def _of_a_prime(x: Sequence[Value], turn: Turn) -> list[Value]:
    """Opposite values share their cosine, and their sine but for its sign."""
    size, result = len(x), list(x)
    pairs = [(n, x[n] + x[-n], x[n] - x[-n]) for n in range(1, size // 2 + 1)]
    result[0] = sum((total for _, total, _ in pairs), x[0])
    for k in range(1, size // 2 + 1):
        angle = 2 * math.pi * k / size
        even = sum((total * math.cos(n * angle) for n, total, _ in pairs), x[0])
        first, *others = (gap * math.sin(n * angle) for n, _, gap in pairs)
        odd = turn(sum(others, first))
        result[k], result[-k] = even + odd, even - odd
    return result


def _rotated(value: Value, cycles: float, turn: Turn) -> Value:
    if cycles in (0, 0.25):
        return turn(value) if cycles else value
    angle = 2 * math.pi * cycles
    return value * math.cos(angle) + turn(value * math.sin(angle))


@Kernel
def _stage(
    source: Floats,
    source_gap: Index,
    target: Floats,
    target_gap: Index,
    places: Indices,
    factors: Floats,
    count: Index,
    *,
    radix: int,
    first: bool,
    last: bool,
) -> None:
    """`count` butterflies. The gaps lie between one place of a line and the next."""
    width = widest()

    def pair(at: Any) -> Value:
        return at.load(2).picked([0, 1] * (width // 2))

    sign, reads, writes = pair(factors), places[0] * source_gap, places[1] * target_gap
    for number in loop(0, count):
        own = places + 2 * number
        start, end = source + own[2] * source_gap, target + own[3] * target_gap
        twiddles = factors + (2 + 4 * (radix - 1) * number)
        for n in range(radix * first):
            (start + n * reads + AHEAD).prefetch()
        for part in range(0, PLACE, width):
            values = [(start + n * reads + part).load(width) for n in range(radix)]
            for n, value in enumerate(_butterfly(values, lambda one: swapped(one) * sign)):
                if n and not last:
                    at = twiddles + 4 * (n - 1)
                    value = value * pair(at) + swapped(value) * pair(at + 2)
                (end + n * writes + part).store(value)


@cache
def _radices(length: int) -> tuple[int, ...]:
    """As few as can be, and then as even."""
    ways = ((*_radices(length // r), r) for r in RADICES if length % r == 0 and r < length)
    return (length,) if length in (1, *RADICES) else min(ways, key=lambda way: (len(way), sum(way)))


@lru_cache(128)
def plan(length: int, inverse: bool) -> tuple[np.ndarray, np.ndarray]:
    """The stages of a transform, and their factors, for `transform`.

    The first array has the number of stages, and for each its kernel, its number of butterflies, and
    where its places and its factors start. The places follow.
    """
    radices, sign, span = _radices(length), -1 if inverse else 1, length
    head, places, factors = [len(radices)], list[np.ndarray](), list[np.ndarray]()
    for radix in radices:
        gap = span // radix
        starts = (np.arange(0, length, span)[:, None] + np.arange(gap)).ravel()
        angles = 2 * np.pi * np.outer(starts % span, np.arange(1, radix)) / span
        cosines, sines = np.cos(angles), sign * np.sin(angles)
        head += [_stage.address(radix=radix, first=span == length, last=gap == 1), starts.size]
        head += [1 + 4 * len(radices) + sum(map(len, places)), sum(map(len, factors))]
        # The last stage puts the frequencies back in order, from that of their reversed digits.
        ends = starts if gap > 1 else np.arange(starts.size).reshape(radices[-2::-1]).T.ravel()
        places.append(np.append([gap, gap if gap > 1 else starts.size], np.c_[starts, ends]))
        factors.append(np.append([sign, -sign], np.stack([cosines, cosines, sines, -sines], -1)))
        span = gap
    return np.concatenate([head, *places], dtype=np.int64), np.concatenate(factors, dtype="f4")


def transform(
    source: tuple[Any, Any], strip: Any, target: tuple[Any, Any], stages: Any, factors: Any
) -> None:
    """Within a kernel: from `source`, through the `strip`, to `target`.

    Each is a pointer and the gap between its places. The source may be either of the others.
    """
    count, tight = stages[0], stages[0] * 0 + PLACE
    for number in loop(0, count):
        own, between = stages + (1 + 4 * number), (strip, tight)
        reads = (where(number > 0, *both) for both in zip(between, source, strict=True))
        writes = (where(number + 1 < count, *both) for both in zip(between, target, strict=True))
        call(own[0], *reads, *writes, stages + own[2], factors + own[3], own[1])
