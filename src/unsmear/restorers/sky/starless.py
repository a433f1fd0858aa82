"""The seeing of a frame that has no stars to show it, such as a survey's cut-out of a galaxy.

Only upper bounds can be measured. No source is narrower than the PSF, and too wide a PSF would need
negative light, so it predicts hidden pixels badly. The guess lies a little below both.
"""

import numpy as np

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.judge.prediction import Prediction
from unsmear.measure.spots import find_spots, fwhm_of
from unsmear.psf.moffat import seeing_psf

# The widths that are tried, from the least that is worth undoing, each this much more than the last.
LEAST_WIDTH, GROWTH = 1.5, 1.15
# A width is ruled out when its error is this many times the least, at this weight of `photon`.
WORSE, WEIGHT = 1.04, 0.08
# The seeing over the narrowest galaxy, and the share of the bound that is undone. Too much costs
# three times what too little does.
OF_NARROWEST, CAUTION = 0.75, 0.8
# The bounds are evidence that the judge's spectrum lacks.
HEAD_START = 10.0
# In pixels: the shortest frame, and the widest source that says anything of the seeing.
SHORTEST, WIDEST = 24, 10.0

_GUESSED = (
    "There are too few stars to measure the PSF, so the seeing was judged by the sharpest sources."
)
_UNBOUNDED = (
    "Nothing in the frame shows how much of its softness is blur. Give the seeing or the PSF."
)


def guessed_seeing(sample: np.ndarray, context: Context) -> Proposal | None:
    """None if nothing bounds it, or if the frame may be sharp."""
    if min(sample.shape) < SHORTEST:
        return None
    spots = find_spots([(sample, context)])
    narrowest = float(np.min(fwhm_of(spots.shapes) * np.exp(spots.errors), initial=WIDEST))
    prediction, least, bound, width = Prediction(sample, context), np.inf, 0.0, LEAST_WIDTH
    while width < GROWTH * narrowest:
        cost = prediction.cost(seeing_psf(width), WEIGHT, False)
        if cost > WORSE * least:
            break
        least, bound, width = min(least, cost), width * GROWTH**0.5, width * GROWTH
    seeing = CAUTION * min(bound, OF_NARROWEST * narrowest)
    unbounded = width >= GROWTH * narrowest
    if seeing < LEAST_WIDTH or (unbounded and narrowest == WIDEST):
        return None
    said = {"notes": [_GUESSED], "warnings": [_UNBOUNDED] * unbounded}
    return Proposal(
        seeing_psf(seeing), "seeing from the sharpest sources", HEAD_START, diagnostics=said
    )
