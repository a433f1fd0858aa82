"""Whether a stack's planes are shifted against each other, as in a stage scan."""

import numpy as np
from scipy import ndimage

from unsmear.measure.regions import busiest_part

LEAST_PLANES, MOST_SHIFT, PIXELS = 8, 8, 2**19
# The planes must be this alike at the shift, and by this share more so than at the opposite one.
ALIKE, LOPSIDED = 0.3, 0.5


def shift_between_planes(stack: np.ndarray) -> tuple[str, int] | None:
    """The axis along which fine detail moves from each plane to the next, and by how many pixels.

    A slanting fibre moves too, but only in its own part of the stack, so each half must show it.
    """
    if len(stack) < LEAST_PLANES or min(stack.shape[1:]) < 4 * MOST_SHIFT:
        return None
    part = stack[busiest_part(stack, PIXELS, (24, 64, 64))].astype(np.float32)
    detail = ndimage.gaussian_filter(part, (0, 1, 1)) - ndimage.gaussian_filter(part, (0, 2, 2))
    for name, lines in (("X", detail), ("Y", detail.swapaxes(1, 2))):
        shifts = [_shift(half) for half in np.array_split(lines, 2, axis=1)]
        if shifts[0] * shifts[1] > 0 and abs(shifts[0] - shifts[1]) <= 1:
            return name, shifts[0]
    return None


def _shift(detail: np.ndarray) -> int:
    """Along the last axis; 0 if none stands out."""
    here, length = detail[:-1, :, MOST_SHIFT:-MOST_SHIFT], detail.shape[-1] - 2 * MOST_SHIFT
    alike = np.array(
        [
            np.sum(here * detail[1:, :, start : start + length], dtype=np.float64)
            for start in range(2 * MOST_SHIFT + 1)
        ]
    )
    best = int(alike.argmax())
    clear = alike[best] > ALIKE * np.sum(here * here, dtype=np.float64)
    return best - MOST_SHIFT if clear and alike[-1 - best] < (1 - LOPSIDED) * alike[best] else 0
