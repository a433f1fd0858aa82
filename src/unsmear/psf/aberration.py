"""The blur of a lens whose spherical aberration may grow through a stack."""

from dataclasses import dataclass, replace

import numpy as np

from unsmear.core.field import Psf, PsfField
from unsmear.psf.lens_fit import Lens

# The PSF is made at so many depths.
NODES = 7


@dataclass(frozen=True)
class Aberration:
    """`ends` are in the first and last plane: radians RMS, or if `by_depth`, µm below the coverslip."""

    ends: tuple[float, float] = (0.0, 0.0)
    by_depth: bool = False

    @property
    def varies(self) -> bool:
        return self.ends[0] != self.ends[1]

    def at(self, lens: Lens, share: float = 0.5) -> Lens:
        """`lens` at this share of the way through the stack."""
        amount = float(np.interp(share, (0, 1), self.ends))
        if self.by_depth:
            return replace(lens, microscope=replace(lens.microscope, depth=amount))
        return lens.bent(float(np.clip(amount, -2, 2)))

    def blur(self, lens: Lens, shape: tuple[int, ...], planes: int) -> Psf:
        if not self.varies:
            return self.at(lens).psf(shape)
        shares = np.linspace(0, 1, NODES)
        return PsfField([self.at(lens, s).psf(shape) for s in shares], shares * (planes - 1))
