"""The `sky` restorer. docs/sky.md describes it (after Hook and Lucy 1994; Magain et al. 1998)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.errors import ParameterError
from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.parts import Parts
from unsmear.core.restorer import Supports
from unsmear.measure.detector import measure_detector
from unsmear.measure.points import FWHM_PER_SIGMA
from unsmear.measure.regions import busiest_part
from unsmear.measure.spots import width_as_a_spot
from unsmear.psf.prepare import prepare_blur
from unsmear.psf.resample import resampled
from unsmear.psf.stars import loops
from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.field import LEAST_TOLERANCE, UNDERSAMPLED, StarField, with_noise
from unsmear.psf.stars.fitting import fit_star_psf
from unsmear.psf.stars.profile import Profile, refined
from unsmear.restorers.identity import is_unchanged, unchanged
from unsmear.restorers.photon import Photon
from unsmear.restorers.sky.separation import Separation

STEPS = 40
TRIAL_PIXELS = 384**2
# Extended light that is mispredicted by this many times the noise's variance would turn to blotches,
# so it is tried with these shares of the PSF's width.
UNEXPLAINED, NARROWER = 2.0, (0.7, 0.5)
CAUTION = 0.75
# Noise that resampling has smoothed is predicted best by the least weight, which would draw worms.
LEAST_WEIGHT = 0.08
# The square of the FWHM that gathering over a pixel adds.
PIXEL = 0.46
# Drawn any narrower, a star's centroid would be pulled towards its pixel's middle by over 0.02.
LEAST_WIDTH = 0.95
# If the stars are this much wider or narrower than the PSF, it is not theirs.
MISMATCH = 1.2

_TOO_WIDE = (
    "The extended light holds finer detail, or darker holes, than this PSF allows, so only part of "
    "the blur was undone. The sources may be clumps and not stars; give the PSF if it is known."
)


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
    fine
        The PSF with six samples to a pixel, each gathered over a whole one. By default the stars show it.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=140, dyes=True)

    psf: np.ndarray | PsfField
    width: Annotated[float, Ge(0.7), Le(100)] | None = None
    weight: Annotated[float, Gt(0), Le(100)] | None = None
    stars_only: bool = False
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    fine: Annotated[np.ndarray, Advanced] | None = None

    def __post_init__(self) -> None:
        shape = (91, 91) if self.fine is None else self.fine.shape
        if shape != (shape[0],) * 2 or shape[0] % 12 != 7 or shape[0] < 91:
            raise ParameterError(
                "fine must be a square of 12 r + 7 samples, for a radius r of 7 pixels or more."
            )

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, field, notes = prepare_blur(self.psf, context.shape, sample.ndim)
        if context.unfit:
            return unchanged(context.unfit)
        blur, context = field or psf, with_noise(context)
        state = _learn_stars(blur, self.fine, sample, context)
        profile, part = Profile.of(blur, state["fine"]), busiest_part(sample, TRIAL_PIXELS)
        apart = _separated(sample[part], blur, state, context.cut(part))
        state["noise"] = _noise_between_stars(apart, context)
        context.step(0.6)
        width = self.width or _usual_width(float(profile.widths.min()))
        found: dict[str, Any] = {"star_width": width}
        halo = Catalogue.reach(float(profile.widths.max())) + profile.tables.shape[-1] // 2
        if not (self.stars_only or profile.widths.max() < UNDERSAMPLED):
            state["narrowed"], inner = self._extended(
                blur, apart.rest, _with_own_noise(state, apart.context)
            )
            weight = self.weight or max(inner.state["weight"], LEAST_WEIGHT)
            state["extended"] = inner.state | {"weight": weight}
            found = inner.diagnostics | found | {"weight": weight}
            halo, notes = max(halo, *np.ravel(inner.halo).tolist()), notes + found["notes"]
        elif not self.stars_only:
            notes.append("The image is undersampled, so only its stars were sharpened.")
        found |= {"notes": notes, "warnings": [_TOO_WIDE] * (state.get("narrowed", 1) < 1)}
        return Model(psf, halo, state | {"shared": {"width": width}}, found, psf_field=field)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        parts = self.parts(tile, model, context)
        return parts.points + parts.extended

    def parts(self, tile: np.ndarray, model: Model, context: Context) -> Parts:
        assert model.blur is not None
        apart = _separated(tile, model.blur, model.state, with_noise(context))
        if "extended" in model.state:
            blur = _narrowed(model.blur, model.state["narrowed"])
            varying = blur if isinstance(blur, PsfField) else None
            inner = Model(middle_of(blur), state=model.state["extended"], psf_field=varying)
            counts, ground, gain = self._photon(blur).solved(apart.rest, inner, apart.context)
            extended = ground + gain * counts.conserved_light(apart.trust)
            residual = apart.rest - ground - gain * counts.prediction
        else:
            residual = apart.rest - apart.surroundings()
            extended = apart.rest - (1 - apart.trust) * residual
        stars, points = apart.table(residual), np.zeros(tile.shape, np.float32)
        sharp = math.sqrt(max(model.state["shared"]["width"] ** 2 - PIXEL, 0.01))
        loops.draw(points, stars, sharp / FWHM_PER_SIGMA)
        extended = extended + apart.untouched
        extended[apart.rays] = (tile - points)[apart.rays]
        return Parts(points, extended, stars)

    def adjusted(self, model: Model, sharper: float) -> Model:
        state = model.state | {"shared": {"width": model.state["shared"]["width"] / 1.15**sharper}}
        if "extended" in state:
            state["extended"] = state["extended"] | {
                "weight": state["extended"]["weight"] / 2**sharper
            }
        return replace(model, state=state)

    def _extended(self, blur: Psf, rest: np.ndarray, context: Context) -> tuple[float, Model]:
        """The share of the PSF's width that the extended light bears being undone, and its model."""
        best = 1.0, self._photon(blur).fit(rest, context)
        for share in NARROWER:
            least = best[1].diagnostics.get("prediction", 0)
            if least < UNEXPLAINED:
                break
            trial = self._photon(_narrowed(blur, share)).fit(rest, context)
            if trial.diagnostics["prediction"] > 0.85 * least:
                break
            best = share, trial
        return (CAUTION * best[0], best[1]) if best[0] < 1 else best

    def _photon(self, blur: Psf) -> Photon:
        return Photon(blur, self.weight, self.iterations or STEPS)


