"""Blind deconvolution by dispersion minimisation (Vural and Sethares, Digital Signal Processing)."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass
from itertools import islice
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced, check_odd
from unsmear.core.proposal import PROVEN, Proposal
from unsmear.core.restorer import Supports
from unsmear.measure.regions import busiest_part
from unsmear.numerics.fir import spike
from unsmear.psf.fitting import fit_psf
from unsmear.psf.measure import influence
from unsmear.restorers.cma.decisions import BOX_STEPS, Equaliser, Training, within_levels
from unsmear.restorers.cma.dispersion import batch_descent, dispersion, pixel_descent
from unsmear.restorers.cma.levels import MOST_LEVELS, Levels, drift
from unsmear.restorers.cma.proposing import psf_of_few_levels
from unsmear.restorers.identity import is_unchanged, unchanged

MOST_PATCHES = 2**16
BOX_ROUNDS = 12
# Limits of the drift: the levels can be trusted; there is no sign of any.
CLEAR, NO_LEVELS = 0.05, 0.085
# Below this fault, rounding already gives the exact image.
EXACT = 0.02
# Two levels explain the data if, blurred again, they match it to this share of their step.
GREATEST_MISFIT = 0.025


@dataclass(frozen=True)
class Cma:
    """Blind deblurring of an image with few, evenly spaced grey levels (Vural and Sethares).

    For text, codes, masks and other two-level to 16-level images, with little noise.

    Parameters
    ----------
    levels
        The number of grey levels in the sharp image.
    filter_size
        Length of the inverse filter along each axis; odd.
    finish
        Go on from the least dispersion by deciding each pixel's level. Off is the paper's method.
    update
        "batch" uses all pixels at each step; "pixel" is the paper's update, one pixel at a time.
    iterations
        Batch steps, or passes over the pixels.
    step
        The step size μ of the "pixel" update.
    """

    supports: ClassVar = Supports(dimensions=(1, 2))

    levels: Annotated[int, Ge(2), Le(MOST_LEVELS)] | None = None
    filter_size: Annotated[int, Ge(3), Le(15)] = 5
    finish: bool = True
    update: Annotated[Literal["batch", "pixel"], Advanced] = "batch"
    iterations: Annotated[int, Ge(1), Le(10_000), Advanced] = 40
    step: Annotated[float, Gt(0), Advanced] | None = None

    def __post_init__(self) -> None:
        check_odd("filter_size", self.filter_size)

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        if np.ptp(sample) == 0 or min(sample.shape) < 4 * self.filter_size:
            return unchanged("The image is too small or too flat to fit a filter to.")
        shape = (self.filter_size,) * sample.ndim
        sample = sample[busiest_part(sample, MOST_PATCHES)].astype(np.float64)
        training = Training(sample, self.filter_size)
        taps, history = self._least_dispersion(training, spike(shape).ravel(), context.part(0, 0.4))
        best = training.judge(taps, self.levels)
        if self.finish:
            best = self._decide(training, best, shape, context)
        levels, sharp = best.levels, training.output(best.taps)
        psf = fit_psf(levels.nearest(sharp) if self.finish else sharp, sample, self.filter_size + 2)
        stray, boxed = drift(sharp, levels), False
        if self.finish and self.levels in (None, 2) and best.fault > EXACT:
            two_levels, its_psf, its_levels, misfit = _two_level_fit(
                sample, self.filter_size, context
            )
            boxed = misfit < min(GREATEST_MISFIT, 2 * best.fault)
            if boxed:
                sharp, psf, levels, stray = two_levels, its_psf, its_levels, misfit
        found: dict[str, Any] = {"levels": levels.count, "drift": stray, "history": history}
        if found["drift"] > NO_LEVELS and self.finish and self.levels is None:
            return unchanged(_NO_LEVELS, found)
        state = {
            "inverse_filter": best.taps.reshape(shape),
            "levels": astuple(levels),
            "clarity": levels.clarity(sharp) if self.finish and found["drift"] < CLEAR else None,
            "box": boxed,
        }
        halo = influence(psf, BOX_STEPS) if boxed else self.filter_size // 2
        return Model(
            psf, halo, state, found | {"warnings": [_NO_LEVELS] * (found["drift"] >= CLEAR)}
        )

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if sample.ndim == 2 and (found := psf_of_few_levels(self, sample, context, CLEAR)):
            yield Proposal(found[0], f"{found[1]} grey levels", PROVEN, solver="cma")

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        levels = Levels(*model.state["levels"])
        if model.state["box"]:
            assert model.psf is not None
            sharp = within_levels(tile, model.psf, levels, context.missing, context.step)
        else:
            sharp = ndimage.convolve(tile, model.state["inverse_filter"])
        clarity = model.state["clarity"]
        return sharp if clarity is None else levels.expected(sharp, clarity).astype(np.float32)

    def _least_dispersion(
        self, training: Training, taps: np.ndarray, context: Context
    ) -> tuple[np.ndarray, list[float]]:
        if self.update == "batch":
            run = batch_descent(training.patches, taps)
        else:
            run = pixel_descent(training.patches, taps, self.levels or 2, self.step)
        history = [dispersion(training.patches @ taps)]
        for taps in islice(run, self.iterations):
            context.step(len(history) / self.iterations)
            history.append(dispersion(training.patches @ taps))
        if len(history) == 1 and self.step:
            raise ParameterError(f"The update diverges with step={self.step:g}; make it smaller.")
        return taps, history

    def _decide(
        self, training: Training, found: Equaliser, shape: tuple[int, ...], context: Context
    ) -> Equaliser:
        """The clearest filter that decisions lead to.

        The cost assumes independent pixels. A picture's large regions can pull its minimum far off,
        so plain sharpening filters are tried as starts too.
        """
        delta = spike(shape)
        edge = delta - ndimage.gaussian_filter(delta, 1.0, mode="constant")
        edge -= delta * edge.sum()
        plain = [
            (delta + amount * edge).ravel() for amount in (0, 0.7, 1.4, 2, 2.7, 3.5, 4.5, 6, 8)
        ]
        starts = sorted((training.judge(t, self.levels) for t in plain), key=lambda e: e.fault)
        improved = []
        for start in (found, *starts[:3]):
            improved += [start, training.improve(start, self.levels, context.step)]
            if drift(training.output(improved[-1].taps), improved[-1].levels) < CLEAR / 2:
                break
        return min(improved, key=lambda equaliser: equaliser.fault)


_NO_LEVELS = (
    "No clear grey levels emerge: the image has continuous tones, or too much blur or noise for "
    "this method. Try auto."
)


def _two_level_fit(
    sample: np.ndarray, psf_size: int, context: Context
) -> tuple[np.ndarray, np.ndarray, Levels, float]:
    """Decide, fit the PSF, deconvolve between two levels, and repeat while the misfit falls.

    Two tight bounds restore what no filter can. With more levels they are too loose to help. The
    PSF is held symmetric, or the image could wander sideways.
    """
    low, high = np.quantile(sample, [0.002, 0.998])
    levels, misfit = Levels(2, low, (high - low) or 1.0), np.inf
    estimate = sample + 2 * (sample - ndimage.gaussian_filter(sample, 1.0))
    for _ in range(BOX_ROUNDS):
        psf = fit_psf(levels.nearest(estimate), sample, psf_size, symmetric=True)
        mixed = ndimage.convolve(levels.index(estimate), psf)
        if np.ptp(mixed) == 0:
            break
        levels = levels.through(mixed, sample)
        previous, misfit = misfit, float(np.std((sample - levels.lowest) / levels.step - mixed))
        estimate = within_levels(sample, psf, levels, None, context.step)
        if misfit > 0.97 * previous:
            break
    return estimate, psf, levels, misfit
