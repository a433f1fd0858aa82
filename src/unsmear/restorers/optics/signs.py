"""What a stack shows of its blur. `restorers.optics.odds` weighs these signs.

The spectrum gives widths, but takes a specimen's own softness for blur, and says little of haze. So
it is joined by the specimen's own small spots, by how the light changes along Z at each scale, and by a
trial on coarse pixels.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.ranking import Judge
from unsmear.measure.detector import binned
from unsmear.measure.haze import haze_share
from unsmear.measure.peak_widths import peak_widths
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
# A glow can make the spectrum's widths many times too great. Spots are sought at no more than these, in voxels.
WIDEST_SPOT = (8.0, 6.0)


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
        part = stack[busiest_part(stack, PART_VOXELS, LEAST_PART)]
        usual, lowest = Photons.of(context, False), Photons.of(context, True)
        found["haze"] = haze_share(part, usual.floor - lowest.floor, tuple(widths))
        found |= _light(part, lowest) | _scales(part, lowest) | _trial(part, hazy, lowest)
        found |= _spots(part, widths)
        return cls(widths, evidence, {name: float(value) for name, value in found.items()})


def _light(stack: np.ndarray, photons: Photons) -> dict[str, float]:
    """How bright the stack is, and how much of that lies everywhere."""
    light = (ndimage.uniform_filter(stack, (1, 3, 3)) - photons.floor) / photons.gain
    low, middle, high = np.maximum(np.quantile(light, [0.02, 0.5, 0.999]), 0) + 0.1
    return {"photons": math.log(high), "darkest": low / middle, "glow": math.log(middle / high)}


def _spots(stack: np.ndarray, widths: np.ndarray) -> dict[str, float]:
    """The usual and the narrow peaks' widths over the spectrum's, and how far from round they are."""
    expected = np.minimum(widths, WIDEST_SPOT)
    logs = np.log(peak_widths(stack, expected) * np.repeat(expected / widths, (1, 2)))
    if not len(logs):
        return {}
    found = {"spots long": np.median(logs[:, 2] - logs[:, 1])}
    for share in (0.2, 0.5):
        deep, wide, _ = np.quantile(logs, share, axis=0)
        found |= {f"spots deep {share}": deep, f"spots wide {share}": wide}
    return found


def _scales(stack: np.ndarray, photons: Photons) -> dict[str, float]:
    """For each octave across: its power, how much of that changes along Z, and whether it is sparse.

    Through a widefield lens, what is broad across is long along Z too.
    """
    light = (stack - photons.floor) / photons.gain
    noise = np.random.default_rng(0).standard_normal(stack.shape, np.float32)
    noise *= np.sqrt(np.maximum(light, 0).mean() + photons.pedestal)
    pair, found = np.array([light, noise]), {}
    smooth = [ndimage.gaussian_filter(pair, s, axes=(2, 3)) for s in (0.6, 1.2, 2.4, 4.8, 9.6)]
    total = float(smooth[1][0].var()) + 1e-9

    def power(band: np.ndarray) -> float:
        seen, chance = np.mean(band**2, axis=(1, 2, 3)) if band.size else (0, 0)
        return float(max(seen - chance, 0) + 0.05 * chance + 1e-9 * total)

    for n in range(len(smooth) - 1):
        band = smooth[n] - smooth[n + 1]
        whole = power(band)
        found[f"power {n}"] = math.log(whole / total)
        for order in (1, 2):
            found[f"along {order} {n}"] = math.log(power(np.diff(band, order, 1)) / whole)
        if n < 3:
            found[f"skew {n}"] = math.asinh(np.mean((band[0] / (band[0].std() or 1)) ** 3))
    return found


def _trial(stack: np.ndarray, hazy: Lens, photons: Photons) -> dict[str, float]:
    """What undoing the haze does to coarse pixels. Haze that is not there leaves voids and a misfit."""
    length = int(np.clip(round(COARSE * hazy.width), 1, max(min(stack.shape[1:]) // 8, 1)))
    coarse = binned(stack, length)
    photons = Photons(photons.gain / length**2, photons.floor, photons.pedestal * length**2)
    psf = resampled(hazy.psf(stack.shape), (1, 1 / length, 1 / length))
    counts, ground = photons.problem(coarse, psf, Context())
    counts.run(TRIAL_WEIGHT, TRIAL_STEPS, lambda _: None)
    light = (coarse - ground) / photons.gain
    left, spread = ndimage.gaussian_filter(light - counts.prediction, 1), light.std() + 1e-6
    return {
        "trial misfit": math.log(left.std() / spread + 1e-3),
        "trial change": math.log((counts.light - light).std() / spread + 1e-3),
        "trial voids": np.mean(counts.light < 0.1 * light),
        "trial light": math.log((counts.light.mean() + 1e-3) / (abs(light.mean()) + 1e-3)),
    }
