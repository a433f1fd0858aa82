"""A fitted restoration of one image: all that a worker needs to restore any tile of it."""

import math
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.measure import blemishes
from unsmear.pipeline import tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.placing import Geometry
from unsmear.pipeline.method import Method
from unsmear.pipeline.survey import Survey, clearest
from unsmear.pipeline.together.lapse import Uncertainty

# For each pixel that is read: its value, and the masks of the blemishes.
READ_BYTES = 8
# For each pixel of a tile that is moved: the copy of it, its mask, and the output.
PLACING_BYTES = 12
MOST_SHARPNESS = 8


@dataclass(frozen=True)
class Channel:
    """One channel's method and model, and a survey for each of its colours."""

    method: Method
    model: Model
    surveys: tuple[Survey, ...]

    @property
    def clearest(self) -> Survey:
        return clearest(self.surveys)


@dataclass(frozen=True)
class Job:
    """Tiles are cut from the `output`. `layout` is that of the image as it was recorded."""

    geometry: Geometry
    channels: tuple[Channel, ...]
    halo_share: float = 1.0
    uncertainty: Any = None
    # Whether the tiles are those of the result's error, and not of the result.
    of_error: bool = False
    # Small planes that were restored whole in order to be judged, by their index.
    finished: dict[tuple[int, ...], np.ndarray] = field(
        default_factory=dict, repr=False, compare=False
    )

    @property
    def layout(self) -> Layout:
        return self.geometry.layout

    @property
    def output(self) -> Layout:
        return self.geometry.output

    def pixels(self, source: Any) -> Any:
        """What is read for `source`: its blended frames, if they are restored together."""
        return self.uncertainty.lapse if isinstance(self.uncertainty, Uncertainty) else source

    @property
    def model(self) -> Model:
        models = tuple(channel.model for channel in self.channels)
        if self.geometry.moves or models[0].geometry:
            kept = map(self.geometry.stored, range(len(models)))
            models = tuple(replace(m, geometry=own) for m, own in zip(models, kept, strict=True))
        return models[0] if len(models) == 1 else replace(models[0], channels=models)

    @property
    def value_range(self) -> tuple[float, float]:
        """The lowest and highest values that the surveys saw."""
        surveys = [survey for channel in self.channels for survey in channel.surveys]
        return min(survey.low for survey in surveys), max(survey.high for survey in surveys)

    @property
    def halo(self) -> tuple[int, ...]:
        ndim = len(self.layout.spatial)
        halos = [np.broadcast_to(channel.model.halo, ndim) for channel in self.channels]
        return tuple(math.ceil(self.halo_share * reach) for reach in np.max(halos, axis=0))

    @property
    def reach(self) -> tuple[int, ...]:
        """How much must be read around a tile."""
        return tuple(reach + blemishes.MARGIN for reach in self.halo)

    def adjusted(self, sharpness: float | None) -> "Job":
        """This many steps sharper than the data chose, or gentler. None leaves the models as they are."""
        if checked_sharpness(sharpness) is None:
            return self
        channels = (replace(one, model=_adjusted(one.model, sharpness)) for one in self.channels)
        return replace(self, channels=tuple(channels), finished={})

    def decided(self) -> "Job":
        """With the kind of image, if that was left until it is asked for."""
        (first, *_), (survey, *_) = self.channels, self.channels[0].surveys
        if survey.decided is None:
            return self
        survey = survey.decided()
        found = first.model.diagnostics | {"kind": survey.context.kind}
        model = replace(first.model, diagnostics=found)
        return replace(self, channels=(Channel(first.method, model, (survey,)),))

    def padded_pixels(self, tile: tuple[int, ...]) -> int:
        """The pixels of a tile with its halo, and with the margin that a solver adds for the PSF."""
        psfs = [channel.model.psf for channel in self.channels]
        margins = [psf.shape for psf in psfs if psf is not None and psf.ndim == len(tile)]
        margin = np.max([(0,) * len(tile), *margins], axis=0)
        restored, shape = self.geometry.restored_size(tile), self.geometry.upright_shape
        spans = zip(restored, self.halo, shape, margin, strict=True)
        return math.prod(min(size + 2 * r, n) + int(m) for size, r, n, m in spans)

    def bytes_for(self, tile: tuple[int, ...]) -> int:
        """The working set of one tile."""
        geometry = self.geometry
        spans = zip(geometry.restored_size(tile), self.reach, strict=True)
        read = READ_BYTES * math.prod(geometry.read_size(tuple(n + 2 * r for n, r in spans)))
        read += PLACING_BYTES * math.prod(tile) * geometry.moves
        solver = max(channel.method.supports.bytes_per_pixel for channel in self.channels)
        return read + solver * self.padded_pixels(tile)

    def tile_shape(self, tile: tiling.TileSize) -> tuple[int, ...]:
        shape = self.output.plane_shape
        sizes = tiling.check_tile(tile, len(shape))
        for channel in self.channels:
            if not channel.method.supports.tiles:
                if sizes and any(size < n for size, n in zip(sizes, shape, strict=True)):
                    raise ParameterError(f"{channel.method.name} cannot be tiled; leave tile out.")
                return shape
        sizes = sizes or tiling.usual_tile(self.geometry.upright_shape, self.halo)
        return tuple(min(size, n) for size, n in zip(sizes, shape, strict=True))


def checked_sharpness(sharpness: Any) -> float | None:
    if sharpness is None or (
        isinstance(sharpness, Real) and abs(float(sharpness)) <= MOST_SHARPNESS
    ):
        return None if sharpness is None else float(sharpness)
    raise ParameterError(
        f"sharpness must be a number from -{MOST_SHARPNESS} to {MOST_SHARPNESS}. Got {sharpness!r}."
    )


def _adjusted(model: Model, sharpness: Any) -> Model:
    """A model records its sharpness, so only the difference is applied."""
    steps, found = sharpness - model.diagnostics.get("sharpness", 0), model.diagnostics
    if not steps or model.state.get("unchanged"):
        return model
    if model.sites:
        changed = replace(model, sites=tuple(_adjusted(site, sharpness) for site in model.sites))
    else:
        method = Method.behind(model)
        restorer = method.cls(**method.settings)
        changed = restorer.adjusted(model, steps) if hasattr(restorer, "adjusted") else model
    if changed is model:
        note = f"{found.get('solver', model.method)} has no setting for sharpness, so that was left out."
        return replace(
            model, diagnostics=found | {"notes": [*dict.fromkeys([*found.get("notes", ()), note])]}
        )
    return replace(changed, diagnostics=changed.diagnostics | {"sharpness": float(sharpness)})
