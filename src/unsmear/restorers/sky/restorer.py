"""The `sky` restorer. docs/sky.md describes it (after Hook and Lucy 1994; Magain et al. 1998)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.parts import Parts
from unsmear.core.restorer import Supports
from unsmear.measure.detector import measure_detector
from unsmear.measure.points import FWHM_PER_SIGMA
from unsmear.measure.spots import width_as_a_spot
from unsmear.psf.measure import is_negligible
from unsmear.psf.prepare import prepare_blur
from unsmear.psf.stars import loops
from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.field import LEAST_TOLERANCE, StarField, with_noise
from unsmear.psf.stars.fitting import fit_star_psf
from unsmear.psf.stars.profile import Profile, refined
from unsmear.restorers.identity import is_unchanged, unchanged
from unsmear.restorers.photon import Photon
from unsmear.restorers.sky.separation import Separation

STEPS = 50
# The square of the FWHM that gathering over a pixel adds.
PIXEL = 0.46
# Drawn any narrower, a star's centroid would be pulled towards its pixel's middle by over 0.02.
LEAST_WIDTH = 0.95
# If the stars are this much wider or narrower than the PSF, it is not theirs.
MISMATCH = 1.2


@dataclass(frozen=True)
class Sky:
    """Deblurring of stars and of what lies behind them, with a known PSF. Photometry is kept.

    Stars are fitted as points, and drawn narrower. The rest is deblurred and denoised as by photon.

    Parameters
    ----------
    psf
        The point-spread function.
    width
        The FWHM, in pixels, to restore the stars to. By default, half of what they have.
    weight
        The price of curvature in the extended light. Larger is smoother.
    stars_only
        Leave the extended light, and the sky's noise, as they are.
    iterations
        Steps of the solver for the extended light.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=140, dyes=True)

    psf: np.ndarray | PsfField
    width: Annotated[float, Ge(0.7), Le(100)] | None = None
    weight: Annotated[float, Gt(0), Le(100)] | None = None
    stars_only: bool = False
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, field, notes = prepare_blur(self.psf, context.shape, sample.ndim)
        if context.unfit:
            return unchanged(context.unfit)
        blur, context = field or psf, with_noise(context)
        state, warnings = _learn_stars(blur, sample, context)
        profile = Profile.of(blur, state["fine"])
        state["noise"] = _noise_between_stars(_separated(sample, blur, state, context), context)
        apart = _separated(sample, blur, state, context)
        context.step(0.6)
        width = self.width or _usual_width(float(profile.widths.min()))
        found: dict[str, Any] = {"star_width": width, "stars_found": len(apart.stars)}
        halo = Catalogue.reach(float(profile.widths.max())) + profile.tables.shape[-1] // 2
        if not (self.stars_only or is_negligible(psf)):
            inner = self._photon(blur).fit(apart.rest, apart.context)
            state["extended"], found = inner.state, inner.diagnostics | found
            halo, notes = max(halo, *np.ravel(inner.halo).tolist()), notes + found["notes"]
        found |= {"notes": notes, "warnings": warnings}
        return Model(psf, halo, state | {"shared": {"width": width}}, found, psf_field=field)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        parts = self.parts(tile, model, context)
        return parts.points + parts.extended

    def parts(self, tile: np.ndarray, model: Model, context: Context) -> Parts:
        assert model.blur is not None
        apart = _separated(tile, model.blur, model.state, with_noise(context))
        extended, residual = apart.rest, None
        if "extended" in model.state:
            inner = replace(model, state=model.state["extended"])
            counts, ground, gain = self._photon(model.blur).solved(apart.rest, inner, apart.context)
            extended = ground + gain * counts.conserved_light(apart.trust)
            residual = apart.rest - ground - gain * counts.prediction
        stars, points = apart.table(residual), np.zeros(tile.shape, np.float32)
        sharp = math.sqrt(max(model.state["shared"]["width"] ** 2 - PIXEL, 0.01))
        loops.draw(points, stars, sharp / FWHM_PER_SIGMA)
        extended = extended + apart.untouched
        extended[apart.rays] = (tile - points)[apart.rays]
        return Parts(points, extended, stars)

    def _photon(self, blur: Psf) -> Photon:
        return Photon(blur, self.weight, self.iterations or STEPS)


def _usual_width(width: float) -> float:
    """Half of `width`, or as near to that as keeps the centroids. Finer stars have lost theirs."""
    sharp = math.sqrt(max(width**2 - 0.65, 0.1))
    least = min(LEAST_WIDTH, sharp * float(np.clip(0.6 * sharp, 0.4, 0.75)))
    return max(width / 2, math.sqrt(least**2 + PIXEL))


def _learn_stars(
    blur: Psf, sample: np.ndarray, context: Context
) -> tuple[dict[str, Any], list[str]]:
    """The state that tells stars from other things, and any warning."""
    state: dict[str, Any] = {"fine": None, "tolerance": LEAST_TOLERANCE, "fat": None, "noise": None}
    constant = not isinstance(blur, PsfField)
    seen = StarField.of(sample, context, not constant)
    if seen is None or not seen.are_stars(replace(context, sky=True, unit="")):
        return state, []
    state |= {"tolerance": seen.tolerance, "fat": seen.fat_level(context)}
    if not constant:
        return state, []
    ratio = seen.width / width_as_a_spot(middle_of(blur))
    suits = 1 / MISMATCH < ratio < MISMATCH
    if not (suits or seen.are_stars(replace(context, sky=False))):
        return state, []
    found = fit_star_psf(
        seen.patches, seen.trend, seen.tolerance, refined(middle_of(blur)) if suits else None
    )
    warning = f"The stars are {ratio:.1f} times as wide as the PSF. Check its pixel size, or try auto with no PSF."
    return state | {"fine": found and found.fine}, [warning] * (ratio < 1 / MISMATCH)


def _separated(image: np.ndarray, blur: Psf, state: dict[str, Any], context: Context) -> Separation:
    assert context.detector is not None
    if state["noise"] and context.noise:
        gain, variance, grain = state["noise"]
        gain = context.detector.gain if context.detector.stated else gain * context.noise
        seen = Detector(gain, context.detector.dark, variance * context.noise**2, grain)
        context = replace(context, detector=seen)
    ceiling = np.inf if context.saturation is None else context.saturation
    if state["fat"]:
        ceiling = min(ceiling, context.background + state["fat"] * context.scale)
    return Separation(image, context, Profile.of(blur, state["fine"]), state["tolerance"], ceiling)


def _noise_between_stars(apart: Separation, context: Context) -> tuple[float, float, int] | None:
    """The detector, in units of the image's typical noise. Sharp stars pass for noise in a survey."""
    assert context.detector is not None
    surveyed, hidden = (
        context.detector,
        (apart.trust < 0.7) | (np.abs(apart.untouched) > context.noise),
    )
    seen = measure_detector(apart.rest, hidden | apart.context.missing, surveyed.dark)
    if seen is None or not context.noise:
        return None
    # Without bright extended light, only the stars show the gain. It cannot exceed that of a sky
    # which is all photons, unless there is an offset.
    gain = seen.gain or min(surveyed.gain, 3 * seen.dark_variance / max(seen.dark, 1e-30))
    return gain / context.noise, seen.dark_variance / context.noise**2, seen.grain
