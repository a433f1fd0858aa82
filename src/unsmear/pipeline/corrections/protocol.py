"""What a correction is, and what it is shown."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.sampling import Patch


class Correction(Protocol):
    # Its key in `Model.corrections`.
    name: ClassVar[str]

    @property
    def note(self) -> str:
        """A sentence for the report."""

    @property
    def stored(self) -> Any:
        """What the model keeps of it. A fault that the survey finds is measured anew in each image."""

    def taken_out(self, patch: Patch) -> np.ndarray:
        """The pixels of any `patch` without the fault. They depend on no pixel outside it."""


@dataclass(frozen=True)
class Band:
    """One channel and colour of an image, with the corrections that have been found so far."""

    source: Any
    layout: Layout
    raw: Patch
    corrections: tuple[Correction, ...] = ()

    @property
    def sample(self) -> Patch:
        return corrected(self.raw, self.corrections)

    @property
    def planes(self) -> list[tuple[int, ...]]:
        """A few, from all through a series."""
        return list(
            self.layout.some_planes(*self.layout.band(self.raw.plane), sampling.MOST_PLANES)
        )

    def read(self, plane: tuple[int, ...], region: tuple[slice, ...]) -> np.ndarray:
        patch = sampling.read(self.source, self.layout, plane, region)
        return corrected(patch, self.corrections).pixels


def corrected(patch: Patch, corrections: tuple[Correction, ...]) -> Patch:
    for correction in corrections:
        patch = replace(patch, pixels=correction.taken_out(patch))
    return patch
