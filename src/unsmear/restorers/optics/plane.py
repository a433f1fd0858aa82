"""Choose the PSF of a single plane for what it should gain, and not for being the likeliest.

Too wide a PSF costs far more than too narrow a one. A fitted model weighs some PSFs by what the solver
gained with them, on the planes of the wide simulation that looked like this one.
"""

import numpy as np
from scipy import special

from unsmear.core.context import Context
from unsmear.judge.plane import CANDIDATES, Plane
from unsmear.judge.prediction import Prediction
from unsmear.numerics.counts import STIFF


def choice(plane: Plane, widefield: bool | None = None) -> tuple[float, float]:
    """The core's FWHM, which is 0 if it is best to undo no blur, and the halo."""
    odds = plane.foretold("choice")
    if np.argmax(odds) == 0:
        return 0.0, 0.0
    candidates, odds = CANDIDATES[1:], odds[1:]
    if widefield is not None:  # the one has some halo, and the other no large one
        halos = candidates[:, 1]
        odds[halos == (halos.min() if widefield else halos.max())] = -np.inf
    times, halo = special.softmax(odds) @ candidates
    return float(times * plane.width), float(halo)


def weight_for(plane: Plane, psf: np.ndarray, sample: np.ndarray, context: Context) -> float:
    """The solver's. Shared noise is measured less well, so a trial then has half of the say."""
    if not (context.detector and context.detector.colour) or plane.weight > STIFF:
        return plane.weight
    found = Prediction(sample, context).best_weight(psf, False, plane.weight).weight
    return float(np.sqrt(plane.weight * found))
