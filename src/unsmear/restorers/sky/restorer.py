"""The `sky` restorer. docs/sky.md describes it (after Hook and Lucy 1994; Magain et al. 1998)."""

import math
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.errors import ParameterError
from unsmear.core.field import Psf, PsfField
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.parts import Parts
from unsmear.core.restorer import Supports
from unsmear.measure.detector import measure_detector
from unsmear.measure.points import FWHM_PER_SIGMA
from unsmear.measure.regions import busiest_part
from unsmear.measure.spots import width_as_a_spot
from unsmear.numerics.robust import scatter
from unsmear.psf.prepare import prepare_blur
from unsmear.psf.stars import loops
from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.field import LEAST_TOLERANCE, UNDERSAMPLED, StarField, uncrowded, with_noise
from unsmear.psf.stars.fitting import fit_star_psf
from unsmear.psf.stars.profile import Profile, refined
from unsmear.restorers.identity import is_unchanged, unchanged
from unsmear.restorers.photon import Photon
from unsmear.restorers.sky import crowd
from unsmear.restorers.sky.extended import Extended, fit_extended
from unsmear.restorers.sky.separation import Separation

# Enough for what lies between stars. A frame with none is `photon`'s alone, and gets all of its steps.
STEPS = 40
TRIAL_PIXELS = 384**2
# The square of the FWHM that gathering over a pixel adds.
PIXEL = 0.46
# Drawn narrower than this, in pixels, a star passes for a hot pixel. One that is nearly that narrow
# already keeps the last share of its width.
LEAST_WIDTH, LEAST_SHARE = 1.7, 0.8
# If the stars are this much wider or narrower than the PSF, it is not theirs.
MISMATCH = 1.2
# A frame with this many compact sources has stars among them.
FEW_SOURCES = 20
# Undersampled stars are crowded if this share of them cannot be fitted.
CROWDED = 0.33
# A plate's grain is measured in blocks of this length.
GRAIN_BLOCK = 32

_NOT_LINEAR = (
    "Bright stars are not recorded in proportion, so only the fainter ones were sharpened. The sky "
    "is as it was."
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
        The FWHM, in pixels, to restore the stars to. By default half of what they have, but no less
        than 1.7, or than 0.8 of their own if that is less.
    weight
        The price of curvature in the extended light. Larger is smoother.
    stars_only
        Leave the extended light, and the sky's noise, as they are.
    iterations
        Steps of the solver for the extended light.
    fine
        The PSF with six samples to a pixel, each gathered over a whole one. By default the stars show it.
    extended
        How much of the extended light's restoration to keep, from 0 to 1. Stars follow width alone.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=140, dyes=True)

    psf: np.ndarray | PsfField
    width: Annotated[float, Ge(0.7), Le(100)] | None = None
    weight: Annotated[float, Gt(0), Le(100)] | None = None
    stars_only: bool = False
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] | None = None
    fine: Annotated[np.ndarray, Advanced] | None = None
    extended: Annotated[float, Ge(0), Le(1)] = 1.0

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
        alone = uncrowded(context, float(profile.widths.max()))
        apart = _separated(sample[part], blur, state, alone.cut(part))
        state["noise"] = _noise_between_stars(apart, alone, float(profile.widths.max()))
        context.step(0.6)
        width = self.width or _usual_width(float(profile.widths.min()))
        found: dict[str, Any] = {"star_width": width}
        halo = Catalogue.reach(float(profile.widths.max())) + profile.tables.shape[-1] // 2
        amount, starless = 0 if self.stars_only else self.extended, state["vetting"] == "strict"
        inner, found["notes"] = None, notes
        if amount and not starless and profile.widths.max() < UNDERSAMPLED:
            notes.append("The image is undersampled, so only its stars were sharpened.")
            if apart.unfitted > CROWDED or (
                alone is not context and crowd.fills(sample[part], context)
            ):
                state["crowd"], halo = float(profile.widths.min()), max(halo, crowd.REACH)
                notes.append(
                    "They are too crowded to be fitted one by one, and were narrowed together."
                )
        elif amount:
            photon = Photon(blur, self.weight, self.iterations or (None if starless else STEPS))
            inner, warnings = self._extended(photon, apart, state)
            notes += (
                [_NOT_LINEAR] if inner is None else inner.model.diagnostics["notes"] + inner.notes
            )
            found["warnings"] = warnings
            if inner is None and state["noise"]:  # a plate, whose grain would pass for a misfit
                gain, variance, length = state["noise"]
                grain = _grain(apart.rest, float(profile.widths.max())) / alone.noise**2
                state["noise"] = gain, max(variance, grain), length
        if inner is not None:
            state |= {"extended": inner.model.state, "narrowed": inner.share, "amount": amount}
            said = {"weight": inner.model.state["weight"]}
            found, halo = (
                inner.model.diagnostics | found | said,
                max(halo, *np.ravel(inner.model.halo).tolist()),
            )
        return Model(psf, halo, state | {"shared": {"width": width}}, found, psf_field=field)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        parts = self.parts(tile, model, context)
        return parts.points + parts.extended

    def parts(self, tile: np.ndarray, model: Model, context: Context) -> Parts:
        assert model.blur is not None
        apart = _separated(tile, model.blur, model.state, with_noise(context))
        amount = model.state.get("amount", "extended" in model.state)
        if amount:
            inner = Extended(model.state["narrowed"], Model(state=model.state["extended"]))
            extended, residual = inner.restored(model.blur, apart.rest, apart.context, apart.trust)
        else:
            extended, residual = apart.unsharpened()
        if 0 < amount < 1:
            extended = amount * extended + (1 - amount) * apart.unsharpened()[0]
        stars, points = apart.table(residual), np.zeros(tile.shape, np.float32)
        sharp = math.sqrt(max(model.state["shared"]["width"] ** 2 - PIXEL, 0.01))
        loops.draw(points, stars, sharp / FWHM_PER_SIGMA)
        extended = extended + apart.untouched
        if "crowd" in model.state:
            extended = (
                crowd.narrowed_crowd(tile, model.state["crowd"], model.state["shared"]["width"])
                - points
            )
        extended[apart.rays] = (tile - points)[apart.rays]
        return Parts(points, extended, stars)

    def adjusted(self, model: Model, sharper: float) -> Model:
        state = model.state | {"shared": {"width": model.state["shared"]["width"] / 1.15**sharper}}
        if "extended" in state:
            state["extended"] = state["extended"] | {
                "weight": state["extended"]["weight"] / 2**sharper
            }
        return replace(model, state=state)

    def _extended(
        self, photon: Photon, apart: Separation, state: dict[str, Any]
    ) -> tuple[Extended | None, list[str]]:
        """The fit and its warnings. No fit if the light is not linear, and would come out rougher."""
        if not state.get("linear", True):
            return None, []
        context = _with_own_noise(state, apart.context)
        starless = state["vetting"] == "strict"
        inner = fit_extended(photon, apart.rest, context, starless)
        if not (starless or self.weight):
            inner = inner.smooth_enough(photon.psf, apart.rest, context)
        if state["fat"] and (inner.warnings or inner.roughens(photon.psf, apart.rest, context)):
            return None, inner.warnings
        return inner, inner.warnings


