"""The discrete Fourier transform of eight lines at once, by decimation in frequency.

A *strip* holds the lines interleaved, so each butterfly is a few vector instructions and the whole
transform stays in the nearest cache (Gentleman and Sande 1966).
"""

import math
from typing import Any

import numpy as np

from unsmear.numerics.compiled import helper
from unsmear.numerics.fourier.lanes import WIDTH, load, store, turned

ROOT_HALF, SIN_3 = math.sqrt(0.5), math.sin(2 * math.pi / 3)
COS_5, COS_10 = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
SIN_5, SIN_10 = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)


@helper
def _of_two(x: np.ndarray, at: int, gap: int) -> tuple[Any, ...]:
    a, b = load(x, at), load(x, at + gap)
    return a + b, a - b


@helper
def _of_three(x: np.ndarray, at: int, gap: int) -> tuple[Any, ...]:
    a, b, c = load(x, at), load(x, at + gap), load(x, at + 2 * gap)
    middle, side = a - (b + c) * 0.5, turned(b - c) * SIN_3
    return a + (b + c), middle + side, middle - side


@helper
def _of_four(x: np.ndarray, at: int, gap: int) -> tuple[Any, ...]:
    (a, b), (c, d) = _of_two(x, at, 2 * gap), _of_two(x, at + gap, 2 * gap)
    return a + c, b + turned(d), a - c, b - turned(d)


@helper
def _of_five(x: np.ndarray, at: int, gap: int) -> tuple[Any, ...]:
    a, (b, e), (c, d) = load(x, at), _of_two(x, at + gap, 3 * gap), _of_two(x, at + 2 * gap, gap)
    near, far = a + b * COS_5 + c * COS_10, a + b * COS_10 + c * COS_5
    near_side, far_side = turned(e * SIN_5 + d * SIN_10), turned(e * SIN_10 - d * SIN_5)
    return a + b + c, near + near_side, far + far_side, far - far_side, near - near_side


@helper
def _of_eight(x: np.ndarray, at: int, gap: int) -> tuple[Any, ...]:
    (a, b, c, d), (e, f, g, h) = _of_four(x, at, 2 * gap), _of_four(x, at + gap, 2 * gap)
    f, g, h = (turned(f) + f) * ROOT_HALF, turned(g), (turned(h) - h) * ROOT_HALF
    return a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h


@helper
def _put(x: np.ndarray, at: int, gap: int, values: Any, twiddles: np.ndarray, turn: Any) -> None:
    store(x, at, values[0])
    for n in range(1, len(values)):
        store(x, at + n * gap, values[n] * twiddles[turn * np.uintp(n)] if turn else values[n])


@helper
def transform(strip: np.ndarray, radices: np.ndarray, twiddles: np.ndarray) -> None:
    """In place. The frequencies come out in the order of their reversed digits."""
    end = span = twiddles.size * WIDTH
    for radix in radices:
        gap, groups = span // radix, end // span
        for offset in range(gap // WIDTH):
            turn, at = np.uintp(offset * groups), offset * WIDTH
            for _ in range(groups):
                if radix == 8:
                    _put(strip, at, gap, _of_eight(strip, at, gap), twiddles, turn)
                elif radix == 4:
                    _put(strip, at, gap, _of_four(strip, at, gap), twiddles, turn)
                elif radix == 5:
                    _put(strip, at, gap, _of_five(strip, at, gap), twiddles, turn)
                elif radix == 3:
                    _put(strip, at, gap, _of_three(strip, at, gap), twiddles, turn)
                else:
                    _put(strip, at, gap, _of_two(strip, at, gap), twiddles, turn)
                at += span
        span = gap
