"""The solver for counted light. `numerics.counts` has its mathematics."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.field import PsfField, envelope_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.judge.error import noise_deviation
from unsmear.judge.photons import FLOOR_REACH, Photons, with_extra_variance
from unsmear.judge.prediction import Prediction
from unsmear.numerics import filters, mottle
from unsmear.numerics.counts import LONGEST_STRETCH, STIFF, Counts
from unsmear.numerics.haze import Course
from unsmear.psf.measure import enclosing_radii, fwhm, influence
from unsmear.psf.prepare import prepare_blur
from unsmear.restorers.identity import is_unchanged, unchanged

# Steps for a compact PSF, for one that spreads most of its light as haze, and for haze on coarser grids.
STEPS, HAZY_STEPS, COARSE_STEPS = 60, 120, 165
# Each of those grids has this share of the weight; and the second, in a model that does not say.
LIGHTER, FORMERLY_LIGHTER = 0.8, 0.4
# Left to settle, the solver draws each spot of a stack together into one voxel. So the scene is made of
# small Gaussian grains (the sieve of Snyder and Miller 1985). Their variance is this share of the square
# of the PSF's FWHM, less the voxel's own, and at most this many square voxels.
GRAIN, COARSEST_GRAIN = 0.02, 0.15
# Grains smooth the scene too, so this share of the weight is left to do.
WEIGHT_WITH_GRAINS = 0.65
# Haze carries a pixel's influence this many times as far as it reaches itself.
HAZE_HALO = 1.75
# In photons. A scanner's dark pixels may have no noise at all.
LEAST_VARIANCE = 1e-3


@dataclass(frozen=True)
class Photon:
    """Deblurring and denoising of counted light with a known PSF.

    The first choice for fluorescence, and for any dim image. Intensities stay quantitative.

    Parameters
    ----------
    psf
        The point-spread function.
    weight
        The price of curvature. Larger is smoother; most images take 0.01 to 0.5, and very dim ones more.
    iterations
        Steps of the solver. If they are given, smooth parts of a plane are not freed of mottle.
    gain
        The camera's counts for each photon.
    offset
        Its count in the dark.
    read_noise
        The standard deviation of that count.
    saturation
        Pixels at or above this value are taken to be at least that bright.
    keep_total
        Scale the result so that the frame keeps its light. Without it, a widefield stack gets
        back the light that the PSF sent beyond its borders.
    """

    supports: ClassVar = Supports(bytes_per_pixel=80, dyes=True)

    psf: np.ndarray | PsfField
    weight: Annotated[float, Gt(0), Le(100)] | None = None
    iterations: Annotated[int, Ge(1), Le(10_000)] | None = None
    gain: Annotated[float, Gt(0), Advanced] | None = None
    offset: Annotated[float, Advanced] | None = None
    read_noise: Annotated[float, Ge(0), Advanced] | None = None
    saturation: Annotated[float, Advanced] | None = None
    keep_total: Annotated[bool, Advanced] = False

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, field, notes = prepare_blur(self.psf, context.shape, sample.ndim)
        if context.unfit:
            return unchanged(context.unfit)
        context = self._with_camera(context)
        # Haze lifts a stack's darkest level above that of the specimen.
        hazy = any(r > 1.5 * w for r, w in zip(enclosing_radii(psf, 0.7), fwhm(psf), strict=True))
        lowered = hazy and sample.ndim == 3 and self.offset is None
        coarse = hazy and sample.ndim == 3 and field is None
        grain = _grain(psf) if sample.ndim == 3 else None
        plane = context.kind == "fluorescence" and sample.ndim == 2
        weight, found = self.weight, dict[str, Any]()
        if weight is None:
            prediction = Prediction(sample, context)
            weighing = prediction.best_weight(field or psf, lowered)
            weight, found["history"] = weighing.weight, weighing.costs
            weight *= WEIGHT_WITH_GRAINS if grain else 1
            found["prediction"] = 2 * min(weighing.costs) / max(prediction.count, 1)
            if sample.ndim < 3 and self.offset is None:
                lowered = prediction.prefers_a_lower_floor(field or psf, weight)
        elif plane and self.offset is None and _is_crowded(sample, context):
            lowered = Prediction(sample, context).prefers_a_lower_floor(field or psf, weight)
        steps = self.iterations or (COARSE_STEPS if coarse else HAZY_STEPS if hazy else STEPS)
        photons, seen = Photons.of(context, lowered), context.detector
        found |= {"weight": weight, "iterations": steps, "gain": photons.gain}
        found |= {"offset": photons.floor, "read_noise": photons.gain * math.sqrt(photons.pedestal)}
        if seen and seen.grain > 1:
            notes.append(
                "Neighbouring pixels share their noise, as after interpolation or denoising."
            )
        state: dict[str, Any] = {
            "weight": weight,
            "steps": steps,
            "stretch": 1.0 if self.iterations else LONGEST_STRETCH,
            "lowered": lowered,
            "coarse": coarse,
            "smooth_start": plane,
            "seen": seen and asdict(seen),
        }
        state |= {"grain": grain, "lighter": LIGHTER} if grain else {}
        reaches = influence(envelope_of(field or psf), steps)
        if coarse:
            reaches = tuple(round(HAZE_HALO * r) for r in enclosing_radii(psf, 0.995))
        least = max(FLOOR_REACH, round(9 * _smoothing(weight)) * plane)
        # Shared noise is measured too roughly to tell it from faint detail.
        if plane and seen and not (seen.colour or self.iterations):
            state["without_mottle"] = found["without_mottle"] = True
            least = max(least, mottle.REACH)
        halo = tuple(max(reach + 8, least) for reach in reaches)
        model = Model(psf, halo, state, found | {"notes": notes}, psf_field=field)
        return self._keeping_total(model, sample, context) if self.keep_total else model

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        assert model.psf is not None
        state, field = model.state, model.psf_field

        def grained(image: np.ndarray) -> np.ndarray:
            return filters.gaussian(image, state["grain"], 3) if "grain" in state else image

        psf = grained(model.psf)
        if "grain" in state:
            model = replace(model, psf=psf, psf_field=field and field.changed(grained))
        if state.get("coarse"):
            photons, context, gain = self._counting(model, context)
            pace = state.get("stretch", 1.0), state.get("lighter", FORMERLY_LIGHTER)
            course = Course(state["weight"], state["steps"], *pace)
            light, ground = photons.through_haze(tile, psf, context, course)
        else:
            counts, ground, gain = self.solved(tile, model, context)
            light = counts.conserved_light()
            del counts  # its memory is needed below
        if state.get("without_mottle"):
            light = self._without_mottle(light, tile, model, context)
        return ground + gain * grained(light)

    def adjusted(self, model: Model, sharper: float) -> Model:
        return replace(model, state=model.state | {"weight": model.state["weight"] / 2**sharper})

    def solved(
        self, tile: np.ndarray, model: Model, context: Context
    ) -> tuple[Counts, np.ndarray, np.float32]:
        """The solver after its last step, the floor under its light, and the counts in a photon."""
        assert model.blur is not None
        photons, context, gain = self._counting(model, context)
        counts, ground = photons.problem(tile, model.blur, context)
        state = model.state
        if state.get("smooth_start"):
            smooth_start(counts, state["weight"])
        counts.run(state["weight"], state["steps"], context.step, state.get("stretch", 1.0))
        return counts, ground, gain

    def _without_mottle(
        self, light: np.ndarray, tile: np.ndarray, model: Model, context: Context
    ) -> np.ndarray:
        photons, context, _ = self._counting(model, context)
        variance = (noise_deviation(tile, context) / photons.gain) ** 2
        if context.extra_variance is not None:
            variance = with_extra_variance(variance, context.extra_variance, photons.gain)
        counts = (tile - photons.floor) / photons.gain
        return mottle.without_mottle(light, counts, np.maximum(variance, LEAST_VARIANCE))

    def _keeping_total(self, model: Model, sample: np.ndarray, context: Context) -> Model:
        ground = Photons.of(context, model.state["lowered"]).ground(sample)
        before, after = (
            (one - ground).sum(dtype=np.float64)
            for one in (sample, self.apply(sample, model, context))
        )
        scale = float(np.clip(before / after, 0.3, 1.5))
        found = model.diagnostics | {"light_scale": scale}
        return replace(model, state=model.state | {"scale": scale}, diagnostics=found)

    def _counting(self, model: Model, context: Context) -> tuple[Photons, Context, np.float32]:
        if context.detector is None and model.state["seen"]:
            context = replace(context, detector=Detector(**model.state["seen"]))
        context = self._with_camera(context)
        photons = Photons.of(context, model.state["lowered"])
        return photons, context, np.float32(photons.gain * model.state.get("scale", 1))

    def _with_camera(self, context: Context) -> Context:
        """`context`, with what the user knows of the camera in place of what was measured."""
        if self.saturation is not None:
            context = replace(context, saturation=self.saturation)
        if self.gain is None and self.offset is None and self.read_noise is None:
            return context
        seen = context.detector or Detector(0.0, context.background, context.noise**2)
        gain = self.gain or seen.gain
        dark = seen.dark if self.offset is None else self.offset
        variance = max(seen.dark_variance + gain * (dark - seen.dark), 0)
        if self.read_noise is not None:
            variance = (
                self.read_noise**2 if self.offset is not None else max(variance, self.read_noise**2)
            )
        return replace(
            context,
            detector=replace(seen, gain=gain, dark=dark, dark_variance=variance, stated=False),
        )


def smooth_start(counts: Counts, weight: float) -> None:
    """A large weight makes the solver too stiff to take out broad noise, so it starts without that."""
    if weight > STIFF:
        counts.smooth(_smoothing(weight))


def _is_crowded(sample: np.ndarray, context: Context) -> bool:
    """Whether most of it lies clearly above its darkest level, which may then be the specimen's own."""
    photons = Photons.of(context, False)
    return bool(np.mean(sample > photons.floor + 2 * photons.gain * photons.pedestal**0.5) > 0.5)


def _grain(psf: np.ndarray) -> list[float]:
    """The σ along each axis of a Gaussian whose three middle samples have the grains' variance."""
    variances = np.clip(GRAIN * (np.square(fwhm(psf)) - 1), 1e-6, COARSEST_GRAIN)
    return ((2 * np.log(2 / variances - 2)) ** -0.5).tolist()


def _smoothing(weight: float) -> float:
    return float(1.5 * np.clip((weight / STIFF) ** 0.6 - 1, 0, 16) ** 0.5)
