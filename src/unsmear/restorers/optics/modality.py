"""Fit a lens of each modality, and choose among them."""

from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.prediction import Prediction
from unsmear.judge.ranking import Judge
from unsmear.measure.kind import haze_share
from unsmear.psf.lens_fit import Expected, Lens, fit_haze, fit_widths
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Modality

# Tried when the modality is not given, by number of axes, with the log of the odds against each. The
# others are too like a confocal microscope to be told from it.
MODALITIES: dict[int, dict[Modality, float]] = {
    2: {"widefield": 0.0, "confocal": 1.0},
    3: {"widefield": 0.0, "confocal": 0.0, "light-sheet": 3.0},
}
# The `haze_share` that parts widefield stacks from others, the odds for each unit beyond it, and
# the most that it may count for.
HAZY, HAZE_ODDS, MOST_HAZE_ODDS = 0.36, 100.0, 20.0
# The same for the light that a widefield PSF leaves unpredicted. A real one leaves some, since haze
# comes from beyond the stack, so a clear spectrum can outweigh this.
USUAL_SHORTFALL, SHORTFALL_ODDS, MOST_SHORTFALL_ODDS = 0.07, 300.0, 26.0
# With smaller odds than these for it, and some against, haze is left alone: to undo haze that is
# not there does far more harm than to leave some.
SURE = 14.0
# The shapes in a stack tilt its spectrum far more than their scatter suggests, so what is expected
# of the widths counts this many times.
FIRMER = {2: 1.0, 3: 4.0}


def best_lens(
    start: Lens,
    expected: Expected,
    modalities: dict[Modality, float],
    judge: Judge,
    sample: np.ndarray,
    context: Context,
) -> tuple[Lens, float, bool]:
    """The lens that explains `sample` best, its score, and whether it may be widefield after all."""

    def score(psf: np.ndarray) -> float:
        context.step()
        return judge.falloff.cost(psf)

    fits: dict[Lens, float] = {}
    for modality, against in modalities.items():
        context.step(len(fits) / len(modalities))
        kind = replace(start, microscope=replace(start.microscope, modality=modality))
        lens, _ = fit_widths(kind, expected.firmer(FIRMER[sample.ndim]), sample.shape, score)
        cost = score(lens.psf(sample.shape)) + expected.cost(lens.logs_from(kind))
        lens, gained = fit_haze(lens, sample.shape, score) if sample.ndim == 3 else (lens, 0)
        fits[lens] = cost - gained + against
    lens, in_doubt = min(fits, key=fits.__getitem__), False
    if len(fits) > 1 and sample.ndim == 3:
        lens, in_doubt = _hazy_or_not(fits, fwhm(lens.psf(sample.shape)), sample, context)
    return lens, fits[lens], in_doubt


def _hazy_or_not(
    fits: dict[Lens, float], widths: tuple[float, ...], stack: np.ndarray, context: Context
) -> tuple[Lens, bool]:
    """The spectrum says little of whether a stack is a widefield one, so look at its haze too."""
    hazy = next(lens for lens in fits if lens.is_hazy)
    compact = min((lens for lens in fits if not lens.is_hazy), key=fits.__getitem__)
    darkest = Photons.of(context, False).floor - Photons.of(context, True).floor
    odds = HAZE_ODDS * (haze_share(stack, darkest, widths) - HAZY)
    odds = fits[compact] - fits[hazy] + float(np.clip(odds, -MOST_HAZE_ODDS, MOST_HAZE_ODDS))
    if not 0 < odds < MOST_SHORTFALL_ODDS:
        return hazy if odds > 0 else compact, False
    # A widefield PSF that is flat enough explains any stack, so it is tried no flatter than the other.
    tried = replace(hazy, scales=(max(hazy.scales[0], compact.scales[0]), hazy.scales[1]))
    shortfall = Prediction(stack, context).shortfall(
        tried.psf(stack.shape), compact.psf(stack.shape)
    )
    against = min(SHORTFALL_ODDS * max(shortfall - USUAL_SHORTFALL, 0), MOST_SHORTFALL_ODDS)
    if shortfall < USUAL_SHORTFALL / 2 or odds - against > SURE:
        return hazy, False
    return compact, odds > against
