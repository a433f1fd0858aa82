"""The `auto` restorer. docs/methods/auto.md describes how it chooses."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.points import shines_in_points
from unsmear.restorers.auto import scenes
from unsmear.restorers.auto.photographs import any_blur
from unsmear.restorers.auto.trial import Trial
from unsmear.restorers.handover import HandsOver, hand_over
from unsmear.restorers.identity import unchanged
from unsmear.restorers.optics import Optics


@dataclass(frozen=True)
class Auto(HandsOver):
    """Look at the image, choose the method, and do less where the evidence is weak.

    Parameters
    ----------
    psf
        The point-spread function, if it is known.
    numerical_aperture
        Of a microscope's objective. With it and the pixel size, the PSF comes from the optics.
    wavelength
        Of the emitted light, in nm.
    immersion_index
        Refractive index of the immersion medium.
    confocal
        The microscope is confocal.
    """

    supports: ClassVar = Supports(bytes_per_pixel=180)

    psf: np.ndarray | None = None
    numerical_aperture: Annotated[float, Ge(0.02), Le(1.7), Advanced] | None = None
    wavelength: Annotated[float, Ge(100), Le(3000), Advanced] | None = None
    immersion_index: Annotated[float, Ge(1), Le(2), Advanced] | None = None
    confocal: Annotated[bool, Advanced] = False

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        trial = Trial(sample, context)
        if self.psf is not None:
            return self._known_psf(trial)
        optics = Optics(
            self.numerical_aperture, self.wavelength, self.immersion_index, confocal=self.confocal
        )
        if self.numerical_aperture and context.pixel_size and sample.ndim > 1:
            return trial.choose("optics", optics.fit(sample, context), "PSF from the optics")
        if min(sample.shape) < 8 or np.ptp(sample) == 0:
            return trial.choose(
                "no blur", unchanged("The image is too small or too flat to show a blur.")
            )
        if sample.ndim == 3:
            model = scenes.beads(trial) or scenes.widefield(trial, optics)
        elif sample.ndim == 2:
            model = (
                scenes.stars(trial)
                or scenes.few_levels(trial)
                or scenes.lone_object(trial)
                or any_blur(trial)
            )
        else:
            model = None
        return model or scenes.bell_by_spectrum(trial)

    def _known_psf(self, trial: Trial) -> Model:
        sample, context = trial.sample, trial.context
        settings: dict[str, object] = {"psf": self.psf}
        if sample.ndim == 3 or (context.flat_background and shines_in_points(sample)):
            name, reason = "richardson-lucy", "light on a dark ground"
        elif sample.ndim == 2 and shines_in_points(sample):
            name, reason, settings["background"] = (
                "richardson-lucy",
                "stars on an uneven sky",
                "local",
            )
        else:
            name, reason = "tv", "an extended scene"
        return trial.choose(name, hand_over(name, sample, context, **settings), reason)
