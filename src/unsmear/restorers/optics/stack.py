"""The PSF of a stack: its modality, its widths, the reach of its haze and its aberration."""

from dataclasses import dataclass, replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.field import Psf
from unsmear.judge.photons import Photons
from unsmear.judge.ranking import Judge
from unsmear.psf.lens_fit import Expected, Lens, fit_haze, fit_real_lens, fit_widths
from unsmear.psf.microscope import Modality
from unsmear.restorers.optics.depth import Aberration, find_aberration
from unsmear.restorers.optics.modality import FIRMER, MODALITIES, best_lens, is_mostly_glow

# Aberration unsettles the fit of the widths, so one above this share of the optics' agrees with them.
AGREEING = 0.85
NEARBY = Expected(0.1, 0.15)
# Polarisation and its own blur make a real lens as wide as a scalar one whose scales are this much larger.
REAL_OVER_SCALAR = 1.18
# Its haze has no end, which a spectrum hardly shows, so that is followed at least this much further.
REAL_HAZE = 1.5
# Against these log odds a lens is sharper than the vectorial theory of its optics, and stays scalar.
AT_ITS_BEST = 5.0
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
class StackFit:
    """`bounded` is true if the optics were given and the data agree with them."""

    lens: Lens
    blur: Psf
    bounded: bool
    found: dict[str, object]


def fit_stack(
    start: Lens,
    expected: Expected,
    given: bool,
    modality: Modality | None,
    varying: bool | None,
    judge: Judge,
    stack: np.ndarray,
    context: Context,
) -> StackFit:
    """`start` is the lens of the optics if they are `given`, and else a usual one."""
    frame, modalities = context.shape or stack.shape, {modality: 0.0} if modality else MODALITIES
    lens, score, in_doubt = best_lens(
        start, expected, modalities, judge, stack, context.part(0, 0.1)
    )
    context.step(0.15)
    evidence = judge.falloff.cost(np.ones((1, 1, 1))) - score

    def score_of(psf: np.ndarray) -> float:
        context.step()
        return judge.falloff.cost(psf)

    def as_built(fitted: Lens) -> Lens:
        usual = replace(start, microscope=replace(fitted.microscope, vectorial=True))
        usual = usual if given else usual.times(1 / REAL_OVER_SCALAR)
        found = fit_real_lens(usual, fitted, expected.firmer(FIRMER), stack.shape, score_of)
        return replace(found, haze=fitted.haze)

    first, real = lens, lens.is_hazy
    if real and given and lens.scales[-1] < start.scales[-1]:
        theory = replace(lens, microscope=replace(lens.microscope, vectorial=True))
        costs = [
            score_of(one.psf(stack.shape)) for one in (replace(theory, scales=start.scales), lens)
        ]
        real = costs[0] < costs[1] + AT_ITS_BEST or lens.scales[-1] < AGREEING * start.scales[-1]
    lens = as_built(lens) if real else lens
    context.step(0.25)
    # Aberration has widened the fit, so it is sought with a lens that is no wider than it must be.
    trial = lens.times(0.95)
    if given:
        agree = np.greater(lens.scales, AGREEING * np.array(start.scales))
        trial = replace(lens, scales=tuple(np.where(agree, start.scales, lens.scales).tolist()))
    aberration: Aberration = find_aberration(trial, stack, context, varying)
    context.step(0.95)
    if aberration.at(lens) != lens:
        lens = replace(aberration.at(trial if given else lens), haze=1.0)
        if not aberration.varies:  # else the spectrum takes the difference for haze
            lens = fit_haze(lens, stack.shape, frame, score_of)[0]
        if real:
            lens = as_built(lens)
        elif not given:
            lens = fit_widths(lens, NEARBY, stack.shape, score_of)[0]
    # A blind fit errs narrow, which leaves room for more haze. Known optics do not, so the stack must show it.
    if (
        real
        and not aberration.varies
        and (not given or _floor_share(stack, context) > 1 - 1 / REAL_HAZE)
    ):
        lens = replace(lens, haze=max(lens.haze, REAL_HAZE))
    # No lens is sharper than diffraction allows.
    if bounded := given and all(np.greater(lens.scales, 0.93 * np.array(start.scales))):
        lens = replace(lens, scales=tuple(np.maximum(lens.scales, start.scales).tolist()))
    smooth = not given and (
        first.scales[-1] > WIDEST * start.scales[-1]
        or (lens.is_hazy and evidence < LEAST_EVIDENCE and is_mostly_glow(stack, context))
    )
    microscope = lens.microscope
    found: dict[str, object] = {
        "evidence": evidence,
        "aberration": microscope.aberration,
        "step_over_pixel": microscope.axial / lens.scales[0] * lens.scales[1] / microscope.lateral,
        "warnings": [_SMOOTH] * smooth + [_MAYBE_HAZE] * in_doubt,
    }
    if real and not given:  # another channel starts from these, with the scalar lens
        found["scales"] = lens.times(REAL_OVER_SCALAR).scales
    if aberration.varies:
        found["depths" if aberration.by_depth else "aberrations"] = aberration.ends
    return StackFit(lens, aberration.blur(lens, stack.shape, frame[0]), bounded, found)


def _floor_share(stack: np.ndarray, context: Context) -> float:
    """The light in the darkest parts over the mean. Haze from afar lifts even those."""
    darkest, unlit = (Photons.of(context, lowered).floor for lowered in (False, True))
    return (darkest - unlit) / max(float(stack.mean()) - unlit, 1e-30)
