"""The `auto` restorer. docs/methods/auto.md describes how it chooses."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core import parameters
from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField
from unsmear.core.kind import Kind
from unsmear.core.model import Model
from unsmear.core.optics_names import check_aperture
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.judge.ranking import NO_BLUR, Judge
from unsmear.measure.kind import likeliest, looks
from unsmear.psf.microscope import Modality
from unsmear.psf.prepare import prepare_blur
from unsmear.restorers.auto.gathering import gather
from unsmear.restorers.choosing import choose, solve, why_hopeless
from unsmear.restorers.clearing import cleared, with_clearing
from unsmear.restorers.handover import HandsOver, saying
from unsmear.restorers.identity import is_unchanged, unchanged

DECONVOLVED = (
    "The image has been deconvolved already, and a second pass would only add artefacts. Restore "
    "the raw image. To go on with this one, give its PSF, or name a method such as optics."
)


@dataclass(frozen=True)
class Auto(HandsOver):
    """Let every method propose a PSF, take the one that the data prefer, and undo it.

    Parameters
    ----------
    psf
        The point-spread function, if it is known.
    numerical_aperture
        Of a microscope's objective. With it and the pixel size, the fit starts from the optics.
    wavelength
        Of the emitted light, in nm.
    immersion_index
        Refractive index of the immersion medium.
    confocal
        The same as the modality confocal.
    modality
        The kind of microscope.
    pinhole
        Its diameter, in Airy units.
    excitation
        The wavelength of the exciting light, in nm.
    sample_index
        Refractive index of the sample.
    varying
        Whether the PSF changes across the frame or with depth. By default the data decide.
    width
        For the sky: the FWHM, in pixels, to restore the stars to.
    exclude
        Stars or beads not to use for the PSF, as y1, x1, y2, x2 and so on.
    extended
        For the sky: how much of the extended light's restoration to keep, from 0 to 1.
    seeing
        For a sky with too few stars: the PSF's FWHM, in arcseconds if the file gives the pixel
        scale, or else in pixels.
    aperture
        For a planet: the telescope's diameter, in mm. No detail is drawn beyond its cut-off.
    pixel_scale
        Arcseconds to a pixel, for that cut-off. By default the file's.
    clear
        For a single widefield plane: how much of the light from out of focus to take away, from 0
        to 1. Intensities are then no longer totals.
    """

    supports: ClassVar = Supports(bytes_per_pixel=180, dyes=True)

    psf: np.ndarray | PsfField | None = None
    numerical_aperture: Annotated[float, Ge(0.02), Le(1.7), Advanced] | None = None
    wavelength: Annotated[float, Ge(100), Le(3000), Advanced] | None = None
    immersion_index: Annotated[float, Ge(1), Le(2), Advanced] | None = None
    confocal: Annotated[bool, Advanced] = False
    modality: Annotated[Modality, Advanced] | None = None
    pinhole: Annotated[float, Gt(0), Le(50), Advanced] | None = None
    excitation: Annotated[float, Ge(100), Le(3000), Advanced] | None = None
    sample_index: Annotated[float, Ge(1), Le(2), Advanced] | None = None
    varying: Annotated[bool, Advanced] | None = None
    width: Annotated[float, Ge(0.7), Le(100), Advanced] | None = None
    exclude: Annotated[tuple[float, ...] | None, Advanced] = None
    extended: Annotated[float, Ge(0), Le(1), Advanced] | None = None
    seeing: Annotated[float, Gt(0), Le(1000), Advanced] | None = None
    aperture: Annotated[float, Ge(5), Le(50_000), Advanced] | None = None
    pixel_scale: Annotated[float, Ge(0.001), Le(1000), Advanced] | None = None
    clear: Annotated[float, Ge(0), Le(1)] = 0.0

    def __post_init__(self) -> None:
        check_aperture(self.numerical_aperture, self.immersion_index)

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        return with_clearing(self._fit(sample, context), self.clear, sample, context, self.apply)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        return cleared(super().apply(tile, model, context), model, context)

    def _fit(self, sample: np.ndarray, context: Context) -> Model:
        if context.missing is not None and self.psf is None and not context.missing.all():
            # Padding has been filled in smoothly, which would pass for the scene's own spectrum.
            known = ndimage.find_objects((~context.missing).astype(np.int8))[0]
            sample, context = sample[known], context.cut(known)
        if not context.shape:  # called without the pipeline, so no survey has decided the kind
            context = replace(context, kind=self._kind(sample, context))
        judge, reason = Judge(sample, context), context.unfit
        if self.psf is None:
            reason = why_hopeless(sample, context) or (DECONVOLVED if context.deconvolved else None)
        if reason:
            return unchanged(
                reason, {"candidates": [{"name": NO_BLUR, "chosen": True, "why": reason}]}
            )
        if self.psf is not None:
            return self._with_given(self.psf, judge, sample, context)
        proposals, notes = gather(parameters.settings(self), sample, context.part(0, 0.5))
        return saying(
            choose(judge, proposals, sample, context.part(0.5, 1), **self._for_solvers), notes=notes
        )

    @property
    def _for_solvers(self) -> dict[str, Any]:
        names = ("width", "extended", "aperture", "pixel_scale", "wavelength")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _kind(self, sample: np.ndarray, context: Context) -> Kind:
        optics = self.numerical_aperture or self.modality or self.confocal or self.pinhole
        if context.kind != "other":
            return context.kind
        return (
            "fluorescence"
            if optics or sample.ndim == 3
            else likeliest([looks(sample, context.scale, context.detector)])[0]
        )

    def _with_given(self, given: Psf, judge: Judge, sample: np.ndarray, context: Context) -> Model:
        """The user's PSF is used whatever the judge thinks of it. The verdict then says that."""
        psf, field, notes = prepare_blur(given, context.shape, sample.ndim)
        model = solve(
            Proposal(psf, psf_field=field), judge.counted, sample, context, **self._for_solvers
        )
        if is_unchanged(model):
            return model
        name, reason = model.diagnostics["solver"], "the PSF that was given"
        listed = [{"name": name, "chosen": True, "why": reason}]
        return saying(model, chosen=name, reason=reason, candidates=listed, notes=notes)
