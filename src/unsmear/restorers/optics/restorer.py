"""Deblurring with a microscope's theoretical PSF, fitted to the image from what is known of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.field import PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.optics_names import check_aperture
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import MICROMETRE
from unsmear.judge.plane import Blurs, Plane
from unsmear.judge.ranking import Judge
from unsmear.psf.lens_fit import Expected, Lens
from unsmear.psf.measure import PIXEL_WIDTH
from unsmear.psf.microscope import (
    USUAL_APERTURE,
    USUAL_WAVELENGTH,
    Microscope,
    Modality,
    usual_immersion,
)
from unsmear.psf.plane import CORE, with_halo
from unsmear.restorers.choosing import choose, why_hopeless
from unsmear.restorers.handover import HandsOver
from unsmear.restorers.identity import unchanged
from unsmear.restorers.optics.plane import choice, weight_for
from unsmear.restorers.optics.stack import fit_stack

# How far the widths are expected to lie from where the fit starts, as logs.
FROM_OPTICS, FROM_SIBLING = Expected(0.1, 0.1), Expected(0.15, 0.15)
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
# A plane gets the PSF of its optics if that has this share of the fitted width. Its wings then count as
# this much halo.
AS_THEORY, WINGS = 0.9, 0.4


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
        check_aperture(self.numerical_aperture, self.immersion_index)

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        if reason := why_hopeless(sample, context):
            return unchanged(reason)
        judge = Judge(sample, context, counted=True)
        proposals = list(self._proposals(judge, sample, context.part(0, 0.4)))
        return choose(judge, proposals, sample, context.part(0.4, 1))

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if context.kind == "fluorescence" or self.numerical_aperture or self._modality:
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

    @property
    def _is_sted(self) -> bool:
        return self.modality == "sted"

    def _proposals(self, judge: Judge, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        # A STED spot's width depends on the dye and the laser's power, so the optics only start the fit.
        given = bool(self.numerical_aperture and context.pixel_size) and not self._is_sted
        sibling = None if given else _clearest_sibling(context, sample.ndim)
        start, expected = self._start(sample.ndim, context, sibling)
        reason = ("the optics" if given else "a microscope's PSF") + ", fitted to the image"
        if sample.ndim == 3:
            modality = self._modality or (sibling["modality"] if sibling else None)
            known = None if expected == FROM_NOTHING else expected
            fit = fit_stack(start, known, given, modality, self.varying, judge, sample, context)
            if fit is None:
                return
            lens, blur, found = fit.lens, fit.blur, fit.found
            # The PSF is chosen for what it gains, and stands where the spectrum's own choice would.
            ahead = judge.score(middle_of(blur)) - judge.score(np.ones((1, 1, 1)))
            ahead += max(fit.evidence, 0) + ALWAYS_BLURRED
            # Aberration changes how much of each depth's light the PSF's frame holds.
            settings: dict[str, Any] = {"keep_total": lens.is_hazy and isinstance(blur, PsfField)}
            reason += f" as {found['modality']}"
        else:
            plane = Plane(sample, judge.falloff, context)
            lens, halo, blurs = self._of_plane(plane, start, expected, given)
            if not lens.width:
                return
            blur = with_halo(lens.psf(sample.shape), lens.width, halo)
            found = {"evidence": plane.evidence, "halo": halo}
            found["modality"] = self._modality or ("confocal", "widefield")[blurs.widefield > 0.5]
            found["psf_width_range"] = tuple(math.hypot(w, PIXEL_WIDTH) for w in blurs.range)
            settings = {"weight": weight_for(plane, blur, sample, context)}
            # The PSF is chosen for what it gains, and stands where the spectrum's own choice would.
            nothing = judge.score(np.ones((1, 1)))
            ahead = judge.score(blur) - nothing + max(plane.evidence, 0) + ALWAYS_BLURRED
        solver = {} if self.iterations is None else {"iterations": self.iterations}
        facts = self._facts(start, lens, given, context)
        yield Proposal(
            middle_of(blur),
            reason,
            head_start=ahead,
            solver="richardson-lucy" if solver else "photon",
            settings=solver or settings,
            diagnostics=facts | found | {"notes": facts["notes"] + found.get("notes", [])},
            name="optics",
            psf_field=blur if isinstance(blur, PsfField) else None,
        )

    def _of_plane(
        self, plane: Plane, start: Lens, expected: Expected, given: bool
    ) -> tuple[Lens, float, Blurs]:
        """The lens, its halo, and the PSFs that may be true. The optics' own serves if the image agrees."""
        theory = replace(start, microscope=replace(start.microscope, vectorial=given))
        widefield = self._modality and self._modality == "widefield"
        blurs, (width, halo) = plane.blurs, choice(plane, widefield)
        # Where the plane shows its own blur clearly, only the optics have anything to add.
        if given or (expected != FROM_NOTHING and plane.evidence <= 2 * CLEAR):
            blurs = blurs.knowing(theory.width, expected.spread)
            # A pixel size alone only guesses at the lens, which is no ground for a wider PSF.
            width *= min(blurs.width / plane.blurs.width, 1 if expected == FROM_VOXELS else np.inf)
        # Under coarse pixels, what looks like a blur is the specimen's own softness.
        coarse = theory.width < 1 and plane.evidence < KNOWN_STACK
        if given and (coarse or AS_THEORY * width < theory.width < blurs.range[1]):
            # The vectorial PSF has wings of its own.
            return theory, max(halo - WINGS, 0.0), blurs
        return Lens.of_width(CORE, width), halo, blurs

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
            expected = expected if self.refine or self._is_sted else FROM_OPTICS
        elif sibling:
            colours = self.wavelength and sibling.get("wavelength")
            scales = np.array(sibling["scales"] if ndim == 3 else [sibling["airy_radius"] / 0.61])
            scales *= self.wavelength / sibling["wavelength"] if colours else 1
            expected = FROM_SIBLING
        else:
            known = sizes and context.unit == MICROMETRE
            usual = max(USUAL_LATERAL / sizes[-1], LEAST_SCALE) if sizes and known else USUAL_SCALE
            scales *= usual / scales[-1]
            if self._is_sted and not known:  # its pixels are as much finer as its spot is
                scales[-1] *= math.sqrt(1 + microscope.depletion)
        return Lens(microscope, tuple(scales[1 - ndim :].tolist())), expected

    def _facts(self, start: Lens, lens: Lens, given: bool, context: Context) -> dict[str, Any]:
        found, notes = lens.microscope, []
        facts: dict[str, Any] = {"modality": found.modality, "wavelength": self.wavelength}
        facts |= {
            "scales": lens.scales,
            "airy_radius": 0.61
            * (lens.scales[-1] if len(lens.scales) == 2 else lens.width / 0.514),
        }
        if given and context.pixel_size:
            step, pixel = (found if len(lens.scales) == 2 else start.microscope).nyquist
            limits = (step, pixel, pixel)[-len(context.pixel_size) :]
            facts["sampling"] = tuple(np.divide(context.pixel_size, limits).tolist())
            if not self.wavelength:
                notes.append(f"An emission of {USUAL_WAVELENGTH:g} nm was assumed.")
            ratio = lens.width / start.width
            if abs(math.log(ratio)) > math.log(1.4):
                notes.append(
                    f"The image shows a blur {ratio:.1f} times as wide as the optics imply. "
                    "Check the NA, the pixel size and any binning."
                )
        return facts | {"notes": notes}


def _clearest_sibling(context: Context, ndim: int) -> dict[str, Any] | None:
    """The findings of the channel, among those fitted before, that shows the objective best."""
    clear = [
        found
        for found in context.siblings
        if found.get("evidence", 0) > CLEAR and len(found.get("scales", ())) == ndim - 1
    ]
    return max(clear, key=lambda found: found["evidence"], default=None)
