"""Choose the part of a sample on which a costly fit is made."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage


def busiest_part(
    image: np.ndarray, pixels: int, least: Sequence[int] | int = 16
) -> tuple[slice, ...]:
    """The box of about `pixels`, and at least `least` long on each axis, with the most edges."""
    box = np.array(image.shape, float)
    least_lengths = np.minimum(least, box)
    while math.prod(box) > pixels and (box > least_lengths).any():
        axis = np.argmax(box / least_lengths)
        box[axis] = max(0.95 * box[axis], least_lengths[axis])
    size = box.astype(int)
    if tuple(size) == image.shape:
        return tuple(slice(0, n) for n in image.shape)
    stride = np.maximum(size // 64, 1)
    coarse = image[tuple(slice(None, None, step) for step in stride)].astype(np.float64)
    # Not squared, or one bright star or lamp would decide.
    edges = sum(
        np.abs(np.diff(coarse, axis=a, prepend=coarse.take([0], a))) for a in range(image.ndim)
    )
    activity = ndimage.uniform_filter(edges, size // stride, mode="constant")
    centre = np.array(np.unravel_index(np.argmax(activity), activity.shape)) * stride
    starts = np.clip(centre - size // 2, 0, np.array(image.shape) - size)
    return tuple(slice(int(start), int(start + n)) for start, n in zip(starts, size, strict=True))
