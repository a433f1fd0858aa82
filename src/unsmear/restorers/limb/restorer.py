"""The `limb` restorer. docs/planets.md describes it."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.proposal import Proposal
from unsmear.core.restorer import Supports
from unsmear.core.units import ARCSECOND, arcseconds
from unsmear.psf.measure import is_negligible
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.handover import saying
from unsmear.restorers.identity import is_unchanged, unchanged
from unsmear.restorers.limb.band import PERIODS, Grid, within_cut_off
from unsmear.restorers.limb.finding import limb_proposal
from unsmear.restorers.limb.solver import fit_body, restore_body

# The shortest light that cameras record, in nm. It gives the finest detail.
VIOLET = 400.0
MOST_SHIFT = 100
# Hidden pixels that are missed by this many times their variance hold more than noise, such as a video
# codec's blocks. That is then allowed for as noise, or it would be sharpened.
MISSED = 1.5

_NO_LIMB = (
    "No limb against a dark sky was found. For a view of the surface alone, use auto or apex."
)
_SHARP = "The limb is as sharp as the pixels allow, so there is no blur to undo."
_GRID = "The stack has a fine grid, as from drizzle or enlargement, which was filtered out."
_NO_SCALE = "The aperture was not used, since the pixel scale is not known. Give pixel_scale."


@dataclass(frozen=True)
class Limb:
    """Blind deblurring of a planet, the Moon or the Sun, with the PSF that its edge shows.

    Parameters
    ----------
    psf
        The point-spread function, if it is known.
    weight
        The price of curvature on the surface. Larger is smoother.
    aperture
        The telescope's diameter, in mm. No detail is then drawn beyond its cut-off.
    pixel_scale
        Arcseconds to a pixel, for the cut-off. By default the file's.
    wavelength
        The shortest that was recorded, in nm, for the cut-off. By default 400.
    sky
        The level of the sky beyond the halo. By default the limb shows it.
    shift
        How far the image lies from where it should, in pixels, as y, x. By default each colour is
        moved onto the clearest.
    """

    supports: ClassVar = Supports(dimensions=(2,), bytes_per_pixel=280, dyes=True)

    psf: np.ndarray | None = None
    weight: Annotated[float, Gt(0), Le(100)] | None = None
    aperture: Annotated[float, Ge(5), Le(50_000)] | None = None
    pixel_scale: Annotated[float, Ge(0.001), Le(1000)] | None = None
    wavelength: Annotated[float, Ge(100), Le(3000), Advanced] | None = None
    sky: Annotated[float, Advanced] | None = None
    shift: Annotated[tuple[float, ...] | None, Advanced] = None

    def __post_init__(self) -> None:
        if self.shift is not None and (
            len(self.shift) != 2 or np.abs(self.shift).max() > MOST_SHIFT
        ):
            raise ParameterError(
                f"shift must be two numbers, y and x, of {MOST_SHIFT} pixels or less."
            )

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        if self.psf is not None:
            return self._with_psf(self.psf, sample, context)
        found = self._found(sample, context.part(0, 0.6))
        if found is None:
            return unchanged(context.unfit or _NO_LIMB)
        if is_negligible(found.psf):
            return unchanged(_SHARP)
        model = replace(self, **found.settings)._with_psf(found.psf, sample, context.part(0.6, 1))
        return saying(model, **found.diagnostics, reason=found.reason)

    def propose(self, sample: np.ndarray, context: Context) -> Iterator[Proposal]:
        if context.kind == "planet" and (found := self._found(sample, context)):
            yield found

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        tile, context = Grid(**model.state["grid"]).taken_from(tile, context)
        restored, cut_off = restore_body(tile, model, context), model.state["cut_off"]
        return within_cut_off(restored, cut_off) if cut_off else restored

    def adjusted(self, model: Model, sharper: float) -> Model:
        changed = {
            part: model.state[part] | {"weight": model.state[part]["weight"] / 2**sharper}
            for part in ("marks", "steps")
        }
        return replace(model, state=model.state | changed)

    def _found(self, sample: np.ndarray, context: Context) -> Proposal | None:
        """What the limb shows, with the user's settings in place of its own."""
        found = limb_proposal(*Grid.of(sample, context).taken_from(sample, context))
        given = {
            key: value for key, value in vars(self).items() if value is not None and key != "psf"
        }
        return found and replace(found, settings=found.settings | given)

    def _with_psf(self, given: np.ndarray, sample: np.ndarray, context: Context) -> Model:
        psf, notes = prepare_psf(given, sample.ndim)
        if context.unfit:
            return unchanged(context.unfit)
        grid, cut_off = Grid.of(sample, context), self._cut_off(context)
        sample, context = grid.taken_from(sample, context)
        model = fit_body(sample, psf, self.sky, self.weight, context)
        # Only above a known sky: otherwise shadows that are darker than the floor are missed too.
        if self.sky is not None and (missed := model.diagnostics.get("prediction", 1)) > MISSED:
            grid = grid.noisier(missed, context)
            context = replace(grid, cut_off=None).taken_from(sample, context)[1]
            weight = self.weight or missed * model.diagnostics["weight"]
            model = fit_body(sample, psf, self.sky, weight, context)
        reaches = [math.ceil(PERIODS / one) for one in (grid.cut_off, cut_off) if one]
        halo = int(np.max(model.halo)) + sum(reaches)
        notes += [_GRID] * bool(grid.cut_off) + [_NO_SCALE] * bool(self.aperture and not cut_off)
        if self.shift is not None:
            # A PSF that lies off its centre takes the shift out, and no pixel is interpolated.
            room = math.ceil(np.abs(self.shift).max()) + 2
            psf, halo = np.maximum(ndimage.shift(np.pad(psf, room), self.shift), 0), halo + room
        state = model.state | {"cut_off": cut_off, "grid": asdict(grid)}
        model = replace(model, psf=psf / psf.sum(), halo=halo, state=state)
        return saying(
            model, notes=notes, cut_off=min(filter(None, (grid.cut_off, cut_off)), default=None)
        )

    def _cut_off(self, context: Context) -> float | None:
        """D / λ, in cycles per pixel."""
        stated = (
            context.pixel_size[-1] if context.pixel_size and context.unit == ARCSECOND else None
        )
        scale, radian = self.pixel_scale or stated, arcseconds("rad")
        if not (self.aperture and scale and radian):
            return None
        return 1e6 * self.aperture / (self.wavelength or VIOLET) * scale / radian
