"""Spherical aberration: one amount for a stack, or one that grows through it.

The spectrum cannot even tell its sign, so it is found by predicting held-out pixels.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from unsmear.core.context import Context
from unsmear.judge.prediction import USUAL_WEIGHT, Prediction
from unsmear.numerics.peaks import vertex
from unsmear.psf.aberration import Aberration
from unsmear.psf.lens_fit import Lens

# Amounts are tried in these steps, in radians RMS, while each lowers the cost by this share.
STEP, MOST, BETTER = 0.3, 1.25, 0.04
# A stack is judged in three slabs if it has this many planes, of which so many are tried at the most.
LEAST_PLANES, MOST_PLANES = 15, 64


def find_aberration(
    lens: Lens, stack: np.ndarray, context: Context, varying: bool | None
) -> Aberration:
    planes, microscope = (context.shape or stack.shape)[0], lens.microscope
    deep = varying is not False and len(stack) >= (6 if varying else LEAST_PLANES)
    prediction = Prediction(stack, context, MOST_PLANES if deep else 24)

    @cache
    def costs(trial: Aberration) -> np.ndarray:
        return prediction.costs(trial.blur(lens, stack.shape, planes), USUAL_WEIGHT, lens.is_hazy)

    if microscope.sample_index != microscope.immersion_index and context.pixel_size:
        here, thickness = microscope.depth, (planes - 1) * context.pixel_size[0]
        near = max(here - thickness / 2, 0)
        trials = [(near, near + thickness), (near + thickness, near)] * deep
        trials += [(here, here)] * (not (varying and deep))
        options = [Aberration(ends, by_depth=True) for ends in trials]
        if len(options) == 1:
            return options[0]
        return min(options, key=lambda one: costs(one).sum() * (1 + BETTER / 4 * one.varies))
    if not prediction.count:
        return Aberration()
    depths = prediction.depths
    amount = _best_amount(costs, np.ones(len(depths), bool))
    level = Aberration((amount, amount))
    if not deep:
        return level
    third = np.minimum(3 * (depths - depths.min()) // (np.ptp(depths) + 1), 2)
    slabs = [third == number for number in np.unique(third)]
    amounts = [_best_amount(costs, slab) for slab in slabs]
    if np.ptp(amounts) < STEP / 2:
        return level
    line = np.polyfit([depths[slab].mean() for slab in slabs], amounts, 1)
    sloping = Aberration(tuple(np.polyval(line, [0, planes - 1]).tolist()))
    better = varying or costs(sloping).sum() < (1 - BETTER / 2) * costs(level).sum()
    return sloping if better else level


def _best_amount(costs: Callable[[Aberration], np.ndarray], pixels: np.ndarray) -> float:
    """The one amount that predicts these of the held-out `pixels` best."""

    def cost(rung: int) -> float:
        return float(costs(Aberration((rung * STEP,) * 2))[pixels].sum())

    count = np.count_nonzero(pixels)
    if 2 * cost(0) < count * (1 + BETTER) + 3 * (2 * count) ** 0.5:  # only noise is left
        return 0.0
    rung = step = min((1, -1), key=cost)
    # An aberration is lopsided. A gain from either sign only means that the PSF is too narrow.
    if cost(step) > (1 - BETTER) * min(cost(-step), cost(0)):
        return 0.0
    while abs(rung + step) * STEP <= MOST and cost(rung + step) < cost(rung):
        rung += step
    if abs(rung + step) * STEP > MOST:
        return rung * STEP
    return STEP * (rung + vertex(*(cost(rung + n) for n in (-1, 0, 1))))
