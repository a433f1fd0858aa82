"""BEAK: detect a class G blur, given the gross spectrum of a similar sharp image (section 7)."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Gt, Le

from unsmear.core.errors import InputError, ParameterError
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.holes import fill_holes
from unsmear.psf.levy import Levy
from unsmear.restorers.carasso.blind import BlindSlowEvolution
from unsmear.restorers.carasso.detection import Band, Detection, detect, typical_scene
from unsmear.restorers.carasso.trace import Trace


@dataclass(frozen=True)
class Beak(BlindSlowEvolution):
    """Blind deblurring of a round, bell-shaped blur, helped by a sharp image (Carasso 2001).

    The reference should show a similar subject at the same magnification; its size and brightness
    do not matter. With neither a reference nor a and b, a typical photograph stands in.

    Parameters
    ----------
    reference
        A sharp image of a similar subject.
    a
        In place of a reference: its log spectrum is about -a ξ^b, as on a 512 grid. Near 3.
    b
        The exponent that goes with a. Near 0.16.
    """

    reference: np.ndarray | None = None
    a: Annotated[float, Gt(0), Le(30)] | None = None
    b: Annotated[float, Gt(0), Le(1)] | None = None

    def __post_init__(self) -> None:
        if (self.a is None) != (self.b is None) or (self.a and self.reference is not None):
            raise ParameterError("beak takes either a reference, or both a and b.")

    def detect(self, plane: Spectrum, band: Band) -> tuple[Levy, Detection | None, dict[str, Any]]:
        if self.a is not None and self.b is not None:
            trace = Trace.of(plane.image).up_to(band.frequency[-1])
            return trace.blur(-self.a * trace.xi**self.b), None, {"a": self.a, "b": self.b}
        ndim = len(plane.shape)
        diagnostics: dict[str, Any] = {}
        if self.reference is None:
            found = detect(band, typical_scene(band.frequency, ndim))
            diagnostics["notes"] = ["No reference was given, so a typical photograph stood in."]
        else:
            reference = _grey(self.reference, ndim)
            found = detect(band, _log_power(reference, ndim, band), from_reference=True)
            # The window of a periodogram smears a steep spectrum. A reference that is blurred
            # alike suffers the same bias, which then cancels.
            for _ in range(2):
                exponent = (2 * np.pi * found.width * band.frequency) ** (2 * found.beta)
                alike = Levy(((found.width, found.beta),)).blur(reference, ndim)
                found = detect(band, _log_power(alike, ndim, band) + 2 * exponent, True)
            if reference.sum() > 0:
                diagnostics["a"], diagnostics["b"] = Trace.of(reference).gross_behaviour()
        return Levy(((found.width, found.beta),)), found, diagnostics


def _log_power(image: np.ndarray, ndim: int, band: Band) -> np.ndarray:
    rings = Spectrum(image, ndim).rings()
    return np.interp(np.log(band.frequency), np.log(rings.frequency), np.log(rings.power))


def _grey(reference: np.ndarray, ndim: int) -> np.ndarray:
    reference = np.asarray(reference, np.float64).squeeze()
    if reference.ndim > ndim and reference.shape[-1] in (3, 4):
        reference = reference[..., :3].mean(axis=-1)
    reference = fill_holes(reference, ~np.isfinite(reference))
    if reference.ndim < ndim or min(reference.shape[-ndim:]) < 16 or np.ptp(reference) == 0:
        raise InputError(
            f"The reference must have {ndim} axes of at least 16 pixels, and not be blank; "
            f"it has shape {reference.shape}."
        )
    return reference
