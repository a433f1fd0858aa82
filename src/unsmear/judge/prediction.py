"""How well a restoration of counted light predicts pixels that it was not shown."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.field import Psf
from unsmear.judge.photons import Photons, with_extra_variance
from unsmear.measure.colour import missing_noise
from unsmear.measure.regions import busiest_part
from unsmear.numerics import filters
from unsmear.numerics.counts import LONGEST_STEP, STIFF, Counts
from unsmear.numerics.peaks import vertex

HELD_OUT = 0.1
# The part of the sample that is tried, by number of axes.
TRIAL_PIXELS = {1: 2**14, 2: 224**2, 3: 24 * 64**2}
# Weights are tried from the first up, each twice the last. Small ones converge soonest.
FIRST_WEIGHT, MOST_WEIGHTS = {1: 0.05, 2: 0.025, 3: 0.008}, 8
# A stack's usual weight, which is good enough where PSFs are compared.
USUAL_WEIGHT = 0.03
# Steps from the start, and from the estimate for the weight before. Runs this short are not stretched
# any further than a step can be, which would favour the later weights.
COLD_STEPS, WARM_STEPS = 50, 25
# A stack is far from settled after those, which favours the later weights. This undoes that.
SETTLED = {1: 1.0, 2: 1.0, 3: 0.7}
# If its errors still have this many times the variance of the noise, any further step lowers them,
# whatever the weight. The search then ends.
UNSETTLED = 2.0
# Noise can leave a stack's cost all but flat, and the largest weight would then erase its faint
# detail. So a weight pays this for the square of its distance from the usual one, in doublings.
UNUSUAL = {1: 0.0, 2: 0.0, 3: 1.0}
# Costs that differ by less than this may do so by chance.
CHANCE = 10.0


@dataclass(frozen=True)
class Weighing:
    """The best weight, and the cost of the prediction at each that was tried."""

    weight: float
    costs: list[float]


class Prediction:
    """The busiest part of a sample, with a random tenth of its pixels held out."""

    def __init__(self, sample: np.ndarray, context: Context, planes: int = 24) -> None:
        part = busiest_part(sample, TRIAL_PIXELS[sample.ndim], (planes, 48, 48)[-sample.ndim :])
        self.part, context = part, context.cut(part)
        # Neighbours that share a pixel's noise would give it away, so the noise is made white.
        self._image = sample[part] + missing_noise(sample[part], context)
        shape, self._shared = self._image.shape, bool(context.detector and context.detector.colour)
        usable = np.ones(shape, bool) if context.missing is None else ~context.missing
        self._held = np.random.default_rng(0).random(shape) < HELD_OUT
        self._context = replace(context, missing=~usable | self._held)
        # At the border the prediction rests on light from outside, which settles last.
        inner = np.zeros(shape, bool)
        inner[tuple(slice(min(n // 8, 6), n - min(n // 8, 6)) for n in shape)] = True
        self._held &= usable & inner
        if context.saturation is not None:
            self._held &= self._image < context.saturation
        if context.detector and context.detector.clipped:  # what is left of that noise is lopsided
            self._held &= ndimage.minimum_filter(self._image, 3, axes=(-2, -1)) > 0
        self.count = int(np.count_nonzero(self._held))
        self._level = filters.gaussian(self._image, 1.5)[self._held]

    def cost(self, psf: Psf, weight: float, lowered: bool) -> float:
        """Minus the log probability of the held-out pixels, up to a constant."""
        return float(self.costs(psf, weight, lowered).sum())

    def costs(self, psf: Psf, weight: float, lowered: bool) -> np.ndarray:
        """`cost` for each held-out pixel. `depths` says in which plane of the image each lies."""
        counts, costs = self._problem(psf, lowered)
        counts.run(weight, COLD_STEPS, self._check, LONGEST_STEP)
        return costs()

    @property
    def depths(self) -> np.ndarray:
        return np.nonzero(self._held)[0] + self._context.origin[0]

    def best_weight(self, psf: Psf, lowered: bool, near: float | None = None) -> Weighing:
        """With a weight that the best should lie `near`, only a few are tried."""
        counts, cost = self._problem(psf, lowered)
        weights = FIRST_WEIGHT[psf.ndim] * 2.0 ** np.arange(MOST_WEIGHTS)
        if near:
            weights = near * 2.0 ** np.arange(-1, 4)
        costs: list[float] = []
        for weight in weights:
            counts.run(weight, WARM_STEPS if costs else COLD_STEPS, self._check, LONGEST_STEP)
            doublings = np.log2(SETTLED[psf.ndim] * weight / USUAL_WEIGHT)
            price = UNUSUAL[psf.ndim] * doublings**2
            if psf.ndim == 2 and self._shared and self._context.kind == "fluorescence":
                # Added noise flattens the costs, and the real run smooths a stiff start further than this.
                price += CHANCE * max(np.log2(weight / STIFF), 0)
            costs.append(float(cost().sum() + price))
            unsettled = psf.ndim == 3 and 2 * costs[-1] > UNSETTLED * self.count
            if len(costs) > 1 and (costs[-1] >= costs[-2] or unsettled):
                break
        best = int(np.argmin(costs))
        between = vertex(*costs[best - 1 : best + 2]) if 0 < best < len(costs) - 1 else 0.0
        return Weighing(float(SETTLED[psf.ndim] * weights[best] * 2**between), costs)

    def prefers_a_lower_floor(self, psf: Psf, weight: float) -> bool:
        """Whether the sharp scene goes below the darkest level of the blurred one."""
        if Photons.of(self._context, True) == Photons.of(self._context, False):
            return False
        return self.cost(psf, weight, True) < self.cost(psf, weight, False) - CHANCE

    def _problem(self, psf: Psf, lowered: bool) -> tuple[Counts, Callable[[], np.ndarray]]:
        photons, usual = Photons.of(self._context, lowered), Photons.of(self._context, False)
        counts, ground = photons.problem(self._image, psf, self._context)
        variance = usual.pedestal + np.maximum(self._level - usual.floor, 0) / usual.gain
        if (extra := self._context.extra_variance) is not None:
            variance = with_extra_variance(variance, extra[self._held], usual.gain)

        def cost() -> np.ndarray:
            error = (counts.prediction - (self._image - ground) / photons.gain)[self._held]
            return error.astype(np.float64) ** 2 / variance / 2

        return counts, cost

    def _check(self, _: float) -> None:
        self._context.step()
