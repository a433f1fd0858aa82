"""The place of a peak, between its samples."""

import numpy as np


def vertex(before: float, here: float, after: float) -> float:
    """How many steps beyond `here` the parabola through these three values turns."""
    return float((before - after) / (2 * (before - 2 * here + after) or 1))


def highest(correlation: np.ndarray) -> np.ndarray:
    """The lag along each axis at which a circular `correlation` is highest, by a parabola."""
    peak, lags = [*map(int, np.unravel_index(correlation.argmax(), correlation.shape))], []
    for axis, (at, length) in enumerate(zip(peak, correlation.shape, strict=True)):
        index: list[int | slice] = [*peak[:axis], slice(None), *peak[axis + 1 :]]
        line = correlation[tuple(index)]
        between = vertex(*line.take([at - 1, at, at + 1], mode="wrap"))
        lags.append((at + between + length / 2) % length - length / 2)
    return np.array(lags, np.float32)