def _usual_width(width: float) -> float:
    return max(width / 2, min(LEAST_WIDTH, LEAST_SHARE * width))


def _learn_stars(
    blur: Psf, fine: np.ndarray | None, sample: np.ndarray, context: Context
) -> dict[str, Any]:
    """The state that tells stars from other things."""
    state: dict[str, Any] = {"fine": fine, "tolerance": LEAST_TOLERANCE, "fat": None, "noise": None}
    seen = StarField.of(sample, context, isinstance(blur, PsfField))
    # Where no stars vouch for the PSF, a compact source is more likely a galaxy or a knot.
    few = fine is None and (seen is None or len(seen.spots) < FEW_SOURCES)
    state["vetting"] = "strict" if few else "usual"
    if seen is None or not seen.are_stars(replace(context, sky=True, unit="")):
        return state
    state |= {"tolerance": seen.tolerance, "fat": seen.fat_level(context), "linear": seen.linear}
    if isinstance(blur, PsfField) or fine is not None:
        return state | {"vetting": "usual"}
    suits = 1 / MISMATCH < seen.width / width_as_a_spot(blur) < MISMATCH
    if not (suits or seen.are_stars(replace(context, sky=False))):
        return state
    # The pixels of an undersampled PSF say too little of what lies between them.
    found = fit_star_psf(seen, refined(blur) if suits and seen.width > UNDERSAMPLED else None)
    return state | {"fine": found and found.fine, "vetting": "usual"}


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
    profile, vetting = Profile.of(blur, state["fine"]), state.get("vetting")
    return Separation(image, context, profile, state["tolerance"], ceiling, vetting)


def _noise_between_stars(
    apart: Separation, context: Context, width: float
) -> tuple[float, float, int] | None:
    """The detector, in units of the image's typical noise. Sharp stars pass for noise in a survey."""
    assert context.detector is not None
    surveyed, hidden = (
        context.detector,
        (apart.trust < 0.7) | (np.abs(apart.untouched) > context.noise),
    )
    seen = measure_detector(apart.rest, hidden | apart.context.missing, surveyed.dark)
    if seen is None or not context.noise:
        return None
    seen = uncrowded(replace(context, detector=seen), width).detector or seen
    # Without bright extended light, only the stars show the gain. It cannot exceed that of a sky
    # which is all photons, unless there is an offset.
    gain = seen.gain or min(surveyed.gain, 3 * seen.dark_variance / max(seen.dark, 1e-30))
    return gain / context.noise, seen.dark_variance / context.noise**2, seen.grain


def _grain(rest: np.ndarray, width: float) -> float:
    """The variance of white noise that would hide a star as well as a plate's grain does."""
    sigma = width / FWHM_PER_SIGMA
    detail = ndimage.gaussian_filter(rest, sigma) - ndimage.gaussian_filter(rest, 2 * sigma)
    size = min(GRAIN_BLOCK, *rest.shape)
    blocks = np.lib.stride_tricks.sliding_window_view(detail, (size, size))[::size, ::size]
    # The quieter blocks have no nebula in them. The divisor is the sum of the filter's squares.
    quiet = np.quantile([scatter(block) for row in blocks for block in row], 0.2)
    return float(quiet**2 / (0.45 / (4 * np.pi * sigma**2)))
