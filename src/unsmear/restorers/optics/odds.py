"""What a stack's signs imply: its true widths, its modality, and how much haze it pays to undo.

Haze that is undone where there is none loses about twice the dB that it gains where there is. So the
odds are fitted to the gains of simulated stacks, and not only to their modality.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from unsmear.core.context import Context
from unsmear.core.fitted import fitted
from unsmear.psf.lens_fit import Lens
from unsmear.restorers.optics.signs import Signs, trial

# The chance of a gain at which haze is undone: if the modality is unknown, and if it is stated to be widefield.
LIKELY_GAIN, POSSIBLE_GAIN = 0.6, 0.3
# What is known of a lens counts only if the stack comes within this many standard deviations of it: if it
# seems sharper, and if it seems softer, as a soft specimen makes it.
SHARPER, SOFTER = 2.5, 4.0
# In voxels. A voxel's own FWHM is 1.
LEAST_WIDTH = 1.1
# The haze is followed at most this many times as far as usual, and at least the inverse of that.
FURTHEST = 1.34


@dataclass(frozen=True)
class Widths:
    """The logs of the true FWHM along Z and across, and their standard deviations."""

    logs: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, signs: Signs) -> "Widths":
        logs, spreads = (
            np.array([*fitted(name)(signs.measures).values()])
            for name in ("stack_widths", "stack_spreads")
        )
        return cls(np.log(signs.widths) + logs, np.exp(spreads))

    def knowing(self, widths: np.ndarray, covariance: np.ndarray) -> "Widths":
        """With `widths` that are known from elsewhere, along each axis where the stack bears them out."""
        apart, own = np.log(widths) - self.logs, np.diag(self.spreads**2)
        both = np.sqrt(np.diag(own + covariance))
        belied = (apart > SHARPER * both) | (-apart > SOFTER * both)
        share = own @ np.linalg.inv(own + covariance + np.diag(1e3 * belied))
        return Widths(self.logs + share @ apart, np.sqrt(np.diag(own - share @ own)))

    def at(self, deviations: float | np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(self.logs + deviations * self.spreads), LEAST_WIDTH)


@dataclass(frozen=True)
class Haze:
    """Whether the haze is to be `undone`, the dB to expect then, and the chances that led to it."""

    undone: bool
    gain: float
    widefield: float
    pays: float

    @classmethod
    def of(cls, signs: Signs, widefield: bool | None) -> "Haze":
        likely = chance("widefield", signs) if widefield is None else float(widefield)
        cases = [signs.measures | {"widefield": is_so} for is_so in (1.0, 0.0)]
        chances = np.array([likely, 1 - likely])
        pays = float(chances @ special.expit([fitted("stack_haze")(one)["pays"] for one in cases]))
        compact, hazy = chances @ [[*fitted("stack_gains")(one).values()] for one in cases]
        likely_gain = pays > LIKELY_GAIN and hazy > 0 and likely > 0.5
        undone = likely_gain if widefield is None else widefield and pays > POSSIBLE_GAIN
        return cls(bool(undone), float(hazy if undone else compact), likely, pays)


def chance(name: str, signs: Signs) -> float:
    return float(special.expit(fitted(f"stack_{name}")(signs.measures)[name]))


def haze_reach(lens: Lens, stack: np.ndarray, context: Context) -> float:
    """How many times as far to follow the haze for the most gain. That sets how bright fine structures come out."""
    return float(FURTHEST ** best_reach(**fitted("stack_reach")(trial(stack, lens, context))))


def best_reach(shorter: float, further: float) -> float:
    """From -1 to 1: the top of the parabola through the dB that those ends gain over the middle."""
    places = np.linspace(-1, 1, 21)
    return float(places[np.argmax((further - shorter) * places + (further + shorter) * places**2)])
