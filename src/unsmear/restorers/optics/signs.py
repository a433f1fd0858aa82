"""What a stack shows of its blur. `restorers.optics.odds` weighs these signs.

The spectrum gives widths, but takes a specimen's own softness for blur, and says little of haze. So
it is joined by the way in which the light is spread, and by a trial on coarse pixels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.ranking import Judge
from unsmear.measure import stack_light
from unsmear.measure.detector import binned
from unsmear.measure.haze import haze_share
from unsmear.measure.regions import busiest_part
from unsmear.psf.lens_fit import Expected, Lens, fit_widths
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Microscope
from unsmear.psf.resample import resampled

_USUAL = Microscope(1.3, 0.52, 1.515, 1.515, vectorial=False)
# The fits start from a blur that is three voxels wide. The shapes in a stack tilt its spectrum far more
# than their scatter suggests, so that start counts twice.
_STARTS = (Lens(_USUAL, (3.4, 5.5)), Lens(replace(_USUAL, modality="confocal"), (4.2, 7.0)))
_EXPECTED = Expected(0.5, 0.4, 2.0)
# All but the spectrum is measured on a part of this size, as it was when the weights were fitted.
PART_VOXELS, LEAST_PART = 24 * 72**2, (24, 48, 48)
# The trial's pixels are this many FWHM wide.
COARSE, TRIAL_WEIGHT, TRIAL_STEPS = 1.3, 0.005, 60


@dataclass(frozen=True)
class Signs:
    """The FWHM along Z and across that the spectrum shows, the log odds for a blur, and all that was measured."""

    widths: np.ndarray
    evidence: float
    measures: dict[str, float]

    @classmethod
    def of(cls, stack: np.ndarray, judge: Judge, context: Context) -> "Signs":
        def cost(psf: np.ndarray) -> float:
            context.step()
            return judge.falloff.cost(psf)

        shape = stack.shape
        hazy, compact = (fit_widths(start, _EXPECTED, shape, cost)[0] for start in _STARTS)
        psfs = hazy.psf(shape), compact.psf(shape)
        costs, (first, second) = [*map(cost, psfs)], (np.log(fwhm(psf)[::2]) for psf in psfs)
        widths, evidence = np.exp((first + second) / 2), cost(np.ones((1, 1, 1))) - min(costs)
        found = {"deep": math.log(widths[0]), "wide": math.log(widths[1])}
        found |= dict(zip(("hazy deep", "hazy wide"), first - second, strict=True))
        found |= {"evidence": math.asinh(evidence), "hazy": math.asinh(costs[1] - costs[0])}
        best = hazy if costs[0] < costs[1] else compact
        for times in ((1, 0.75), (1, 1.25), (0.65, 1), (1.4, 1)):
            more = cost(best.times(times).psf(shape)) - min(costs)
            found[f"spectrum {times[0]} {times[1]}"] = math.asinh(more)
        part = _part(stack)
        usual, lowest = Photons.of(context, False), Photons.of(context, True)
        found["haze"] = haze_share(part, usual.floor - lowest.floor, tuple(widths))
        light = (part - lowest.floor) / lowest.gain
        found |= stack_light.levels(light) | stack_light.scales(light, lowest.pedestal)
        found |= stack_light.spots(light, widths) | trial(part, hazy, context)
        return cls(widths, evidence, {name: float(value) for name, value in found.items()})


def trial(stack: np.ndarray, lens: Lens, context: Context) -> dict[str, float]:
    """What undoing the haze does to coarse pixels. Too much leaves voids and a misfit, and too little a glow."""
    stack, photons = _part(stack), Photons.of(context, True)
    length = int(np.clip(round(COARSE * lens.width), 1, max(min(stack.shape[1:]) // 8, 1)))
    coarse = binned(stack, length)
    photons = Photons(photons.gain / length**2, photons.floor, photons.pedestal * length**2)
    psf = resampled(lens.psf(stack.shape), (1, 1 / length, 1 / length))
    counts, ground = photons.problem(coarse, psf, Context())
    counts.run(TRIAL_WEIGHT, TRIAL_STEPS, lambda _: None)
    light, after = (coarse - ground) / photons.gain, counts.light
    left, spread = light - counts.prediction, light.std() + 1e-6
    noise = np.maximum(light, 0) + photons.pedestal
    found = {
        "misfit": math.log(ndimage.gaussian_filter(left, 1).std() / spread + 1e-3),
        "residual": math.log(np.mean(left**2 / noise) + 1e-3),
        "change": math.log((after - light).std() / spread + 1e-3),
        "voids": np.mean(after < 0.1 * light),
        "light": math.log((after.mean() + 1e-3) / (abs(light.mean()) + 1e-3)),
    }
    for share in (0.1, 0.3, 0.6):
        found[f"glow {share}"] = np.quantile(after, share) / (after.mean() + 1e-3)
    return {f"trial {name}": float(value) for name, value in found.items()}


def _part(stack: np.ndarray) -> np.ndarray:
    return stack[busiest_part(stack, PART_VOXELS, LEAST_PART)]
