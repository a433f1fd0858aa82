"""Transforms along each axis of an array, a strip at a time.

The first axis is the real one, and keeps half its frequencies. An inverse transform is a forward one
that is read out in reverse. The callers in `vector` answer for every shape and index.
"""

from typing import Any

import numpy as np

from unsmear.numerics.compiled import compiled, helper
from unsmear.numerics.fourier.butterflies import transform
from unsmear.numerics.fourier.lanes import (
    WIDTH,
    conjugate,
    evens,
    load,
    odds,
    packed,
    store,
    turned,
    unpacked,
)
from unsmear.numerics.fourier.plain import Plan

FORWARD, INVERSE, CONVOLVE, CORRELATE = range(4)


@compiled
def from_real(
    real: np.ndarray, work: np.ndarray, start: int, stride: int, plan: Plan, strip: np.ndarray
) -> None:
    """Transform the columns of `real` into rows of `work` that lie `stride` apart.

    Two real columns go through as one complex column, and are told apart by symmetry.
    """
    (length, columns), (radices, roots, place) = real.shape, plan
    for column in range(0, columns, 2 * WIDTH):
        for n in range(length):
            store(strip, n * WIDTH, packed(load(real, n * columns + column)))
        transform(strip, radices, roots)
        for k in range(length // 2 + 1):
            own, mirrored = load(strip, place[k]), conjugate(load(strip, place[-k]))
            at = start + k * stride + column
            store(work, at, (own + mirrored) * 0.5)
            store(work, at + WIDTH, turned(own - mirrored) * 0.5)


@compiled
def to_real(
    real: np.ndarray,
    work: np.ndarray,
    start: int,
    stride: int,
    plan: Plan,
    strip: np.ndarray,
    scale: float,
) -> None:
    """The inverse of `from_real`, but for the `scale`."""
    (length, columns), (radices, roots, place) = real.shape, plan
    for column in range(0, columns, 2 * WIDTH):
        for k in range(length // 2 + 1):
            at = start + k * stride + column
            first, second = load(work, at), turned(load(work, at + WIDTH))
            store(strip, (length - k if k else 0) * WIDTH, conjugate(first + second))
            store(strip, k * WIDTH, first - second)
        transform(strip, radices, roots)
        for n in range(length):
            store(real, n * columns + column, unpacked(load(strip, place[-n])) * scale)


@compiled
def down(plane: np.ndarray, sign: int, plan: Plan, strip: np.ndarray) -> None:
    """Transform the columns of a complex `plane` in place; inversely if `sign` is -1."""
    (length, columns), (radices, roots, place) = plane.shape, plan
    for column in range(0, columns, WIDTH):
        for n in range(length):
            store(strip, n * WIDTH, load(plane, n * columns + column))
        transform(strip, radices, roots)
        for k in range(length):
            store(plane, k * columns + column, load(strip, place[sign * k]))


@compiled
def across(
    plane: np.ndarray, spectrum: np.ndarray, mode: int, plan: Plan, strip: np.ndarray
) -> None:
    """Transform the rows of `plane` into `spectrum`, or out of it, or filter them with it.

    A spectrum is left in strips, which saves transposing it back and forth.
    """
    (rows, length), (radices, roots, place) = plane.shape, plan
    second = strip[length * WIDTH :]
    for start in range(0, rows * length, length * WIDTH):
        if mode != INVERSE:
            for x in range(0, length, WIDTH):
                at = start + x
                columns = _transposed(
                    load(plane, at),
                    load(plane, at + length),
                    load(plane, at + 2 * length),
                    load(plane, at + 3 * length),
                    load(plane, at + 4 * length),
                    load(plane, at + 5 * length),
                    load(plane, at + 6 * length),
                    load(plane, at + 7 * length),
                )
                for n in range(WIDTH):
                    store(strip, (x + n) * WIDTH, columns[n])
            transform(strip, radices, roots)
        if mode == FORWARD:
            for k in range(length):
                store(spectrum, start + k * WIDTH, load(strip, place[k]))
            continue
        for k in range(length):
            value = load(spectrum, start + k * WIDTH)
            if mode != INVERSE:
                value = load(strip, place[k]) * (value if mode == CONVOLVE else conjugate(value))
            store(second, k * WIDTH, value)
        transform(second, radices, roots)
        for x in range(0, length, WIDTH):
            lines = _transposed(
                load(second, place[-x]),
                load(second, place[-x - 1]),
                load(second, place[-x - 2]),
                load(second, place[-x - 3]),
                load(second, place[-x - 4]),
                load(second, place[-x - 5]),
                load(second, place[-x - 6]),
                load(second, place[-x - 7]),
            )
            for n in range(WIDTH):
                store(plane, start + n * length + x, lines[n])


@helper
def _transposed(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
    """Three perfect unshuffles of a square of eight by eight."""
    for _ in range(3):
        (a, b, c, d), (e, f, g, h) = (
            (evens(a, b), evens(c, d), evens(e, f), evens(g, h)),
            (odds(a, b), odds(c, d), odds(e, f), odds(g, h)),
        )
    return a, b, c, d, e, f, g, h
