"""What `apex` proposes: a bell-shaped blur, to be undone with caution.

It leaves only a faster fall of the spectrum, which a soft scene has too.
"""

from collections.abc import Iterator

import numpy as np

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.windows import window
from unsmear.psf.levy import Levy
from unsmear.psf.likelihood import CARVED, EVIDENCE_PIXELS, LEAST_LENGTH, Evidence
from unsmear.psf.measure import central, enclosing_radii
from unsmear.restorers.carasso.blind import GREATEST_RISK, LEAST_VARIANCE
from unsmear.restorers.carasso.detection import LEAST_RINGS, detect, typical_scene, usable_band
from unsmear.restorers.trial import Trial

# Spreads of a PSF, in pixels: up to the first, any sharp photograph; from the second, a true blur.
SHARP, BLURRED = 0.75, 1.2
# The share of a bell's diffusion time that is undone. Too much costs far more than too little.
CAUTION = 0.85
LONGEST_BELL = 48
# A bell that leaves the spectrum carved is a last resort.
LAST_RESORT = -25.0
# Undoing a bell of this spread must gather the gradients by at least this factor. Undoing any may
# raise the contrast by the last one at the most.
WIDE, MOST_SCATTER, MOST_CONTRAST = 3.0, 0.93, 1.6


def spread(psf: np.ndarray) -> float:
    """The σ of the Gaussian that averages over as many pixels."""
    return float((psf**2).sum() ** (-1 / psf.ndim) / (4 * np.pi) ** 0.5)


def bell_proposals(sample: np.ndarray, context: Context) -> Iterator[Proposal]:
    """For a photograph or a line."""
    plane = sample[busiest_part(sample, EVIDENCE_PIXELS)]
    band = usable_band(Spectrum(plane), context.noise, None)
    if len(band) < LEAST_RINGS or sample.var(dtype=np.float64) < LEAST_VARIANCE * context.noise**2:
        return
    found = detect(band, typical_scene(band.frequency, sample.ndim))
    blur = Levy(((found.width, found.beta),)) ** (1 - found.t)
    width = spread(blur.kernel(sample.ndim))
    if width < SHARP:
        return
    psf = (blur**CAUTION).kernel(sample.ndim)
    psf = central(psf, tuple(min(r + 3, LONGEST_BELL) for r in enclosing_radii(psf, 0.99)))
    share, warnings = 1.0, []
    if width < BLURRED:
        share = float(np.interp(width, (SHARP, BLURRED), (0.3, 1)))
        warnings.append(
            "The blur is slight, and may be the scene's own softness, so it was undone only in part."
        )
    patterned = plane.ndim == 2 and min(plane.shape) >= LEAST_LENGTH
    carved = patterned and Evidence(plane, context.noise).plain > CARVED
    if found.risk > GREATEST_RISK or carved:
        share = min(share, 0.3)
        warnings.append(
            "No PSF accounts for the spectrum well, so the image was sharpened only a little."
        )
    psf = psf * window(psf.shape, 0.25)
    if not warnings and sample.ndim == 2:
        warnings = _doubts(psf / psf.sum(), sample, context)
    yield Proposal(
        psf,
        "a bell-shaped blur, from the spectrum",
        head_start=LAST_RESORT * carved,
        error=1.0,
        share=share,
        diagnostics={"warnings": warnings, "expected_gain": found.expected_gain},
    )


def _doubts(psf: np.ndarray, sample: np.ndarray, context: Context) -> list[str]:
    trial = Trial.of(psf, sample, context, 1.0)
    if trial.contrast > MOST_CONTRAST:
        return [
            f"The contrast rose {trial.contrast:.1f} times, so a pattern of the scene's own may have "
            "passed for a blur. Look for dark fringes, and give the PSF if you have it."
        ]
    if spread(psf) > WIDE and trial.scatter > MOST_SCATTER:
        return [
            "A wide blur was undone, but no edge came out sharper, so the scene may be soft by "
            "nature. Give the PSF if you have it."
        ]
    return []
