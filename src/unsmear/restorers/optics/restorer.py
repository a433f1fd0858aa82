"""Deblurring with a microscope's theoretical PSF, fitted to the image from what is known of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.field import PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import MICROMETRE
from unsmear.judge.ranking import Judge
from unsmear.measure.kind import is_counted_light
from unsmear.psf.lens_fit import Expected, Lens, fit_haze, fit_widths
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import (
    USUAL_APERTURE,
    USUAL_WAVELENGTH,
    Microscope,
    Modality,
    usual_immersion,
)
from unsmear.restorers.choosing import choose, why_hopeless
from unsmear.restorers.handover import HandsOver
from unsmear.restorers.identity import unchanged
from unsmear.restorers.optics.depth import Aberration, find_aberration
from unsmear.restorers.optics.modality import MODALITIES, best_lens, is_mostly_glow

# The spectrum takes some of the scene's own softness for blur, and too wide a PSF costs far more than
# too narrow a one. So these shares of the fitted widths are proposed, by number of axes.
CAUTION = {2: (0.9, 0.8, 0.68, 0.55), 3: (1.0,)}
# What each narrower one must gain to be taken. With the optics known, the vectorial PSF starts ahead.
STEP_COST, EXACT_START = 3.0, 1.0
# How far the widths are expected to lie from where the fit starts, as logs.
FROM_OPTICS, FROM_SIBLING = Expected(0.1, 0.1), Expected(0.15, 0.15)
# Aberration unsettles the fit of the widths, so one above this share of the optics' agrees with them.
AGREEING = 0.85
NEARBY = Expected(0.1, 0.15)
FROM_VOXELS, FROM_NOTHING = Expected(0.35, 0.25), Expected(0.5, 0.28)
# Pixels in one λ / NA, and a step over a pixel, where a fit with nothing to go on starts.
USUAL_SCALE, USUAL_STEP = 5.5, 3.0
# Fine pixels come with a high aperture, which has this λ / NA in µm. Coarse ones are seldom more
# than twice the Nyquist size.
USUAL_LATERAL, LEAST_SCALE = 0.42, 3.5
# Every microscope blurs, so its PSF starts ahead of "no blur". Another channel is borrowed from if
# it shows its blur by this much more.
ALWAYS_BLURRED, CLEAR = 6.0, 3.0
# Thick bodies tilt a stack's spectrum against any blur, so known optics start further ahead there.
KNOWN_STACK = 15.0
# A blur of these widths, in pixels, looks so like a specimen's own finest detail that it needs these odds.
SLIGHT = (1.4, 1.6, 2.0, 2.01), (8.0, 3.0, 3.0, -1e9)
_UNSURE = (
    "The blur is slight, and may be the specimen's own softness. Give the pixel size or the optics "
    "if the image comes straight from a microscope."
)
# A stack of little but smooth light passes for one that is blurred. It shows as a PSF this many times
# as wide as is usual, or as haze in a glow with less than these log odds in its favour.
WIDEST, LEAST_EVIDENCE = 2.5, 1.0
_SMOOTH = (
    "The stack has too little fine detail to show its blur, and the specimen's own smooth light may "
    "have passed for one. Give the pixel size and the optics."
)
_MAYBE_HAZE = (
    "The data do not show clearly whether this is a widefield stack, so its haze was left alone. "
    "Give the modality."
)


@dataclass(frozen=True)
class Optics(HandsOver):
    """Deblurring with a microscope's PSF, fitted to the image from what is known of the optics.

    Values that a file's metadata give are filled in.

    Parameters
    ----------
    numerical_aperture
        Of the objective.
    wavelength
        Of the emitted light, in nm.
    immersion_index
        Refractive index of the immersion medium. By default air, water or oil, by the aperture.
    sample_index
        Refractive index of the sample. By default that of the immersion.
    depth
        Of the region of interest below the coverslip, in µm.
    confocal
        The same as the modality confocal.
    refine
        Let the fit go far from the optics that are given, if they are in doubt.
    iterations
        Undo the blur with this many steps of richardson-lucy, in place of photon.
    modality
        The kind of microscope.
    pinhole
        Its diameter, in Airy units. By default 1.
    excitation
        The wavelength of the exciting light, in nm.
    varying
        Whether spherical aberration grows through the stack. By default the data decide.
    """

    supports: ClassVar = Supports(dimensions=(2, 3), bytes_per_pixel=80, dyes=True)

    numerical_aperture: Annotated[float, Ge(0.02), Le(1.7)] | None = None
    wavelength: Annotated[float, Ge(100), Le(3000)] | None = None
    immersion_index: Annotated[float, Ge(1), Le(2)] | None = None
    sample_index: Annotated[float, Ge(1), Le(2), Advanced] | None = None
    depth: Annotated[float, Ge(0), Le(1000), Advanced] = 0.0
    confocal: Annotated[bool, Advanced] = False
    refine: Annotated[bool, Advanced] = False
    iterations: Annotated[int, Gt(0), Le(10_000), Advanced] | None = None
    modality: Modality | None = None
    pinhole: Annotated[float, Gt(0), Le(50)] | None = None
    excitation: Annotated[float, Ge(100), Le(3000), Advanced] | None = None
    varying: Annotated[bool, Advanced] | None = None

    def __post_init__(self) -> None:
        if (self.numerical_aperture or 0) >= (self.immersion_index or 9):
            raise ParameterError("numerical_aperture must be below immersion_index.")

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        if reason := why_hopeless(sample, context):
            return unchanged(reason)
        judge = Judge(sample, context, counted=True)
        proposals = list(self._proposals(judge, sample, context.part(0, 0.4)))
        return choose(judge, proposals, sample, context.part(0.4, 1))

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        told = self.numerical_aperture or self._modality
        if told or (not context.sky and is_counted_light(sample, context)):
            yield from self._proposals(Judge(sample, context, counted=True), sample, context)

    def microscope(self) -> Microscope:
        """The microscope that the parameters describe, with usual values for those not given."""
        aperture = self.numerical_aperture or min(USUAL_APERTURE, 0.9 * (self.immersion_index or 2))
        index = self.immersion_index or usual_immersion(aperture)
        return Microscope(
            aperture,
            (self.wavelength or USUAL_WAVELENGTH) / 1000,
            index,
            self.sample_index or index,
            self._modality or "widefield",
            self.pinhole or 1.0,
            self.excitation and self.excitation / 1000,
            self.depth,
        )

    @property
    def _modality(self) -> Modality | None:
        return self.modality or ("confocal" if self.confocal or self.pinhole else None)

    def _proposals(self, judge: Judge, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        given = bool(self.numerical_aperture and context.pixel_size)
        frame = context.shape or sample.shape
        sibling = None if given else _clearest_sibling(context, sample.ndim)
        start, expected = self._start(sample.ndim, context, sibling)
        modalities = MODALITIES[sample.ndim]
        if known := self._modality or (sibling and sample.ndim == 3 and sibling["modality"]):
            modalities = {known: 0.0}
        lens, score, in_doubt = best_lens(start, expected, modalities, judge, sample, context)
        evidence = judge.falloff.cost(np.ones((1,) * sample.ndim)) - score
        aberration = Aberration((self.depth,) * 2, by_depth=True)
        if sample.ndim == 3:
            # Aberration has widened the fit, so it is sought with a lens that is no wider than it must be.
            if given:
                agree = np.greater(lens.scales, AGREEING * np.array(start.scales))
                scales = np.where(agree, start.scales, lens.scales)
                trial = replace(lens, scales=tuple(scales.tolist()))
            else:
                trial = lens.times(0.95)
            aberration = find_aberration(trial, sample, context, self.varying)
            if aberration.at(lens) != lens:
                lens = replace(aberration.at(trial if given else lens), haze=1.0)
                if not aberration.varies:  # else the spectrum takes the difference for haze
                    lens = fit_haze(lens, sample.shape, frame, judge.falloff.cost)[0]
                lens = (
                    lens if given else fit_widths(lens, NEARBY, sample.shape, judge.falloff.cost)[0]
                )
        # No lens is sharper than diffraction allows, so caution ends there if the data agree.
        bounded = given and all(np.greater(lens.scales, 0.93 * np.array(start.scales)))
        facts = self._facts(start, lens, given, context) | {"evidence": evidence}
        if aberration.varies:
            facts["depths" if aberration.by_depth else "aberrations"] = aberration.ends
        solver = {} if self.iterations is None else {"iterations": self.iterations}
        first = lens.times(CAUTION[sample.ndim][0])
        if bounded:
            first = replace(first, scales=tuple(np.maximum(first.scales, start.scales).tolist()))
        shares = np.divide(CAUTION[sample.ndim], CAUTION[sample.ndim][0])
        tries = [(first.times(share), STEP_COST * number) for number, share in enumerate(shares)]
        if sample.ndim == 2:  # a tenth wider, with the wings of a high aperture
            tries.append(
                (
                    replace(first, microscope=replace(first.microscope, vectorial=True)),
                    -EXACT_START * bounded,
                )
            )
        source = "the optics" if given else "a microscope's PSF"
        calibrated = context.unit == MICROMETRE or self.numerical_aperture or self._modality
        smooth = not given and _may_be_smooth_light(start, lens, evidence, sample, context)
        doubts = [_SMOOTH] * smooth + [_MAYBE_HAZE] * in_doubt
        ahead = KNOWN_STACK if bounded and sample.ndim == 3 else ALWAYS_BLURRED
        for one, cost in tries:
            blur = aberration.blur(one, sample.shape, frame[0])
            psf = middle_of(blur)
            unsure = not calibrated and evidence < float(np.interp(max(fwhm(psf)), *SLIGHT))
            found = {"scales": one.scales, "airy_radius": 0.61 * one.scales[-1]}
            yield Proposal(
                psf,
                f"{source}, fitted to the image"
                + f" as {lens.microscope.modality}" * (sample.ndim == 3),
                head_start=ahead - cost,
                solver="richardson-lucy" if solver else "photon",
                settings=solver or {"keep_total": one.is_hazy},
                diagnostics=facts | found | {"warnings": [_UNSURE] * unsure + doubts},
                name="optics",
                psf_field=blur if isinstance(blur, PsfField) else None,
            )

    def _start(
        self, ndim: int, context: Context, sibling: dict[str, Any] | None
    ) -> tuple[Lens, Expected]:
        """Where the fit starts. The scalar PSF has the lighter wings, and so errs narrow."""
        sizes, microscope = context.pixel_size, replace(self.microscope(), vectorial=False)
        scales = np.array([microscope.axial / USUAL_STEP, microscope.lateral])
        if sizes:
            scales = np.array([microscope.axial / sizes[0], microscope.lateral / sizes[-1]])
        expected = FROM_VOXELS if sizes else FROM_NOTHING
        if self.numerical_aperture and sizes:
            expected = expected if self.refine else FROM_OPTICS
        elif sibling:
            colours = self.wavelength and sibling.get("wavelength")
            scales = np.array(sibling["scales"]) / CAUTION[ndim][0]
            scales *= self.wavelength / sibling["wavelength"] if colours else 1
            expected = FROM_SIBLING
        else:
            known = sizes and context.unit == MICROMETRE
            usual = max(USUAL_LATERAL / sizes[-1], LEAST_SCALE) if sizes and known else USUAL_SCALE
            scales *= usual / scales[-1]
        return Lens(microscope, tuple(scales[1 - ndim :].tolist())), expected

    def _facts(self, start: Lens, lens: Lens, given: bool, context: Context) -> dict[str, Any]:
        found, notes = lens.microscope, []
        facts: dict[str, Any] = {"modality": found.modality, "wavelength": self.wavelength}
        if len(lens.scales) == 2:
            facts["aberration"] = found.aberration
            facts["step_over_pixel"] = found.axial / lens.scales[0] * lens.scales[1] / found.lateral
        if given and context.pixel_size:
            step, pixel = found.nyquist
            limits = (step, pixel, pixel)[-len(context.pixel_size) :]
            facts["sampling"] = tuple(np.divide(context.pixel_size, limits).tolist())
            if not self.wavelength:
                notes.append(f"A wavelength of {USUAL_WAVELENGTH:g} nm was assumed.")
            ratio = lens.scales[-1] / start.scales[-1]
            if abs(math.log(ratio)) > math.log(1.4):
                notes.append(
                    f"The image shows a blur {ratio:.1f} times as wide as the optics imply. "
                    "Check the aperture, the pixel size and any binning."
                )
        return facts | {"notes": notes}


def _may_be_smooth_light(
    start: Lens, lens: Lens, evidence: float, sample: np.ndarray, context: Context
) -> bool:
    if sample.ndim == 3 and lens.scales[-1] > WIDEST * start.scales[-1]:
        return True
    return lens.is_hazy and evidence < LEAST_EVIDENCE and is_mostly_glow(sample, context)


def _clearest_sibling(context: Context, ndim: int) -> dict[str, Any] | None:
    """The findings of the channel, among those fitted before, that shows the objective best."""
    clear = [
        found
        for found in context.siblings
        if found.get("evidence", 0) > CLEAR and len(found.get("scales", ())) == ndim - 1
    ]
    return max(clear, key=lambda found: found["evidence"], default=None)
