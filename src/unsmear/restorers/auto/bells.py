"""The last resort for a plane: a bell-shaped blur, undone with caution.

It leaves only a faster fall of the spectrum, which a soft scene has too.
"""

from dataclasses import replace

import numpy as np

from unsmear.core.model import Model
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.windows import window
from unsmear.psf.levy import Levy
from unsmear.psf.measure import central, enclosing_radii
from unsmear.restorers.auto.trial import Trial
from unsmear.restorers.carasso.blind import GREATEST_RISK
from unsmear.restorers.carasso.detection import LEAST_RINGS, detect, typical_scene, usable_band
from unsmear.restorers.handover import saying, with_estimated_psf
from unsmear.restorers.identity import unchanged

# Spreads of a PSF, in pixels: up to the first, any sharp photograph; from the second, a true blur.
SHARP, BLURRED = 0.75, 1.2
# The share of a bell's diffusion time that is undone. Too much costs far more than too little.
CAUTION = 0.85
LONGEST_BELL = 48


def spread(psf: np.ndarray) -> float:
    """The σ of the Gaussian that averages over as many pixels."""
    return float((4 * np.pi * (psf**2).sum()) ** -0.5)


def bell(trial: Trial, plane: np.ndarray, carved: bool) -> Model:
    """`carved` says that the spectrum has a pattern which no PSF has explained."""
    band = usable_band(Spectrum(plane), trial.context.noise, None)
    if len(band) < LEAST_RINGS:
        return trial.choose(
            "no blur", unchanged("Too little of the spectrum rises above the noise.")
        )
    found = detect(band, typical_scene(band.frequency, 2))
    blur = Levy(((found.width, found.beta),)) ** (1 - found.t)
    width = spread(blur.kernel())
    if width < SHARP:
        trial.reject("apex", "The blur that it finds is no more than any sharp picture has.")
        return trial.choose("no blur", unchanged("No blur was found that could be undone safely."))
    psf = (blur**CAUTION).kernel()
    psf = central(psf, tuple(min(r + 3, LONGEST_BELL) for r in enclosing_radii(psf, 0.99)))
    psf = psf * window(psf.shape, 0.25)
    model = with_estimated_psf(psf / psf.sum(), trial.sample, trial.context)
    share, warnings = 1.0, []
    if width < BLURRED:
        share = float(np.interp(width, (SHARP, BLURRED), (0.3, 1)))
        warnings.append(
            "The blur is slight, and may be the scene's own softness, so it was undone only in part."
        )
    if carved or found.risk > GREATEST_RISK:
        share = min(share, 0.3)
        warnings.append(
            "No PSF accounts for the spectrum well, so the image was sharpened only a little."
        )
    model = saying(
        replace(model, state=model.state | {"share": share}),
        warnings=warnings,
        expected_gain=found.expected_gain,
    )
    return trial.choose("apex", model, "a bell-shaped blur, from the spectrum")
