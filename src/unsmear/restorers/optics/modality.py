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
# A widefield PSF that leaves more of the light unpredicted is refuted.
MOST_SHORTFALL = 0.22


def best_lens(
    start: Lens,
    expected: Expected,
    modalities: dict[Modality, float],
    judge: Judge,
    sample: np.ndarray,
    context: Context,
) -> tuple[Lens, float]:
    """The lens that explains `sample` best, and its score."""

    def score(psf: np.ndarray) -> float:
        context.step()
        return judge.falloff.cost(psf)

    fits: dict[Lens, float] = {}
    for modality, against in modalities.items():
        context.step(len(fits) / len(modalities))
        kind = replace(start, microscope=replace(start.microscope, modality=modality))
        lens, cost = fit_widths(kind, expected, sample.shape, score)
        lens, gained = fit_haze(lens, sample.shape, score) if sample.ndim == 3 else (lens, 0)
        fits[lens] = cost - gained + against
    lens = min(fits, key=fits.__getitem__)
    if len(fits) > 1 and sample.ndim == 3:
        lens = _hazy_or_not(fits, fwhm(lens.psf(sample.shape)), sample, context)
    return lens, fits[lens]


def _hazy_or_not(
    fits: dict[Lens, float], widths: tuple[float, ...], stack: np.ndarray, context: Context
) -> Lens:
    """The spectrum says little of whether a stack is a widefield one, so look at its haze too."""
    hazy = next(lens for lens in fits if lens.is_hazy)
    compact = min((lens for lens in fits if not lens.is_hazy), key=fits.__getitem__)
    darkest = Photons.of(context, False).floor - Photons.of(context, True).floor
    odds = HAZE_ODDS * (haze_share(stack, darkest, widths) - HAZY)
    if fits[hazy] - np.clip(odds, -MOST_HAZE_ODDS, MOST_HAZE_ODDS) >= fits[compact]:
        return compact
    psfs = (lens.times(0.95).psf(stack.shape) for lens in (hazy, compact))
    return compact if Prediction(stack, context).shortfall(*psfs) > MOST_SHORTFALL else hazy
