"""The judge: one score for any PSF, as minus the log of its odds. Lower is better.

It adds up what the data say. The fall of the spectrum must suit a sharp scene (`falloff`). Its dips
must be the PSF's (`psf.likelihood`). And for counted light, which cannot be negative, a restoration
must predict pixels that it was not shown (`prediction`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.judge.falloff import PHOTOGRAPH, SPECIMEN, Falloff
from unsmear.judge.prediction import Prediction
from unsmear.measure.colour import missing_noise
from unsmear.measure.regions import busiest_part
from unsmear.psf.likelihood import EVIDENCE_PIXELS, LEAST_LENGTH, Evidence

SPECTRUM_PIXELS = {1: 2**16, 2: 640**2, 3: 2**20}
# A scene's own pattern sets the scatter of the spectrum's misfit, so only ratios of it count: as
# much as this many independent measurements would. Any PSF gains the second figure by chance.
PATTERN_CELLS, CHANCE = 100.0, 0.005
# Up to this log ratio above the best smooth spectrum's misfit, the pattern has nothing to say. For
# counted light only a gain beyond it counts, since any zero can stand in for a lens's cut-off.
SMOOTH_RANGE = 0.4
# A photograph's noise is seldom white or even, so the fall of its spectrum counts for less.
PHOTOGRAPH_SHARE = 0.35
# PSFs this close to the best are tried on held-out pixels, but no more of them than this.
FINALISTS, MOST_TRIALS = 25.0, 5
# The cost of the prediction counts only in part, since the errors of neighbouring pixels are not
# independent. Stacks are not tried: a wide PSF settles so slowly there that a narrow one would win.
TRIAL_SHARE = 0.2
# A stack's pixel over its step, where they are not known.
USUAL_FLATNESS = 1 / 3
# Beyond so many sixteenths of a cycle for each pixel, a camera's filter is too uneven to follow.
FILLED_FROM = 4
NO_BLUR = "no blur"


@dataclass(frozen=True)
class Ranked:
    proposal: Proposal
    score: float
    mispredicts: bool = False


def counts_light(sample: np.ndarray, context: Context) -> bool:
    """Whether the scene is never negative, and has the noise of photons. Any stack is taken to."""
    return context.counts_light or sample.ndim == 3


class Judge:
    """Scores PSFs against one sample. `counted` overrides what its kind implies."""

    def __init__(self, sample: np.ndarray, context: Context, counted: bool | None = None) -> None:
        self.counted = counts_light(sample, context) if counted is None else counted
        self._raw, self._context = sample, context

    @cached_property
    def _sample(self) -> np.ndarray:
        if not self.counted:
            return self._raw
        return self._raw + missing_noise(self._raw, self._context, self._colour[-1])

    @cached_property
    def _colour(self) -> np.ndarray:
        """That of the `_sample`'s noise. To make a plane's white would hide its lens's cut-off."""
        seen, plane = self._context.detector, self._raw.ndim == 2
        if not (seen and seen.colour and plane and self._context.kind == "fluorescence"):
            return np.ones(1)
        return np.maximum(seen.colour[: FILLED_FROM + 1], max(seen.colour[FILLED_FROM], 1e-3))

    @cached_property
    def falloff(self) -> Falloff:
        sample, sizes = self._sample, self._context.pixel_size
        part = sample[
            busiest_part(sample, SPECTRUM_PIXELS[sample.ndim], (32, 64, 64)[-sample.ndim :])
        ]
        flatness = sizes[-1] / sizes[0] if sizes else USUAL_FLATNESS
        prior = SPECIMEN if self.counted else PHOTOGRAPH
        return Falloff(part, self._noise(part), prior, flatness, self._colour)

    def _noise(self, part: np.ndarray) -> float:
        """The root of the mean variance, which is what the spectrum shows."""
        seen = self._context.detector
        if not (self.counted and seen):
            return self._context.noise
        return math.sqrt(seen.variance(part).mean(dtype=np.float64))

    @cached_property
    def _pattern(self) -> Evidence | None:
        if self._context.kind == "fluorescence":  # a microscope's PSF has no dips
            return None
        if self._sample.ndim != 2 or min(self._sample.shape) < LEAST_LENGTH:
            return None
        plane = self._sample[busiest_part(self._sample, EVIDENCE_PIXELS)]
        return Evidence(plane, self._noise(plane))

    def score(self, psf: np.ndarray) -> float:
        """What the spectrum says of `psf`."""
        self._context.step()
        score = self.falloff.cost(psf) * (1 if self.counted else PHOTOGRAPH_SHARE)
        if self._pattern is None:
            return score
        misfit = self._pattern.misfit(psf / psf.sum())
        ratio = math.log((misfit + CHANCE) / (self._pattern.plain + CHANCE))
        if self.counted:
            return score + PATTERN_CELLS * min(ratio + SMOOTH_RANGE, 0)
        return score + PATTERN_CELLS * (ratio - min(max(ratio, 0), SMOOTH_RANGE))

    def rank(self, proposals: Sequence[Proposal]) -> list[Ranked]:
        """The `proposals` and "no blur", the best first."""
        nothing = Proposal(np.ones((1,) * self._sample.ndim), name=NO_BLUR)
        ranked = [Ranked(p, self.score(p.psf) - p.head_start) for p in (nothing, *proposals)]
        ranked.sort(key=lambda one: one.score)
        if self.counted and self._sample.ndim < 3 and ranked[0].proposal is not nothing:
            ranked = self._after_trial(ranked)
        return ranked

    def _after_trial(self, ranked: list[Ranked]) -> list[Ranked]:
        """Add to the finalists' scores how much worse each predicts than the best of them."""
        reach = ranked[0].score + FINALISTS
        finalists = [one for one in ranked if one.score < reach and one.proposal.name != NO_BLUR]
        finalists = finalists[:MOST_TRIALS]
        if len(finalists) < 2 or finalists[0].proposal.solver not in (None, "photon"):
            return ranked
        prediction = Prediction(self._raw, self._context)
        weight = prediction.best_weight(finalists[0].proposal.psf, False).weight
        costs = np.array([prediction.cost(one.proposal.psf, weight, False) for one in finalists])
        # If even the best leaves more than noise, that sets the scale of what is chance.
        excess = (costs - costs.min()) / max(2 * costs.min() / max(prediction.count, 1), 1)
        tried = [
            Ranked(one.proposal, one.score + TRIAL_SHARE * more, mispredicts=more > 0)
            for one, more in zip(finalists, excess.tolist(), strict=True)
        ]
        rest = [one for one in ranked if one not in finalists]
        return [*sorted(tried, key=lambda one: one.score), *rest]
