"""What a frame on its own says of the PSF and the smoothing that were chosen for blended frames."""

import math
from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.judge.prediction import Prediction
from unsmear.numerics.holes import fill_holes
from unsmear.pipeline.measuring import measured
from unsmear.pipeline.method import Method
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.survey import Survey
from unsmear.pipeline.together.lapse import Lapse
from unsmear.pipeline.together.notes import borrowed
from unsmear.psf.measure import fwhm


def checked_on_one_frame(model: Model, fitter: Method, lapse: Lapse, survey: Survey) -> Model:
    """Most held-out pixels lie in the still background, where any weight predicts as well as another.

    The search may then stop at its least, which would leave the parts that move full of noise. So the
    weight is at least that of a frame on its own, over the root of the frames that the specimen has.

    What moves is a little smeared by the blending, which passes for blur. So a PSF that was fitted to
    the blend gives way to that of the frame, if it is wider than the frame's blur is likely to be.
    """
    found, camera = model.diagnostics, lapse.cameras[lapse.layout.band(survey.plane)]
    searched = found.get("solver", model.method) == "photon" and not model.parameters.get("weight")
    if not searched or model.sites or model.ndim != 2 or model.psf is None or camera.noise is None:
        return model
    own = lapse.read(survey.plane, camera.window, camera)[1]
    context = measured(Patch(own, survey.plane, camera.window), [], Context()).context
    missing = ~np.isfinite(own)
    context = replace(context, detector=camera.noise, missing=missing).watched_by(survey.context)
    own, psf = fill_holes(own, missing), model.psf
    if found.get("chosen") == "optics":
        seen = survey.context
        like = replace(
            context, kind=seen.kind, pixel_size=seen.pixel_size, unit=seen.unit, shape=own.shape
        )
        single = fitter.fit(own, like)
        span = single.diagnostics.get("psf_width_range")
        wider = span and fwhm(psf)[-1] > math.sqrt(math.prod(span))
        if wider and single.psf is not None and single.psf.max() > psf.max():
            psf, found = single.psf, found | {"halo": single.diagnostics["halo"]}
            model = replace(model, psf=psf, diagnostics=found)
    alone = Prediction(own, context).best_weight(psf, False).weight
    least = alone / math.sqrt(borrowed(lapse, survey)[0])
    if found["weight"] >= least:
        return model
    method = Method.behind(model)
    gentler = method.cls(**method.settings).adjusted(model, math.log2(found["weight"] / least))
    return replace(gentler, diagnostics=found | {"weight": least})
