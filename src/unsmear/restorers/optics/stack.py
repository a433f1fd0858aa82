"""The PSF of a stack: its modality, its widths, whether to undo its haze, and its aberration."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.field import Psf
from unsmear.judge.plane import NINE_IN_TEN
from unsmear.judge.ranking import Judge
from unsmear.psf.aberration import Aberration
from unsmear.psf.lens_fit import Expected, Lens
from unsmear.psf.microscope import Modality
from unsmear.restorers.optics.depth import find_aberration
from unsmear.restorers.optics.odds import Haze, Widths, chance, haze_reach
from unsmear.restorers.optics.signs import Signs

# A real lens's widths exceed those of its optics by about these logs, along Z and across, give or take as much again.
# Those of a bead under one of NA 0.85 do by 0.37 and 0.2.
WEAR = np.array([0.18, 0.08])
# Too wide a PSF overshoots, so the one that is undone lies this many standard deviations on the narrow side,
# along Z and across.
CAUTION = np.array([0.0, 0.45])
# Aberration takes several trials to find. Without the optics, they pay only where this many dB are expected.
WORTH_TRIALS = 4.0
# Between these chances of a widefield stack, haze that is left gets a warning.
IN_DOUBT, SURELY = 0.3, 0.8
# From this chance that it is sharp already, a stack of which nothing is known is not deblurred. The losses
# alone would ask for half of it, but such stacks are far rarer in a laboratory than in the simulation.
SHARP = 0.6
# Against these log odds a lens is sharper than the vectorial theory of its optics, and stays scalar; and
# against these it is worn. If it has less than this share of their width, the optics are wrong.
# Bright spots under a vectorial lens give the scalar one up to 11, since the spectrum takes them for soft.
AT_ITS_BEST, WORN, AGREEING = 12.0, 3.0, 0.85
# A stack whose usual voxel has half of the brightest light passes for one that is blurred. It shows as a
# spectrum that is this many times too wide, or that has less than these log odds for a blur.
MOSTLY_GLOW, WIDEST, LEAST_EVIDENCE = np.log(0.5), 2.5, 1.0
_SMOOTH = (
    "The stack has too little fine detail to show its blur, and the specimen's own smooth light may "
    "have passed for one. Give the pixel size and the optics."
)
_MAYBE_HAZE = (
    "The data do not show clearly whether this is a widefield stack, so its haze was left alone. "
    "Give the modality."
)
_HAZE_LEFT = (
    "The haze was left alone, since undoing it was expected to do harm: the stack's light changes "
    "along Z more than a widefield lens allows, or is nearly all glow. To undo it, give the PSF."
)


@dataclass(frozen=True)
class StackFit:
    """`evidence` is the spectrum's log odds for a blur."""

    lens: Lens
    blur: Psf
    evidence: float
    found: dict[str, Any]


def fit_stack(
    start: Lens,
    expected: Expected | None,
    given: bool,
    modality: Modality | None,
    varying: bool | None,
    judge: Judge,
    stack: np.ndarray,
    context: Context,
) -> StackFit | None:
    """None for a sharp stack. `start` is the scalar lens of `given` optics, or else of what is `expected`."""
    signs = Signs.of(stack, judge, context)
    if not (given or modality) and chance("sharp", signs) > SHARP:
        return None
    haze, widths = Haze.of(signs, modality and modality == "widefield"), Widths.of(signs)
    modality = modality or ("widefield" if haze.undone or haze.widefield > SURELY else "confocal")
    theory = replace(start, microscope=replace(start.microscope, modality=modality))
    if expected and given:
        covariance = np.outer(WEAR, WEAR) + expected.covariance / 4
        widths = widths.knowing(theory.perfect.widths * np.exp(WEAR), covariance)
    elif expected:
        widths = widths.knowing(theory.widths, expected.covariance)
    context.step(0.5)
    wanted, aberration = widths.at(-CAUTION), Aberration()
    lens = theory.worn_to(wanted) if given else theory.usual(wanted)
    if given and lens.is_hazy and haze.undone:
        lens = _no_more_than_shown(lens, theory, judge, stack.shape)
    if left := lens.is_hazy and not haze.undone:
        lens = lens.without_haze()
    if given or varying or haze.gain > WORTH_TRIALS:
        # Aberration has widened the blur, so it is sought with a lens that is no wider than it must be.
        bare = Lens(replace(lens.microscope, blur=(0.0, 0.0)), lens.scales)
        aberration = find_aberration(bare, stack, context, varying)
        context.step(0.95)
        if aberration.varies:
            lens = aberration.at(bare)
        elif aberration.at(bare) != bare:
            lens = replace(aberration.at(bare), haze=lens.haze).blurred_to(wanted)
    # A lens that is as good as its optics keeps its short haze: a glow would pass for a longer one.
    if lens.is_hazy and lens.haze:
        lens = replace(lens, haze=lens.haze * haze_reach(lens, stack, context))
    microscope = lens.microscope
    unclear = signs.evidence < LEAST_EVIDENCE or any(signs.widths > WIDEST * widths.at(0))
    smooth = not given and unclear and signs.measures["glow"] > MOSTLY_GLOW
    in_doubt = not haze.undone and IN_DOUBT < haze.widefield <= SURELY
    found: dict[str, Any] = {
        "evidence": signs.evidence,
        "expected_gain": haze.gain,
        "widefield_chance": haze.widefield,
        "haze_pays": haze.pays,
        "haze_undone": haze.undone,
        "haze_reach": lens.haze if lens.is_hazy else None,
        "modality": modality,
        "width_spreads": tuple(widths.spreads.tolist()),
        "psf_width_range": tuple(float(widths.at(side * NINE_IN_TEN)[1]) for side in (-1, 1)),
        "aberration": microscope.aberration,
        "step_over_pixel": microscope.axial / lens.scales[0] * lens.scales[1] / microscope.lateral,
        "warnings": [_SMOOTH] * bool(smooth and theory.is_hazy) + [_MAYBE_HAZE] * in_doubt,
        "notes": [_HAZE_LEFT] * left,
    }
    if not given:  # another channel starts from these
        found["scales"] = theory.with_widths(widths.at(0)).scales
    if aberration.varies:
        found["depths" if aberration.by_depth else "aberrations"] = aberration.ends
    blur = aberration.blur(lens, stack.shape, (context.shape or stack.shape)[0])
    return StackFit(lens, blur, signs.evidence, found)


def _no_more_than_shown(worn: Lens, theory: Lens, judge: Judge, shape: tuple[int, ...]) -> Lens:
    """Known optics leave no room for error on the wide side, so the stack must bear out any wear."""
    if any(worn.widths < AGREEING * theory.widths):
        return worn
    odds = {theory: AT_ITS_BEST, theory.perfect: 0.0, worn: WORN}
    return min(
        odds, key=lambda one: odds[one] + judge.falloff.cost(replace(one, haze=None).psf(shape))
    )
