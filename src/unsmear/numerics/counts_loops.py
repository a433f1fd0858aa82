"""The work between the convolutions of `counts`, as kernels that take `width` pixels at once.

Arrays are flat, and a neighbour along an axis lies one stride away. So the last pixel of a row
meets the first of the next, which does no harm: both lie beyond the frame.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from unsmear.numerics.kernels import (
    Floats,
    Index,
    Kernel,
    Real,
    Shorts,
    larger,
    loop,
    smaller,
    where,
)

# Marks a pixel that is not compared.
UNSEEN = np.float32(-1e30)
# Momentum may take a root down to this share of its value, and so never below zero.
DEEPEST_CUT = 0.3

# The values at the pixel in hand, or after these steps: 1 along the first axis, -2 back along the second.
Around = Callable[..., Any]


@Kernel
def compare(
    model: Floats,
    data: Floats,
    pedestal: Floats,
    ceiling: Real,
    start: Index,
    stop: Index,
    *,
    own_pedestals: bool,
    width: int,
) -> None:
    """Replace `model` by the deviance's slope. A clipped pixel asks for at least its value.

    It is one at the `ceiling` or, if each has its own pedestal, one with a minus sign on that.
    """
    shared = pedestal[0]
    for at in loop(start, stop, width):
        light, seen = (model + at).load(width), (data + at).load(width)
        if own_pedestals:
            own = (pedestal + at).load(width)
            slope, free = (light - seen) / (larger(light, 0) + abs(own)), own > 0
        else:
            slope, free = (light - seen) / (larger(light, 0) + shared), seen < ceiling
        (model + at).store(where(seen > UNSEEN, where(free, slope, smaller(slope, 0)), 0))


@Kernel
def descend(
    pull: Floats,
    coverage: Shorts,
    coverage_unit: Real,
    root: Floats,
    shares: Floats,
    layer: Index,
    row: Index,
    weight: Real,
    stretch: Real,
    knee: Real,
    first: Index,
    last: Index,
    start: Index,
    stop: Index,
    ring: Floats,
    halo: Index,
    *,
    axes: int,
    width: int,
) -> None:
    """Replace `pull`, the deviance's slope, by the `root` after one step down the whole cost.

    This is for the pixels from `start` to `stop` of the layers from `first` to before `last`. The `ring`
    holds the stiffness of three such pieces, each with a `halo` at both ends. The `root` is read two
    layers and two halos beyond them. Each pixel's step is the inverse of a bound on its own curvature,
    times `stretch`, so nothing is searched for.
    """
    numbers, length = range(1, axes + 1), stop - start + 2 * halo
    bends = {a: shares[a - 1] * shares[a - 1] for a in numbers}
    twists = {(a, b): 2 * shares[a - 1] * shares[b - 1] for a, b in combinations(numbers, 2)}
    strides = [[1], [0, 1], [0, row, 1]][axes - 1]

    def around(layers: Callable[[int], Any], at: Any) -> Around:
        @cache
        def value(*moves: int) -> Any:
            place = layers(moves[0] * (axes > 1))
            return (place + sum(n * s for n, s in zip(moves, strides, strict=True) if n) + at).load(
                width
            )

        return lambda *steps: value(*(steps.count(a) - steps.count(-a) for a in numbers))

    for z in loop(first - 1, last + 1):
        slots = [ring + ((z + 4 + n) % 3 * length + halo) for n in (-2, -1, 0)]
        roots = {n: root + ((z + n) * layer + start) for n in range(-3, 2)}
        for at in loop(0 - halo, length - halo, width):
            u = around(roots.__getitem__, at)
            total = sum(share * _squared(_bend(u, a)) for a, share in bends.items())
            total += sum(share * _squared(_twist(u, *pair)) for pair, share in twists.items())
            # The quadratic penalty with this stiffness touches ours from above.
            (slots[2] + at).store(weight / (total + knee * knee).root())
        pulls, seen = (array + ((z - 1) * layer + start) for array in (pull, coverage))
        for at in loop(0, where(z > first, stop - start, 0), width):
            u = around({n + 1: place for n, place in roots.items()}.__getitem__, at)
            stiff = around(dict(enumerate(slots, -1)).__getitem__, at)
            slope, curve = _penalty(u, stiff, bends, twists)
            asked = (pulls + at).load(width)
            # Where the data ask for much more light, the step is Richardson and Lucy's at most.
            curve = 4 * (curve + (seen + at).load(width) * coverage_unit) + 2 * abs(asked)
            (pulls + at).store(larger(u() - stretch * (slope + 2 * u() * asked) / curve, 0))


def _penalty(u: Around, stiff: Around, bends: Any, twists: Any) -> tuple[Any, Any]:
    """Its slope at one pixel, and a quarter of the bound on its curvature."""
    slopes, curves = [], []
    for a, share in bends.items():
        sides = sum(stiff(side) * _bend(u, a, side) for side in (-a, a))
        slopes.append(share * (sides - 2 * stiff() * _bend(u, a)))
        curves.append(share * (stiff(-a) + stiff(a) + 2 * stiff()))
    for (a, b), share in twists.items():
        corners: Sequence[tuple[int, ...]] = (), (-a, -b), (-a,), (-b,)
        terms = [stiff(*corner) * _twist(u, a, b, *corner) for corner in corners]
        slopes.append(share * (terms[0] + terms[1] - terms[2] - terms[3]))
        curves.append(share * sum(stiff(*corner) for corner in corners))
    return sum(slopes), sum(curves)


def _bend(u: Around, a: int, *at: int) -> Any:
    return (u(a, *at) - u(*at)) - (u(*at) - u(-a, *at))


def _twist(u: Around, a: int, b: int, *at: int) -> Any:
    return (u(a, b, *at) - u(b, *at)) - (u(a, *at) - u(*at))


def _squared(value: Any) -> Any:
    return value * value


@Kernel
def advance(
    new: Floats,
    old: Floats,
    guess: Floats,
    momentum: Real,
    onward: Real,
    start: Index,
    stop: Index,
    *,
    width: int,
) -> None:
    """Move the `new` root to `old`, set the next guess, and leave its square in `new`.

    The guess goes on by `momentum` times the root's last move, and `onward` times the last step.
    """
    for at in loop(start, stop, width):
        root, before = (new + at).load(width), (old + at).load(width)
        ahead = root + momentum * (root - before) + onward * (root - (guess + at).load(width))
        ahead = larger(ahead, DEEPEST_CUT * root)
        (old + at).store(root)
        (guess + at).store(ahead)
        (new + at).store(ahead * ahead)
