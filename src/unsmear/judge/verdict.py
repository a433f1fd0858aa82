"""The judge's finding on a result. No method vouches for itself, so every one is checked here."""

from typing import Literal

import numpy as np

from unsmear.core.context import Context
from unsmear.judge.assessment import Assessment
from unsmear.judge.ranking import Judge
from unsmear.psf.measure import is_negligible
from unsmear.psf.resample import resampled

Verdict = Literal["restored", "doubtful", "unchanged"]

NARROWER = 0.89 ** np.arange(1, 13)
LEAST_PIXELS = 400
# Odds of e to this power against a PSF are beyond the chance of a scene's own spectrum.
REFUTED = 12.0
# The residual, at the scale of the PSF, may be this many times the noise; or else this share of the
# detail at that scale, which is what the small errors of any real PSF leave.
MOST_RESIDUAL, MOST_UNEXPLAINED = 1.0, 0.1
# Of the change that was made, noise may be at most this share. At a half it cancels the gain.
MOST_NOISE = 0.5

CAUSES = "The usual causes are a wrong pixel size, binning, or a PSF from another objective."


def checks(seen: Assessment, context: Context) -> dict[str, float]:
    """The figures on which the verdict rests. docs/report.md defines each."""
    found = {"change": seen.change, "noise_share": seen.noise_share}
    if seen.psf is None or seen.before.size < LEAST_PIXELS:
        return found
    found |= seen.misfit
    if not is_negligible(seen.psf):
        found |= _against_narrower(seen.psf, Judge(seen.before.astype(np.float32), context))
    return found


def _against_narrower(psf: np.ndarray, judge: Judge) -> dict[str, float]:
    own = judge.score(psf)
    scores = [judge.score(resampled(psf, [factor] * psf.ndim)) for factor in NARROWER]
    # The score is nearly flat on the narrow side, so the widest that is as good gives the factor.
    widest = int(np.argmax(np.less(scores, min(scores) + 3)))
    return {"climb": judge.falloff.climb(psf), "psf_odds": own - min(scores), "too_wide_by": float(1 / NARROWER[widest])}
