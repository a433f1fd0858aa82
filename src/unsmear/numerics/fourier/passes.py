"""Transforms along each axis of an array of floats, in place and a strip at a time.

The first axis is the real one, and keeps half its frequencies. Frequency k takes the place of two of its
layers: 2k holds the complex values of the even columns, and 2k + 1 those of the odd ones. The callers in
`vector` answer for every shape and index.
"""

from collections.abc import Sequence
from typing import Any

from unsmear.numerics.fourier.butterflies import (
    PLACE,
    alternating,
    conjugate,
    swapped,
    transform,
    turned,
)
from unsmear.numerics.kernels import (
    Floats,
    Index,
    Indices,
    Kernel,
    Real,
    Value,
    call,
    loop,
    where,
    widest,
)

LINES = PLACE // 2


@Kernel
def from_real(
    real: Floats,
    work: Floats,
    layer: Index,
    start: Index,
    stop: Index,
    length: Index,
    strips: Floats,
    stages: Indices,
    factors: Floats,
) -> None:
    """Transform these columns of `length` layers, of `layer` floats each. `real` may be `work`.

    Two real columns go through as one complex column, and are told apart by symmetry.
    """
    width, ordered = widest(), strips + length * PLACE
    for column in loop(start, stop, PLACE):
        transform((real + column, layer), strips, (ordered, PLACE), stages, factors)
        for k in loop(0, length / 2 + 1):
            opposite, at = where(k > 0, length - k, 0), work + (column + 2 * k * layer)
            for part in range(0, PLACE, width):
                own = (ordered + k * PLACE + part).load(width) * 0.5
                mirrored = alternating((ordered + opposite * PLACE + part).load(width), 0.5, -0.5)
                (at + part).store(own + mirrored)
                (at + layer + part).store(turned(own - mirrored))


@Kernel
def to_real(
    real: Floats,
    work: Floats,
    layer: Index,
    start: Index,
    stop: Index,
    length: Index,
    strips: Floats,
    stages: Indices,
    factors: Floats,
    scale: Real,
) -> None:
    """The inverse of `from_real`, but for the `scale`."""
    width = widest()
    for column in loop(start, stop, PLACE):
        for k in loop(0, length / 2 + 1):
            opposite, at = where(k > 0, length - k, 0), work + (column + 2 * k * layer)
            (at + 2 * PLACE).prefetch()
            (at + layer + 2 * PLACE).prefetch()
            for part in range(0, PLACE, width):
                even = (at + part).load(width) * scale
                odd = turned((at + layer + part).load(width) * scale)
                (strips + opposite * PLACE + part).store(conjugate(even + odd))
                (strips + k * PLACE + part).store(even - odd)
        transform((strips, PLACE), strips, (real + column, layer), stages, factors)


@Kernel
def down(
    work: Floats,
    rows: Index,
    columns: Index,
    start: Index,
    stop: Index,
    strips: Floats,
    stages: Indices,
    factors: Floats,
) -> None:
    """Transform the columns of these planes of a stack."""
    for plane in loop(start, stop):
        for column in loop(0, columns, PLACE):
            line = work + (plane * rows * columns + column), columns
            transform(line, strips, line, stages, factors)


@Kernel
def across(
    work: Floats,
    layer: Index,
    length: Index,
    start: Index,
    stop: Index,
    spectrum: Floats,
    strips: Floats,
    stages: Indices,
    factors: Floats,
    inverse_stages: Indices,
    inverse_factors: Floats,
    sign: Real,
    *,
    forward: bool,
    inverse: bool,
) -> None:
    """Transform these bands of eight rows into `spectrum`, or out of it, or filter them with it.

    With a `sign` of -1, the filter is its conjugate. A spectrum is left in strips, which saves
    transposing it back and forth.
    """
    width, rows, second = widest(), layer / length, strips + length * PLACE
    gap = where(rows > 1, length, 2 * length)
    for band in loop(start, stop):
        row, own = band * LINES, spectrum + band * length * PLACE
        first = work + (row / rows * 2 * layer + row % rows * length)
        if forward:
            _move(first, gap, layer, length, strips, into_strip=True)
            transform((strips, PLACE), strips, (second if inverse else own, PLACE), stages, factors)
        if forward and inverse:
            for at in loop(0, length * PLACE, width):
                value, by = (second + at).load(width), (own + at).load(width)
                real, imaginary = (by.picked(n & ~1 | p for n in range(width)) for p in (0, 1))
                product = value * real + swapped(value) * alternating(imaginary * sign, -1, 1)
                (second + at).store(product)
        if inverse:
            source = second if forward else own
            transform((source, PLACE), second, (strips, PLACE), inverse_stages, inverse_factors)
            _move(first, gap, layer, length, strips, into_strip=False)


@Kernel
def filter_plane(
    source: Floats,
    target: Floats,
    spectrum: Floats,
    sign: Real,
    work: Floats,
    strips: Floats,
    plans: Indices,
    scale: Real,
) -> None:
    """`from_real`, `across` and `to_real` in one call, so that other threads seldom wait for Python.

    `plans` has the addresses of those three, the plane's rows, columns and bands, and then the addresses
    of the stages and factors: down, across, back across and back down.
    """
    first, second, third, rows, columns, bands, *steps = (plans[n] for n in range(14))
    zero = rows * 0
    call(first, source, work, columns, zero, columns, rows, strips, *steps[:2])
    call(second, work, columns, columns, zero, bands, spectrum, strips, *steps[2:6], sign)
    call(third, target, work, columns, zero, columns, rows, strips, *steps[6:], scale)


def _move(first: Any, gap: Any, layer: Any, length: Any, strip: Any, into_strip: bool) -> None:
    """Between eight rows, which lie `gap` apart, and a strip; in squares of one vector's width."""
    width = widest()
    side = width // 2
    for line in loop(0, LINES, side):
        for odd in loop(0, 2):
            rows, places = first + (line * gap + odd * layer), strip + (odd * PLACE + 2 * line)
            for x in loop(0, length, width):
                in_rows = [rows + n * gap + x for n in range(side)]
                in_strip = [places + x * PLACE + 2 * n * PLACE for n in range(side)]
                sources, targets = (in_rows, in_strip) if into_strip else (in_strip, in_rows)
                square = _transposed([at.load(width) for at in sources])
                for at, vector in zip(targets, square, strict=True):
                    at.store(vector)


def _transposed(square: Sequence[Value]) -> Sequence[Value]:
    """Of complex numbers. Each round swaps the corners of blocks that are twice as large."""
    side, square = len(square), list(square)
    for size in (2**n for n in range(side.bit_length() - 1)):
        near = [n - size + side if n & size else n for n in range(side)]
        far = [n + side if n & size else n + size for n in range(side)]
        for top in (n for n in range(side) if not n & size):
            square[top], square[top + size] = (
                square[top].picked((2 * n + p for n in order for p in (0, 1)), square[top + size])
                for order in (near, far)
            )
    return square
