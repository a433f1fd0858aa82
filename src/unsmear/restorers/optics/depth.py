"""Spherical aberration: one amount for a stack, or one that grows through it.

The spectrum cannot even tell its sign, so it is found by predicting held-out pixels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField
from unsmear.judge.prediction import USUAL_WEIGHT, Prediction
from unsmear.psf.lens_fit import Lens

# Amounts are tried in these steps, in radians RMS, while each lowers the cost by this share.
STEP, MOST, BETTER = 0.3, 1.25, 0.04
# A stack is judged in three slabs if it has this many planes, of which so many are tried at the most.
LEAST_PLANES, MOST_PLANES = 15, 64
NODES = 7


@dataclass(frozen=True)
class Aberration:
    """`ends` are in the first and last plane: radians RMS, or if `by_depth`, µm below the coverslip."""

    ends: tuple[float, float] = (0.0, 0.0)
    by_depth: bool = False

    @property
    def varies(self) -> bool:
        return self.ends[0] != self.ends[1]

    def at(self, lens: Lens, share: float = 0.5) -> Lens:
        """`lens` at this share of the way through the stack."""
        amount = float(np.interp(share, (0, 1), self.ends))
        if self.by_depth:
            return replace(lens, microscope=replace(lens.microscope, depth=amount))
        return lens.bent(float(np.clip(amount, -2, 2)))

    def blur(self, lens: Lens, shape: tuple[int, ...], planes: int) -> Psf:
        if not self.varies:
            return self.at(lens).psf(shape)
        shares = np.linspace(0, 1, NODES)
        return PsfField([self.at(lens, s).psf(shape) for s in shares], shares * (planes - 1))


def find_aberration(
    lens: Lens, stack: np.ndarray, context: Context, varying: bool | None
) -> Aberration:
    planes, microscope = (context.shape or stack.shape)[0], lens.microscope
    deep = varying is not False and len(stack) >= (6 if varying else LEAST_PLANES)
    prediction = Prediction(stack, context, MOST_PLANES if deep else 24)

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
    ladder, depths = _Ladder(costs), prediction.depths
    level = ladder.best(np.ones(len(depths), bool))
    if not deep:
        return Aberration((level, level))
    third = np.minimum(3 * (depths - depths.min()) // (np.ptp(depths) + 1), 2)
    slabs = [third == number for number in np.unique(third)]
    amounts = [ladder.best(slab) for slab in slabs]
    if np.ptp(amounts) < STEP / 2:
        return Aberration((level, level))
    line = np.polyfit([depths[slab].mean() for slab in slabs], amounts, 1)
    sloping = Aberration(tuple(np.polyval(line, [0, planes - 1]).tolist()))
    if varying or costs(sloping).sum() < (1 - BETTER / 2) * ladder.least:
        return sloping
    return Aberration((level, level))


class _Ladder:
    """The costs of the held-out pixels under whole steps of aberration, each tried once at most."""

    def __init__(self, costs: Callable[[Aberration], np.ndarray]) -> None:
        self._costs, self._tried = costs, dict[int, np.ndarray]()

    @property
    def least(self) -> float:
        return min(float(costs.sum()) for costs in self._tried.values())

    def best(self, pixels: np.ndarray) -> float:
        def cost(rung: int) -> float:
            if rung not in self._tried:
                self._tried[rung] = self._costs(Aberration((rung * STEP,) * 2))
            return float(self._tried[rung][pixels].sum())

        count = np.count_nonzero(pixels)
        if (
            2 * cost(0) < count * (1 + BETTER) + 3 * (2 * count) ** 0.5
        ):  # nothing is left to explain
            return 0.0
        step = min((1, -1), key=cost)
        # An aberration is lopsided. A gain from either sign only means that the PSF is too narrow.
        if cost(step) > (1 - BETTER) * min(cost(-step), cost(0)):
            return 0.0
        rung = step
        while abs(rung + step) * STEP <= MOST and cost(rung + step) < cost(rung):
            rung += step
        if abs(rung + step) * STEP > MOST:
            return rung * STEP
        before, here, after = (cost(rung + n) for n in (-1, 0, 1))
        return STEP * (rung + (before - after) / (2 * (before - 2 * here + after)))
