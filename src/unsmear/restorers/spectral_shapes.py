"""Defocus, a box and straight motion, proposed from the zeros that they leave in the spectrum."""

from collections.abc import Iterator

from unsmear.core.context import Context
from unsmear.core.proposal import Proposal
from unsmear.psf.likelihood import Evidence, best_box, best_disk, best_streak

LONGEST = 31
# The search tries some hundred shapes, and a scene's own pattern can suit one of them.
SEARCH_COST = 20.0
# A shape that leaves more of a smooth spectrum's misfit than this is of uncertain size, and so is
# undone only in part.
DECISIVE, CAUTION = 0.45, 0.85


def shape_proposals(
    evidence: Evidence, shape: tuple[int, ...], context: Context
) -> Iterator[Proposal]:
    longest = min(LONGEST, min(shape) // 4)
    for search in (best_disk, best_box, best_streak):
        match = search(evidence, longest, context.step)
        if match.psf.max() < 0.35 and match.misfit < evidence.plain:
            yield Proposal(
                match.psf,
                f"{match.name}, from the spectrum's zeros",
                head_start=-SEARCH_COST,
                error=1.0,
                share=1.0 if match.misfit <= DECISIVE * evidence.plain else CAUTION,
                diagnostics={"misfit": match.misfit / evidence.plain},
                name="shape",
            )
