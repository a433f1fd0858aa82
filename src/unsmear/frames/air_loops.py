"""The work on each pixel of a video frame, compiled into single passes."""

import numpy as np

from unsmear.numerics.compiled import compiled
from unsmear.numerics.interpolation import PHASES


@compiled
def undo(
    plane: np.ndarray,
    flow: np.ndarray,
    picture: np.ndarray,
    seen: np.ndarray,
    inside: np.ndarray,
) -> float:
    """Fill `seen` with `plane` where each pixel's `flow` leads, or else with `picture`.

    Returns the brightness of the one over the other's.
    """
    (height, width), flat, ours, theirs = plane.shape, plane.ravel(), 0.0, 0.0
    zero, half = np.float32(0), np.float32(0.5)
    bottom, right = np.float32(height - 1.001), np.float32(width - 1.001)
    for i in range(height):
        down, across, own, other = flow[0, i], flow[1, i], zero, zero
        for j in range(width):
            y, x = np.float32(i) + down[j], np.float32(j) + across[j]
            has = (y > -half) & (y < bottom + half) & (x > -half) & (x < right + half)
            y, x = min(max(y, zero), bottom), min(max(x, zero), right)
            top, left = np.int32(y), np.int32(x)
            y, x, at = y - np.float32(top), x - np.float32(left), np.uintp(top * width + left)
            below, one = at + np.uintp(width), np.uintp(1)
            upper = flat[at] + x * (flat[at + one] - flat[at])
            lower = flat[below] + x * (flat[below + one] - flat[below])
            seen[i, j], inside[i, j] = upper + y * (lower - upper), has
        for j in range(width):
            own += seen[i, j] if inside[i, j] else zero
            other += picture[i, j] if inside[i, j] else zero
        ours, theirs = ours + float(own), theirs + float(other)
    brightness = ours / theirs if theirs else 0.0
    light = np.float32(min(max(brightness, 0.0), 10.0))
    for i in range(height):
        for j in range(width):
            seen[i, j] = seen[i, j] if inside[i, j] else light * picture[i, j]
    return brightness


@compiled
def gather(planes: np.ndarray, factor: np.ndarray, cell: int, sums: np.ndarray) -> None:
    """Fill `sums` with those of each of the `planes`, times `factor`, over squares of length `cell`."""
    line = np.empty(planes.shape[2], np.float32)
    for n in range(len(planes)):
        for i in range(sums.shape[1]):
            line[:] = 0
            for row in range(i * cell, (i + 1) * cell):
                for j in range(line.size):
                    line[j] += planes[n, row, j] * factor[row, j]
            for j in range(sums.shape[2]):
                total = np.float32(0)
                for column in range(j * cell, (j + 1) * cell):
                    total += line[column]
                sums[n, i, j] = total


@compiled
def add_unwarped(
    values: np.ndarray,
    nodes: np.ndarray,
    on_nodes: tuple[np.ndarray, np.ndarray],
    on_values: tuple[np.ndarray, np.ndarray],
    taps: np.ndarray,
    reach: np.float32,
    sums: tuple[np.ndarray, ...],
) -> None:
    """Add `values` to the `sums` of light, weight and squared weight, by cubic `taps`.

    `nodes` has the flow along each axis and the weight, on a coarse grid. The next two say where each row and column of
    the sums lies. A place counts if it is less than `reach` outside the frame.
    """
    (height, width), flat, (total, weight, squares) = values.shape, values.ravel(), sums
    line = np.empty((3, nodes.shape[2] + 1), np.float32)
    for i in range(total.shape[0]):
        above = int(on_nodes[0][i])
        below, share = min(above + 1, nodes.shape[1] - 1), np.float32(on_nodes[0][i] - above)
        for n in range(3):
            for j in range(nodes.shape[2]):
                line[n, j] = nodes[n, above, j] + share * (nodes[n, below, j] - nodes[n, above, j])
            line[n, -1] = line[n, -2]
        for j in range(total.shape[1]):
            at = np.uintp(on_nodes[1][j])
            after, share = at + np.uintp(1), on_nodes[1][j] - np.float32(at)
            own = line[2, at] + share * (line[2, after] - line[2, at])
            if own <= 0:
                continue
            y = on_values[0][i] + line[0, at] + share * (line[0, after] - line[0, at])
            x = on_values[1][j] + line[1, at] + share * (line[1, after] - line[1, at])
            top, left, value = int(np.floor(y)), int(np.floor(x)), np.float32(0)
            down = np.uintp((y - np.float32(top)) * np.float32(PHASES) + np.float32(0.5))
            across = np.uintp((x - np.float32(left)) * np.float32(PHASES) + np.float32(0.5))
            if 1 <= top < height - 2 and 1 <= left < width - 2:
                for a in range(4):
                    start, row = (top + a - 1) * width + left - 1, np.float32(0)
                    for b in range(4):
                        row += taps[across, b] * flat[np.uintp(start + b)]
                    value += taps[down, a] * row
            elif -reach < y < height - 1 + reach and -reach < x < width - 1 + reach:
                for a in range(4):
                    for b in range(4):
                        near = (
                            min(max(top + a - 1, 0), height - 1),
                            min(max(left + b - 1, 0), width - 1),
                        )
                        value += taps[down, a] * taps[across, b] * values[near]
            else:
                continue
            total[i, j] += own * value
            weight[i, j] += own
            squares[i, j] += own * own
