"""What BEAK and APEX share: detect a class G blur, check the assumptions, and hand over to SECB."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.measure.spectrum import Spectrum
from unsmear.psf.levy import Levy
from unsmear.restorers.carasso.class_w import class_w_problems
from unsmear.restorers.carasso.detection import (
    LEAST_RINGS,
    Band,
    Detection,
    detect,
    typical_scene,
    usable_band,
)
from unsmear.restorers.carasso.secb import SlowEvolution
from unsmear.restorers.identity import unchanged

# An image that varies less than this many times its noise is mostly noise.
LEAST_VARIANCE = 2.0
# Below this expected ISNR, in dB, the image is better left alone.
LEAST_GAIN = 0.1
# Above this chance of making the image worse, the result is called doubtful.
GREATEST_RISK = 0.2


@dataclass(frozen=True, kw_only=True)
class BlindSlowEvolution(SlowEvolution):
    """The fit of `beak` and `apex`, which differ in what stands in for the sharp spectrum.

    Parameters
    ----------
    omega
        End of the fitting interval, where the signal meets the noise, in cycles per 512 pixels.
    """

    omega: Annotated[float, Gt(0), Le(256), Advanced] | None = None

    def detect(self, plane: Spectrum, band: Band) -> tuple[Levy, Detection | None, dict[str, Any]]:
        """The blur within the last two axes, its weighing if there was one, and diagnostics."""
        raise NotImplementedError

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        spectrum = Spectrum(sample)
        plane = Spectrum(sample, 2) if sample.ndim == 3 else spectrum
        noise = self.noise or context.noise
        band = usable_band(plane, noise, self.omega and self.omega / 512)
        if len(band) < LEAST_RINGS or sample.var(dtype=np.float64) < LEAST_VARIANCE * noise**2:
            return unchanged("Too little of the spectrum rises above the noise to detect a blur.")
        context.step(0.2)
        blur, detection, diagnostics = self.detect(plane, band)
        context.step(0.6)
        warnings = class_w_problems(plane, band.frequency[-1])
        diagnostics |= {"omega": 512 * float(band.frequency[-1]), "class_w": not warnings}
        if detection is not None:
            diagnostics |= {"expected_gain": detection.expected_gain, "risk": detection.risk}
            if detection.expected_gain < LEAST_GAIN and self.t is None:
                return unchanged("The spectrum shows no blur worth undoing.", diagnostics)
            if detection.risk > GREATEST_RISK:
                warnings.append("The scene's own spectrum may have been mistaken for blur.")
        if sample.ndim == 3:
            blur = _with_depth(blur, sample, noise)
            warnings.append("A Lévy PSF is only a rough model of the blur between planes.")
        stop = detection.t if detection else 0.0
        return self.solve_levy(blur, spectrum, context, diagnostics | {"warnings": warnings}, stop)


def _with_depth(blur: Levy, stack: np.ndarray, noise: float) -> Levy:
    """`blur`, stretched along Z to the width that the spectrum of the stack's columns shows."""
    ((width, beta),) = blur.terms
    band = usable_band(Spectrum(np.moveaxis(stack, 0, -1), 1), noise, None)
    if len(band) < LEAST_RINGS or width == 0:
        return replace(blur, stretch=(0.0, 1.0, 1.0))
    depth = detect(band, typical_scene(band.frequency, 1), betas=np.array([beta])).width
    return replace(blur, stretch=(depth / width, 1.0, 1.0))
