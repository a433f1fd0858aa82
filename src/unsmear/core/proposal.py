"""What a restorer's `propose` yields."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from unsmear.core.field import PsfField

# The head start of a PSF that explains the data pixel by pixel, with a scene known in advance.
PROVEN = 200.0
# No more than this are taken from one restorer.
MOST_PROPOSALS = 16


@dataclass(frozen=True, eq=False)
class Proposal:
    """A PSF that may have blurred the image. A bare array stands for one with no other field.

    Attributes
    ----------
    psf
        In convolution orientation, centred at ``shape // 2``.
    reason
        Where it came from, in a few words for the report.
    head_start
        The log of the odds for it before the judge looks. Each number that was fitted to this same
        image should cost about 1; evidence that the judge cannot see, such as stars, earns some.
    error
        The PSF's expected error, as a multiple of the usual for one that is estimated from a
        photograph. The solver smooths more to allow for it.
    share
        How much of the restoration to keep. The rest is the input.
    solver, settings
        The method that must undo it, if the usual one for the image will not do, and its parameters.
    diagnostics
        Added to the model's if it is chosen.
    name
        What the report calls it. By default, the method that proposed it.
    psf_field
        The blur, if it varies. `psf` is then the one at the middle.
    """

    psf: np.ndarray
    reason: str = ""
    head_start: float = 0.0
    error: float = 0.0
    share: float = 1.0
    solver: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    psf_field: PsfField | None = None
