"""Spare a fluorescence plane its fit, if a plane just like it has been fitted already.

A plane's blur and weight follow from its spectrum in units of its noise. So where that spectrum, the
camera and the settings agree, a second fit would find the same, but for its own scatter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.core.model import Model
from unsmear.measure.spectrum import Spectrum
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.survey import Survey

# Two spectra agree if their logs are this close in every ring. In a bright plane, a blur that is a tenth
# wider makes a larger difference, and fits of fields under one lens scatter by about that tenth.
CLOSE = 0.3
# Lower frequencies, in cycles per pixel, show the layout of the specimen and nothing of the lens.
LOWEST = 0.04
# A ring of fewer values scatters by more than a quarter of `CLOSE`.
LEAST_VALUES = 200


@dataclass(frozen=True)
class Likeness:
    """What a fit depends on: the `facts` that must be equal, and the log of the spectrum over the noise."""

    facts: tuple[Any, ...]
    settings: dict[str, Any]
    spectrum: np.ndarray

    @classmethod
    def of(cls, source: Any, layout: Layout, method: Method, survey: Survey) -> "Likeness | None":
        """None for a band whose fit can be neither lent nor borrowed."""
        context, seen = survey.context, survey.context.detector
        if not is_a_grey_plane(layout) or context.kind != "fluorescence" or seen is None:
            return None
        if context.sites or context.unfit or context.deconvolved or survey.holes:
            return None
        if not fits_a_weight(method):
            return None
        pixels = survey.prepare(sampling.read(source, layout, survey.plane, survey.busiest))[0]
        rings = Spectrum(pixels).rings()
        power = rings.power[(rings.frequency > LOWEST) & (rings.count >= LEAST_VALUES)]
        if not power.size:
            return None
        camera = seen.grain, seen.clipped, context.pixel_size, context.unit
        facts = method.name, layout.plane_shape, pixels.shape, camera
        noise = seen.variance(pixels).mean(dtype=np.float64)
        return cls(facts, method.settings, np.log(power / noise))

    def distance(self, other: "Likeness") -> float:
        same = self.facts == other.facts and self.settings.keys() == other.settings.keys()
        if not (
            same and all(np.array_equal(v, other.settings[k]) for k, v in self.settings.items())
        ):
            return math.inf
        return float(np.abs(self.spectrum - other.spectrum).max())


@dataclass(frozen=True)
class Precedent:
    """A `model`, and the band that it was fitted on, which lies in the file of this `name`."""

    name: str
    likeness: Likeness
    model: Model


def is_a_grey_plane(layout: Layout) -> bool:
    return len(layout.spatial) == 2 and layout.colours == 1 and not layout.dyes


def fits_a_weight(method: Method) -> bool:
    """Whether it may end in `photon`, whose model suits any plane of the same blur and noise."""
    return method.name in ("auto", "optics", "photon") and method.estimator is None


def can_be_lent(model: Model) -> bool:
    """Whether it holds only a PSF and a weight, and its fit had no doubts of them."""
    found = model.diagnostics
    plain = found.get("solver", model.method) == "photon" and model.psf_field is None
    return plain and not (model.state.get("unchanged") or found.get("warnings"))


def borrowed(likeness: Likeness | None, precedents: Sequence[Precedent]) -> Model | None:
    """The model of the precedent that is most alike, if that is close enough."""
    if likeness is None or not precedents:
        return None
    distances = [likeness.distance(one.likeness) for one in precedents]
    distance, nearest = min(distances), precedents[int(np.argmin(distances))]
    if not distance <= CLOSE:
        return None
    if distance == 0:  # it is that very band
        return nearest.model
    note = f"The blur and the weight are those of {nearest.name}, which has a like spectrum."
    found = nearest.model.diagnostics
    said = {"fitted_on": nearest.name, "notes": [*found.get("notes", ()), note]}
    return replace(nearest.model, diagnostics=found | said)
