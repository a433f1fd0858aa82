"""Whether a stack's planes are shifted against each other, as in a stage scan."""

import numpy as np
from scipy import ndimage

from unsmear.measure.regions import busiest_part
from unsmear.numerics.peaks import highest

LEAST_PLANES, LEAST_WIDTH, MOST_SHIFT, PIXELS = 8, 32, 16, 2**19
# The planes must be this alike at the shift, and by this share more so than at the opposite one.
ALIKE, LOPSIDED = 0.3, 0.5
# A step that is out by this many pixels shows.
JOLT = 0.5


def shift_between_planes(stack: np.ndarray, decimals: int = 0) -> tuple[str, float] | None:
    """The axis along which fine detail moves from each plane to the next, and by how many pixels.

    A slanting fibre moves too, but only in its own part of the stack, so each half must show it.
    """
    if _too_small(stack):
        return None
    detail = _detail(stack)
    for name, lines in (("X", detail), ("Y", detail.swapaxes(1, 2))):
        halves = [_likenesses(half) for half in np.array_split(lines, 2, axis=1)]
        shifts = [_shift(half) for half in halves]
        if shifts[0] * shifts[1] > 0 and abs(shifts[0] - shifts[1]) <= 1:
            return name, round(float(np.mean(shifts)), decimals)
    return None


def likeness(stack: np.ndarray, axis: int, shift: float) -> float:
    """The correlation of each plane's fine detail with the next one's, `shift` further along `axis`."""
    if _too_small(stack):
        return 0.0
    alike = _likenesses(_detail(stack).swapaxes(axis, 2))
    return float(np.interp(shift, np.arange(len(alike)) - len(alike) // 2, alike, 0, 0))


def unsteady_planes(stack: np.ndarray, axis: int) -> np.ndarray:
    """Those from which the step to the next is unlike the steps around it, all over the field."""
    if _too_small(stack):
        return np.empty(0, int)
    # The wall of a hollow body jumps too, but not in every half.
    detail, jolts = _detail(stack, len(stack)).swapaxes(axis, 2), []
    for half in (*np.array_split(detail, 2, axis=1), *np.array_split(detail, 2, axis=2)):
        each = [_likenesses(half[z : z + 2]) for z in range(len(half) - 1)]
        steps = np.array([_peak(alike) for alike in each])
        usual = ndimage.median_filter(steps, 11)
        jolts.append((steps - usual) * (np.max(each, axis=1) > ALIKE))
    return np.flatnonzero((np.min(jolts, axis=0) > JOLT) | (np.max(jolts, axis=0) < -JOLT))


def _too_small(stack: np.ndarray) -> bool:
    return len(stack) < LEAST_PLANES or min(stack.shape[1:]) < LEAST_WIDTH


def _detail(stack: np.ndarray, planes: int = 24) -> np.ndarray:
    part = stack[busiest_part(stack, PIXELS, (planes, 64, 64))].astype(np.float32)
    return ndimage.gaussian_filter(part, (0, 1, 1)) - ndimage.gaussian_filter(part, (0, 2, 2))


def _likenesses(detail: np.ndarray) -> np.ndarray:
    """For each whole shift along the last axis, with none in the middle."""
    reach = min(MOST_SHIFT, detail.shape[-1] // 4)
    length = detail.shape[-1] - 2 * reach
    here = detail[:-1, :, reach : reach + length]
    alike = [
        np.sum(here * detail[1:, :, start : start + length], dtype=np.float64)
        for start in range(2 * reach + 1)
    ]
    return np.array(alike) / (np.sum(here * here, dtype=np.float64) or 1)


def _shift(alike: np.ndarray) -> float:
    """0 if none stands out."""
    best = int(alike.argmax())
    if not (alike[best] > ALIKE and alike[-1 - best] < (1 - LOPSIDED) * alike[best]):
        return 0.0
    return _peak(alike)


def _peak(alike: np.ndarray) -> float:
    return float(highest(np.fft.ifftshift(alike))[0])