def _narrowed(blur: Psf, share: float) -> Psf:
    def narrow(psf: np.ndarray) -> np.ndarray:
        return resampled(psf, (share, share))

    return (
        blur if share == 1 else blur.changed(narrow) if isinstance(blur, PsfField) else narrow(blur)
    )


def _usual_width(width: float) -> float:
    """Half of `width`, or as near to that as keeps the centroids. Finer stars have lost theirs."""
    sharp = math.sqrt(max(width**2 - 0.65, 0.1))
    least = min(LEAST_WIDTH, sharp * float(np.clip(0.6 * sharp, 0.4, 0.75)))
    return max(width / 2, math.sqrt(least**2 + PIXEL))


def _learn_stars(
    blur: Psf, fine: np.ndarray | None, sample: np.ndarray, context: Context
) -> dict[str, Any]:
    """The state that tells stars from other things."""
    state: dict[str, Any] = {"fine": fine, "tolerance": LEAST_TOLERANCE, "fat": None, "noise": None}
    seen = StarField.of(sample, context, isinstance(blur, PsfField))
    if seen is None or not seen.are_stars(replace(context, sky=True, unit="")):
        return state
    state |= {"tolerance": seen.tolerance, "fat": seen.fat_level(context)}
    if isinstance(blur, PsfField) or fine is not None:
        return state
    suits = 1 / MISMATCH < seen.width / width_as_a_spot(blur) < MISMATCH
    if not (suits or seen.are_stars(replace(context, sky=False))):
        return state
    # The pixels of an undersampled PSF say too little of what lies between them.
    found = fit_star_psf(seen, refined(blur) if suits and seen.width > UNDERSAMPLED else None)
    return state | {"fine": found and found.fine}


def _with_own_noise(state: dict[str, Any], context: Context) -> Context:
    assert context.detector is not None
    if not (state["noise"] and context.noise):
        return context
    gain, variance, grain = state["noise"]
    gain = context.detector.gain if context.detector.stated else gain * context.noise
    seen = Detector(gain, context.detector.dark, variance * context.noise**2, grain)
    return replace(context, detector=seen)


def _separated(image: np.ndarray, blur: Psf, state: dict[str, Any], context: Context) -> Separation:
    context = _with_own_noise(state, context)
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
