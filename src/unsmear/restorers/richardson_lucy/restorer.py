"""Richardson-Lucy deconvolution (Richardson 1972; Lucy 1974), accelerated and free of border rings.

Each step scales the estimate by how the data compare with its blurred copy, so it stays above the
background and keeps the flux. Pixels outside the frame are unknowns like any other (Bertero and
Boccacci 2005), and missing pixels are simply not compared.
"""

from dataclasses import astuple, dataclass, replace
from itertools import islice
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField, envelope_of, middle_of
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.regions import busiest_part
from unsmear.measure.scene import grey_step
from unsmear.measure.sky import Sky
from unsmear.numerics.convolution import side_lobe
from unsmear.numerics.parallel import mapped
from unsmear.psf.measure import enclosing_radii, fwhm, influence
from unsmear.psf.prepare import prepare_blur
from unsmear.restorers.richardson_lucy.iteration import smoothed, steps

# Added to data and prediction alike, in noise deviations, so that noise below the background is
# fitted and not clipped (Snyder, Hammoud and White 1993).
PEDESTAL = 4.0
# Sources cut out of a local sky are never negative. With next to no pedestal, flux is exact.
SOURCE_PEDESTAL = 0.01
# On a local sky, broad sources stop here: many are saturated stars, which would turn into rings.
EXTENDED_ITERATIONS = 3
# The noise is taken as at least this share of the image's range.
LEAST_NOISE = 1e-5
MOST_ITERATIONS = 200
# The Wiener back projector is not the blur's adjoint, so a long run of it diverges from the border.
# It gives the run a head start of this many steps. A stack has the most border.
BOOSTED_STEPS = {1: 20, 2: 20, 3: 8}
HELD_OUT = 0.05
# The least error comes at about twice the step where the residual sinks to the noise.
PAST_DISCREPANCY = 2.3
# Pixels of the sample on which the stopping point is chosen.
TRIAL_PIXELS = 2**18


