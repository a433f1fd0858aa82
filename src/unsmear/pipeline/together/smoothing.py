"""A floor under the smoothing that `photon` chooses for blended frames."""

import math
from dataclasses import replace

import numpy as np

from unsmear.core.model import Model
from unsmear.pipeline.method import Method
from unsmear.pipeline.survey import Survey
from unsmear.pipeline.together.lapse import Lapse

# Over the root of a frame's peak signal-to-noise ratio, this is about the least weight that single
# frames of the simulated specimens choose.
LEAST_WEIGHT = 0.2


def smooth_enough(model: Model, lapse: Lapse, survey: Survey) -> Model:
    """Most held-out pixels lie in the still background, where any weight predicts as well as another.

    The search may then stop at its least, which would leave the parts that move full of noise.
    """
    found, noise = model.diagnostics, lapse.cameras[lapse.layout.band(survey.plane)].noise
    searched = found.get("solver", model.method) == "photon" and "history" in found
    if not searched or model.sites or model.ndim != 2 or noise is None:
        return model
    clearness = survey.context.scale / float(noise.variance(np.array(survey.high))) ** 0.5
    least = LEAST_WEIGHT / math.sqrt(max(clearness, 1))
    if found["weight"] >= least:
        return model
    method = Method.behind(model)
    gentler = method.cls(**method.settings).adjusted(model, math.log2(found["weight"] / least))
    return replace(gentler, diagnostics=found | {"weight": least})
