"""Fit a lens of each modality, and choose among them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.prediction import Prediction
from unsmear.judge.ranking import Judge
from unsmear.measure.haze import haze_share
from unsmear.psf.lens_fit import Expected, Lens, fit_haze, fit_widths
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Modality

# Tried when the modality is not given, with the log of the odds against each. The others are too like
# a confocal microscope to be told from it.
MODALITIES: dict[Modality, float] = {"widefield": 0.0, "confocal": 0.0, "light-sheet": 3.0}
# Four things add to the log of the odds that a stack is a widefield one. The spectrum counts in part.
SPECTRUM_SHARE = 0.7
# The `haze_share` counts from the value that parts the two kinds, by this much for each unit. It says
# no more beyond the last value, which an even glow in the specimen gives under any microscope.
HAZY, HAZE_ODDS, GLOW = 0.44, 60.0, 0.56
# The light that a widefield PSF fails to predict counts against, between these shares. A real PSF
# always leaves some, since haze comes from beyond the stack.
SHORTFALLS, SHORTFALL_ODDS = (0.1, 0.35), (0.0, 15.0)
# Between these numbers of photons a confocal stack comes to leave more than these shares, so a smaller
# one counts in favour.
BRIGHT_PHOTONS, FOR_BRIGHT = (100.0, 300.0), ((0.2, 0.27), (12.0, 0.0))
# Very few photons in the brightest place count against: they are usual for a scanner, and rare for a camera.
DIM_PHOTONS, DIM_ODDS = (16.0, 32.0), (10.0, 0.0)
# Between these odds the haze is left alone, with a warning: to undo haze that is not there does far
# more harm than to leave some.
IN_DOUBT = (-2.0, 1.0)
# The shapes in a stack tilt its spectrum far more than their scatter suggests, so what is expected
# of the widths counts this many times.
FIRMER = 4.0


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
        lens, _ = fit_widths(kind, expected.firmer(FIRMER), sample.shape, score)
        cost = score(lens.psf(sample.shape)) + expected.cost(lens.logs_from(kind))
        lens, gained = fit_haze(lens, sample.shape, context.shape or sample.shape, score)
        fits[lens] = cost - gained + against
    lens, in_doubt = min(fits, key=fits.__getitem__), False
    if len(fits) > 1:
        lens, in_doubt = _hazy_or_not(fits, fwhm(lens.psf(sample.shape)), sample, context)
    return lens, fits[lens], in_doubt


def is_mostly_glow(stack: np.ndarray, context: Context) -> bool:
    """Whether the usual voxel has half the light of the brightest."""
    usual, brightest = np.quantile(stack, [0.5, 0.999]) - Photons.of(context, True).floor
    return bool(2 * usual > brightest)


def _hazy_or_not(
    fits: dict[Lens, float], widths: tuple[float, ...], stack: np.ndarray, context: Context
) -> tuple[Lens, bool]:
    """The spectrum says little of whether a stack is a widefield one, so look at its haze too."""
    hazy = next(lens for lens in fits if lens.is_hazy)
    compact = min((lens for lens in fits if not lens.is_hazy), key=fits.__getitem__)
    usual, lowest = Photons.of(context, False), Photons.of(context, True)
    odds = SPECTRUM_SHARE * (fits[compact] - fits[hazy])
    odds += HAZE_ODDS * (min(haze_share(stack, usual.floor - lowest.floor, widths), GLOW) - HAZY)
    brightest = (ndimage.uniform_filter(stack, (1, 3, 3)).max() - lowest.floor) / usual.gain
    odds -= float(np.interp(brightest, DIM_PHOTONS, DIM_ODDS))
    bright = float(np.interp(brightest, BRIGHT_PHOTONS, (0, 1)))
    if IN_DOUBT[0] - bright * FOR_BRIGHT[1][0] < odds < IN_DOUBT[1] + SHORTFALL_ODDS[1]:
        # A widefield PSF that is flat enough explains any stack, so it is tried no flatter than the other.
        tried = replace(hazy, scales=(max(hazy.scales[0], compact.scales[0]), hazy.scales[1]))
        psfs = (lens.psf(stack.shape) for lens in (tried, compact))
        shortfall = Prediction(stack, context).shortfall(*psfs)
        odds -= float(np.interp(shortfall, SHORTFALLS, SHORTFALL_ODDS))
        odds += bright * float(np.interp(shortfall, *FOR_BRIGHT))
    return (hazy, False) if odds > IN_DOUBT[1] else (compact, odds > IN_DOUBT[0])