@dataclass(frozen=True)
class RichardsonLucy:
    """Iterative deblurring with a known PSF that never goes below the background.

    For anything that shines on a dark ground. It is quicker than photon and sky, and noisier.

    Parameters
    ----------
    psf
        The point-spread function.
    iterations
        Accelerated steps; n of them do about as much as n²/8 + n plain ones, or more with `boost`.
    background
        The level that the result stays above. "local" follows an uneven sky or nebula, sharpens
        what stands out from it, and leaves the rest as it is.
    boost
        Start with a Wiener back projector, which halves a short run. It is on by default for
        extended scenes, and for stacks when `iterations` is given.
    noise
        Standard deviation of the noise, in the image's units. Larger stops sooner.
    """

    supports: ClassVar = Supports(bytes_per_pixel=72, uses_kind=False)

    psf: np.ndarray | PsfField
    iterations: Annotated[int, Ge(1), Le(10_000)] | None = None
    background: float | Literal["local"] | None = None
    boost: Annotated[bool, Advanced] | None = None
    noise: Annotated[float, Gt(0), Advanced] | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        psf, field, notes = prepare_blur(self.psf, context.shape, sample.ndim)
        boost = self._suits_boost(sample, psf, context) if self.boost is None else self.boost
        boost, widest = boost and field is None, envelope_of(field or psf)
        boosted = BOOSTED_STEPS[sample.ndim] if boost else 0
        state: dict[str, Any] = {"boosted": boost, "boosted_steps": boosted}
        diagnostics: dict[str, Any] = {"notes": notes}
        iterations = self.iterations
        if self.background == "local":
            sky = Sky.fit(
                sample / self._noise(context),
                max(fwhm(widest)),
                max(enclosing_radii(widest, 0.998)),
            )
            state["sky"] = astuple(sky)
            iterations = iterations or _steps_for_stars(widest)
        elif iterations is None:
            iterations, diagnostics["history"] = self._stopping_point(
                sample, field or psf, boosted, context
            )
        state["iterations"] = diagnostics["iterations"] = iterations
        extra = sky.reach if "sky" in state else 0
        worth = iterations + 2 * min(iterations, boosted)
        halo = tuple(reach + extra for reach in influence(widest, worth))
        return Model(psf=psf, halo=halo, state=state, diagnostics=diagnostics, psf_field=field)

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        assert model.blur is not None
        noise = np.float32(self._noise(context))
        total = model.state["iterations"]
        if "sky" in model.state:
            light, pointlike = Sky(*model.state["sky"]).sources(tile / noise)
            pedestal, early_step = SOURCE_PEDESTAL, min(EXTENDED_ITERATIONS, total)
        else:
            light, pedestal, early_step = self._light(tile, context), PEDESTAL, 0
        known = None if context.missing is None else ~context.missing
        # A stored model that gives no count was fitted with every step boosted, or none.
        boosted = model.state.get("boosted_steps", total * model.state.get("boosted", False))
        run = islice(
            steps(light, model.blur, known, pedestal, boosted, None, context.origin), total
        )
        for done, sharp in enumerate(run, 1):
            context.step(done / total)
            if done == early_step:
                early = sharp.copy()
        if early_step:
            sharp = early + pointlike * (sharp - early)
        return mapped(lambda old, before, after: (after - before) * noise + old, tile, light, sharp)

    def adjusted(self, model: Model, sharper: float) -> Model:
        steps = max(round(model.state["iterations"] * 2 ** (sharper / 2)), 1)
        halo = tuple(int(reach * max(2 ** (sharper / 4), 1)) for reach in np.ravel(model.halo))
        found = model.diagnostics | {"iterations": steps}
        return replace(
            model, halo=halo, state=model.state | {"iterations": steps}, diagnostics=found
        )

    def _suits_boost(self, sample: np.ndarray, psf: np.ndarray, context: Context) -> bool:
        if self.background == "local":
            return False
        if sample.ndim == 3:  # after a head start, the search for the stopping point runs too far
            return self.iterations is not None
        return not context.flat_background and side_lobe(psf) < 0.05

    def _noise(self, context: Context) -> float:
        return max(self.noise or context.noise, LEAST_NOISE * context.scale)

    def _light(self, image: np.ndarray, context: Context) -> np.ndarray:
        """What is to be sharpened, in noise deviations. The rest of the image passes through."""
        noise = np.float32(self._noise(context))
        background = context.background if self.background is None else self.background
        floor = np.float32(background)
        return mapped(lambda part: np.maximum((part - floor) / noise, -PEDESTAL), image)

    def _stopping_point(
        self, sample: np.ndarray, blur: Psf, boosted: int, context: Context
    ) -> tuple[int, list[float]]:
        """The number of steps after which more would fit the noise, and the error at each.

        Some pixels are held out, and the run ends when their prediction stops improving. Noise that
        is correlated between pixels fools that test, so the residual's size also sets a limit.
        """
        psf = middle_of(blur)
        part = busiest_part(sample, TRIAL_PIXELS, [4 * r + 16 for r in enclosing_radii(psf, 0.8)])
        light = self._light(sample[part], context)
        known = np.ones(light.shape, bool) if context.missing is None else ~context.missing[part]
        held = known & (np.random.default_rng(0).random(light.shape) < HELD_OUT)
        known &= ~held
        if not held.any() or not known.any():
            return 1, []
        rounding = grey_step(sample) ** 2 / 12 / self._noise(context) ** 2
        variance = max(1.0, rounding)
        # The start must not see the held-out pixels either.
        start = np.where(held, smoothed(light * known, psf) / (smoothed(known, psf) + 1e-6), light)
        history: list[float] = []
        best, limit = 1, MOST_ITERATIONS
        predicted = np.empty_like(light)
        run = steps(start, blur, known, PEDESTAL, boosted, predicted, context.cut(part).origin)
        for done, _ in enumerate(run, 1):
            context.step(done / limit)
            error = (light - predicted) ** 2
            history.append(float(error[held].mean(dtype=np.float64)))
            if history[-1] < 0.9995 * history[best - 1]:
                best = done
            if error[known].mean(dtype=np.float64) < variance:
                limit = min(limit, int(PAST_DISCREPANCY * done))
            if done >= min(limit, 1.2 * best + 5):
                break
        return best, history


def _steps_for_stars(psf: np.ndarray) -> int:
    """Steps that bring a star to under half its width, or as near one pixel as is free of aliasing.

    Bright stars would bear many more, but the small errors of any real PSF would show as rings.
    """
    target = max(0.48 * max(fwhm(psf)), 1.35)
    star = (1e4 * psf / psf.max()).astype(np.float32)
    run = enumerate(islice(steps(star, psf, None, SOURCE_PEDESTAL), 40), 1)
    return next((done for done, sharp in run if max(fwhm(sharp)) <= target), 40)
