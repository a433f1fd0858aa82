"""The work between Richardson-Lucy's convolutions, compiled into single passes.

The loops take whole arrays and a block's origin, since only contiguous rows vectorise.
"""

import numpy as np

from unsmear.numerics.compiled import compiled
from unsmear.numerics.parallel import Region

# Rows of step sizes, which of them serves each plane and row, and the least factor of a step.
Rule = tuple[np.ndarray, tuple[np.ndarray, ...], np.float32]

# Momentum may take a pixel down to this share of its value, and so never below zero.
DEEPEST_CUT = 0.1
# Stands for a missing pixel among the data. Compiled loops cannot test for NaN.
UNSEEN = np.float32(-1e30)


def origin(at: Region) -> tuple[int, ...]:
    return (0, 0, *(int(span.start) for span in at))[-3:]


def indices(lines: list[np.ndarray]) -> tuple[np.ndarray, ...]:
    """An index array for each of a volume's axes, from those of its last few."""
    return (*[np.zeros(1, np.intp)] * 3, *lines)[-3:]


@compiled
def compare(
    block: np.ndarray,
    origin: tuple[int, ...],
    data: np.ndarray,
    ratio: np.ndarray,
    pedestal: np.float32,
) -> None:
    """The share by which the data exceed their prediction, both raised by the pedestal."""
    zero, (front, top, left) = np.float32(0), origin
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            row, at = np.ascontiguousarray(block[z, y]), (front + z, top + y)
            values, out = data[at][left:], ratio[at][left:]
            for x in range(row.size):
                excess = zero if values[x] == UNSEEN else values[x] - row[x]
                out[x] = excess / (max(row[x], zero) + pedestal)


@compiled
def update(
    block: np.ndarray,
    origin: tuple[int, ...],
    rule: Rule,
    estimate: np.ndarray,
    guess: np.ndarray,
    momentum: np.float32,
) -> None:
    """The multiplicative step from `guess`, and the momentum that gives the next guess."""
    one, tiny, cut = np.float32(1), np.float32(1e-6), np.float32(DEEPEST_CUT)
    (front, top, left), (step_size, rows, least) = origin, rule
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            pull, at = np.ascontiguousarray(block[z, y]), (front + z, top + y)
            sizes = step_size[rows[0][at[0]], rows[1][at[1]]][left:]
            old, ahead = estimate[at][left:], guess[at][left:]
            for x in range(pull.size):
                new = max(ahead[x] * max(one + pull[x] * sizes[x], least), tiny)
                ahead[x] = max(new + momentum * (new - old[x]), cut * new)
                old[x] = new


@compiled
def smooth(
    image: np.ndarray,
    places: tuple[np.ndarray, ...],
    wide: tuple[bool, ...],
    least: np.float32,
    result: np.ndarray,
) -> None:
    """The pixels at `places`, after the filter [1, 2, 1] / 4 along the inside of each `wide` axis."""
    depth, height, width = image.shape
    mixed, line = np.empty(width, np.float32), np.empty(width, np.float32)
    quarter, half = np.float32(0.25), np.float32(0.5)
    for plane, z in enumerate(places[0]):
        for row, y in enumerate(places[1]):
            deep, tall = int(wide[0] and 0 < z < depth - 1), int(wide[1] and 0 < y < height - 1)
            mixed[:] = 0
            for dz in range(-deep, deep + 1):
                for dy in range(-tall, tall + 1):
                    weight = np.float32(1 / (1 << (deep + tall + abs(dz) + abs(dy))))
                    source = image[z + dz, y + dy]
                    for x in range(width):
                        mixed[x] += weight * source[x]
            for x in range(width):
                line[x] = mixed[x]
            for x in range(width - 2 if wide[2] else 0):
                line[x + 1] = quarter * (mixed[x] + mixed[x + 2]) + half * mixed[x + 1]
            out = result[plane, row]
            for x in range(out.size):
                out[x] = max(line[np.uintp(places[2][x])], least)
