"""Find a rectangular support by holdout validation (Kundur and Hatzinakos 1998, Table II).

A filter is fitted to flatten most of the pixels outside a trial rectangle, and judged on the rest
and on the negative pixels inside. Two departures make the minimum sharp. Any rectangle that is too
large validates as well as the true one, so each pixel of area has a small price. And the trial
filter is symmetric, or it could shift the object into a wrong rectangle.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.numerics.fir import patch_matrix, thinned
from unsmear.numerics.optimise import quadratic_minimum
from unsmear.restorers.nas_rif.cost import without_noise
from unsmear.restorers.nas_rif.ground import Ground, given_support

GROUPS = 4
TRIAL_SIZE = 5
# A line of pixels belongs to the object if it cannot be flattened below this share of the contrast.
PRICE = 0.15

Box = tuple[int, ...]  # start and stop along each axis


def find_box(
    image: np.ndarray, ground: Ground, checkpoint: Callable[[], None]
) -> tuple[slice, ...]:
    """The rectangle that holds the sharp object."""
    outer = ndimage.find_objects(ground.lit(image, 0.03).astype(np.int8))
    region = np.zeros(image.shape, bool)
    region[outer[0] if outer else ...] = True
    region = ndimage.maximum_filter(region, 2 * TRIAL_SIZE + 1)
    at = thinned(region, 2**16)
    patches = patch_matrix((image - ground.level) / ground.contrast, TRIAL_SIZE, at)
    held_out = np.random.default_rng(0).integers(GROUPS, size=len(patches)) == 0
    lowest = (ground.floor - ground.level) / ground.contrast
    noise = ground.noise / ground.contrast
    taps = patches.shape[1]
    rules = np.vstack([np.ones(taps), (np.eye(taps) - np.eye(taps)[::-1])[: taps // 2]])

    @cache
    def error(box: Box) -> float:
        """Equation (21), as a sum and not a mean, with the price of the area."""
        checkpoint()
        within = [(i >= a) & (i < b) for i, a, b in zip(at, box[::2], box[1::2], strict=True)]
        inside = np.logical_and.reduce(within)
        gram = without_noise(patches[~inside & ~held_out], noise)
        trial = quadratic_minimum(gram, np.zeros(taps), rules, np.eye(len(rules))[0])
        estimate = patches @ trial
        noisy = noise**2 * (trial @ trial)
        validation = GROUPS * (estimate[~inside & held_out] ** 2 - noisy).sum()
        negative = (np.minimum(estimate[inside] - lowest + 2 * noisy**0.5, 0) ** 2).sum()
        return float(validation + negative + PRICE**2 * inside.sum())

    spans = outer[0] if outer else tuple(slice(0, n) for n in image.shape)
    best = tuple(end for span in spans for end in (span.start, span.stop))
    step = 8
    while step:  # steps C and D: an ever finer grid, here searched one side at a time
        trials = [best]
        for side, change in product(range(len(best)), (-step, step)):
            box = (*best[:side], best[side] + change, *best[side + 1 :])
            if all(0 < a < b < n for a, b, n in zip(box[::2], box[1::2], image.shape, strict=True)):
                trials.append(box)
        best, previous = min(trials, key=error), best
        step = step // 2 if best == previous else step
    return tuple(map(slice, best[::2], best[1::2]))


def choose_support(
    given: np.ndarray | None, image: np.ndarray, ground: Ground, context: Context
) -> tuple[np.ndarray, dict[str, Any]]:
    """The user's mask, or the best rectangle; and diagnostics."""
    if given is not None:
        return given_support(given), {}
    box = find_box(image, ground, context.step)
    mask = np.zeros(image.shape, bool)
    mask[box] = True
    return mask, {"support_box": [(span.start, span.stop) for span in box]}
