"""Fit `photon` to what is left when the stars are out, with as much of the PSF as that light bears."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.core.model import Model
from unsmear.judge.prediction import Prediction
from unsmear.psf.resample import resampled
from unsmear.restorers.photon import Photon

# Light that is mispredicted by this many times the noise's variance would turn to blotches, so it is
# tried with these shares of the PSF's width.
UNEXPLAINED, NARROWER = 2.0, (0.7, 0.5)
CAUTION = 0.75
# A PSF that is a little too wide digs holes in the sky. One of these shares of it is taken instead
# if, with no holes, its error is within the last factor of that.
SLIGHTLY_NARROWER, AS_GOOD = (0.85, 0.75), 1.1
# Noise that resampling has smoothed is predicted best by the least weight, which would draw worms
# between the stars.
LEAST_WEIGHT = 0.08
# Of a hidden pixel that is missed by normal noise alone: half the median of χ² for one degree.
MEDIAN_COST = 0.2275
# The sky's level is taken under a Gaussian of this σ, in pixels.
BROAD = 8.0

_TOO_WIDE = (
    "The extended light holds finer detail, or darker holes, than this PSF allows, so only part of "
    "the blur was undone. The sources may be clumps and not stars; give the PSF if it is known."
)
_HOLES = "The whole PSF would have left dark rings, so {:.0%} of its width was undone in the extended light."


@dataclass(frozen=True)
class Extended:
    """The `share` of the PSF's width to undo, `photon`'s model, and what to tell the user."""

    share: float
    model: Model
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def smooth_enough(self, whole: Psf, rest: np.ndarray, context: Context) -> "Extended":
        """With the least weight that is safe between stars, and more if the noise was underrated.

        A stack's filters can raise the noise at the very scale that is restored, where the survey
        does not look. Hidden pixels show that. Their median leaves out what stars and cores add.
        """
        state = self.model.state
        weight = max(state["weight"], LEAST_WEIGHT)
        costs = Prediction(rest, context).costs(
            narrowed(whole, self.share), weight, state["lowered"]
        )
        noisier = np.median(costs) / MEDIAN_COST if costs.size else 1
        weight *= float(np.clip(noisier, 1, UNEXPLAINED))
        return replace(self, model=replace(self.model, state=state | {"weight": weight}))

    def restored(
        self, whole: Psf, rest: np.ndarray, context: Context, trust: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The light, and what it leaves of `rest`. It owns the share `trust` of that."""
        blur = narrowed(whole, self.share)
        varying = blur if isinstance(blur, PsfField) else None
        model = Model(middle_of(blur), state=self.model.state, psf_field=varying)
        counts, ground, gain = Photon(blur).solved(rest, model, context)
        residual = rest - ground - gain * counts.prediction
        return ground + gain * counts.conserved_light(trust), residual

    def roughens(self, whole: Psf, rest: np.ndarray, context: Context) -> bool:
        """Whether the quieter half of the sky would scatter more than it did."""
        level = ndimage.gaussian_filter(rest, BROAD)
        quiet = level <= np.median(level)
        before, after = ((x - level)[quiet] for x in (rest, self.restored(whole, rest, context)[0]))
        return bool(after.std() > before.std())


def fit_extended(photon: Photon, rest: np.ndarray, context: Context, starless: bool) -> Extended:
    """Only in a `starless` frame may the PSF be a little too wide with no cause for doubt."""
    best = Extended(1.0, photon.fit(rest, context))
    if (
        starless
        and best.model.state["lowered"]
        and (mended := _without_holes(photon, best, rest, context))
    ):
        return mended
    for share in NARROWER:
        least = best.model.diagnostics.get("prediction", 0)
        if least < UNEXPLAINED:
            break
        trial = replace(photon, psf=narrowed(photon.psf, share)).fit(rest, context)
        if trial.diagnostics["prediction"] > 0.85 * least:
            break
        best = Extended(share, trial)
    return Extended(CAUTION * best.share, best.model, [_TOO_WIDE]) if best.share < 1 else best


def narrowed(blur: Psf, share: float) -> Psf:
    def narrow(psf: np.ndarray) -> np.ndarray:
        return resampled(psf, (share, share))

    return (
        blur if share == 1 else blur.changed(narrow) if isinstance(blur, PsfField) else narrow(blur)
    )


def _without_holes(
    photon: Photon, whole: Extended, rest: np.ndarray, context: Context
) -> Extended | None:
    """A dark lane needs light below the frame's darkest level under any PSF. A ring does not."""
    prediction, state = Prediction(rest, context), whole.model.state
    as_good = AS_GOOD * prediction.cost(photon.psf, state["weight"], True)
    for share in SLIGHTLY_NARROWER:
        # A stamp has few pixels to hide, so the last try may be two deviations worse by chance.
        chance = (2 * prediction.count) ** 0.5 * (share == SLIGHTLY_NARROWER[-1])
        allowed = min(as_good, UNEXPLAINED * (prediction.count / 2 + chance))
        if prediction.cost(narrowed(photon.psf, share), state["weight"], False) < allowed:
            model = replace(whole.model, state=state | {"lowered": False})
            return Extended(share, model, notes=[_HOLES.format(share)])
    return None
