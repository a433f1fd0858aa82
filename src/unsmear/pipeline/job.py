"""A fitted restoration of one image: all that a worker needs to restore any tile of it."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError, PluginError
from unsmear.core.model import Model
from unsmear.pipeline import blemishes, sampling, tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.survey import Survey, survey

PixelSize = Mapping[str, float] | tuple[float, ...] | list[float] | float | None


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Channel:
    """One channel's method and model, and a survey for each of its colours."""

    method: Method
    model: Model
    surveys: tuple[Survey, ...]


@dataclass(frozen=True)
class Job:
    layout: Layout
    channels: tuple[Channel, ...]
    halo_share: float = 1.0

    @classmethod
    def fit(
        cls,
        source: Any,
        layout: Layout,
        methods: list[Method],
        pixel_size: PixelSize,
        run: Context,
        fit_on: tuple[slice, ...] | None = None,
    ) -> "Job":
        """Survey `source` and fit each channel with its method. `run` holds the callbacks."""
        layout = min((method.arrange(layout) for method in methods), key=lambda a: len(a.spatial))
        fit_on = fit_on and _checked_region(fit_on, layout, methods[0])
        channels = []
        for number, method in enumerate(methods):
            part = run.part(number / len(methods), (number + 1) / len(methods))
            whole = method.needs_whole_planes
            samples, surveys = _survey_colours(
                source, layout, number, whole, pixel_size, part, fit_on
            )
            # One colour is fitted for all, since different blurs would leave coloured fringes.
            best = int(np.argmax([s.context.scale * (not s.constant) for s in surveys]))
            if not np.isfinite(samples[best].pixels).any():
                raise InputError("The image has no finite pixels to restore.")
            origin = tuple(span.start for span in samples[best].region)
            sample, context = surveys[best].prepare(samples[best].pixels, origin)
            with fft.set_workers(cores()):
                model = method.fit(sample, _with_callbacks(context, part.part(0.1, 1)))
            channels.append(Channel(Method.behind(model), model, surveys))
        return cls(layout, tuple(channels))

    @classmethod
    def reuse(
        cls, source: Any, layout: Layout, model: Model, pixel_size: PixelSize, run: Context
    ) -> "Job":
        """Survey `source`, to restore it with a `model` that was fitted before."""
        models = model.channels or (model,) * layout.channels
        if len(models) != layout.channels:
            raise InputError(
                f"The model has {len(models)} channels and the image has {layout.channels}."
            )
        ndim = model.ndim or len(layout.spatial)
        if ndim > len(layout.spatial):
            raise InputError(f"The model is for {ndim}-D images; this is {len(layout.spatial)}-D.")
        layout = layout.limited_to(ndim)
        channels = []
        for number, one in enumerate(models):
            method = Method.behind(one)
            method.arrange(layout)
            whole = method.needs_whole_planes
            _, surveys = _survey_colours(source, layout, number, whole, pixel_size, run)
            channels.append(Channel(method, one, surveys))
        return cls(layout, tuple(channels))

    @property
    def model(self) -> Model:
        models = tuple(channel.model for channel in self.channels)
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

    def padded_pixels(self, tile: tuple[int, ...]) -> int:
        """The pixels of a tile with its halo, and with the margin that a solver adds for the PSF."""
        psfs = [channel.model.psf for channel in self.channels]
        margins = [psf.shape for psf in psfs if psf is not None and psf.ndim == len(tile)]
        margin = np.max([(0,) * len(tile), *margins], axis=0)
        spans = zip(tile, self.reach, self.layout.plane_shape, margin, strict=True)
        return math.prod(min(size + 2 * r, n) + int(m) for size, r, n, m in spans)

    def bytes_for(self, tile: tuple[int, ...]) -> int:
        """The working set of one tile."""
        return self.padded_pixels(tile) * max(
            c.method.supports.bytes_per_pixel for c in self.channels
        )

    def tile_shape(self, tile: tiling.TileSize) -> tuple[int, ...]:
        shape = self.layout.plane_shape
        sizes = tiling.check_tile(tile, len(shape))
        for channel in self.channels:
            if not channel.method.supports.tiles:
                if sizes and any(size < n for size, n in zip(sizes, shape, strict=True)):
                    raise ParameterError(f"{channel.method.name} cannot be tiled; leave tile out.")
                return shape
        sizes = sizes or tiling.usual_tile(shape, self.halo)
        return tuple(min(size, n) for size, n in zip(sizes, shape, strict=True))

    def restore(self, patch: Patch, core: tuple[slice, ...], run: Context) -> np.ndarray:
        """The restored `core`, from a `patch` that holds it and its `reach`."""
        number, colour = self.layout.band(patch.plane)
        original = patch.pixels[tiling.within(core, patch.region)]
        if colour >= self.layout.colours:
            return original
        channel = self.channels[number]
        region = tiling.grown(core, self.halo, self.layout.plane_shape)
        tile, context = channel.surveys[colour].prepare(
            patch.pixels, tuple(span.start for span in region), tiling.within(region, patch.region)
        )
        inner = tiling.within(core, region)
        if context.missing is not None and context.missing[inner].all():
            return original
        context = replace(_with_callbacks(context, run), inner_axes=self._inner_axes(core))
        restored = channel.method.apply(tile, channel.model, context)[inner]
        if not np.isfinite(restored).all():
            raise PluginError(f"{channel.method.name}: apply returned NaN or infinite values.")
        if context.missing is None:
            return restored
        kept = np.where(np.isfinite(original), original, np.nan)
        return np.where(context.missing[inner], kept, restored)

    def _inner_axes(self, core: tuple[slice, ...]) -> tuple[int, ...]:
        spans = enumerate(zip(core, self.halo, self.layout.plane_shape, strict=True))
        inner = (axis for axis, (at, halo, n) in spans if halo < min(at.start, n - at.stop))
        return tuple(inner) if self.halo_share == 1 else ()


def callbacks(progress: Callable[[float], None] | None, cancel: Any) -> Context:
    """A context that holds only the caller's callbacks. `cancel` is an Event or a function."""
    return Context(progress=progress, cancelled=getattr(cancel, "is_set", cancel))


def _with_callbacks(context: Context, run: Context) -> Context:
    return replace(context, progress=run.progress, cancelled=run.cancelled)


def _survey_colours(
    source: Any,
    layout: Layout,
    channel: int,
    whole: bool,
    pixel_size: PixelSize,
    run: Context,
    fit_on: tuple[slice, ...] | None = None,
) -> tuple[list[Patch], tuple[Survey, ...]]:
    base = Context(pixel_size=_spatial_sizes(pixel_size, layout), shape=layout.plane_shape)
    samples, surveys = [], []
    for colour in range(layout.colours):
        sample, probes = sampling.sample(source, layout, (channel, colour), whole, run.step, fit_on)
        samples.append(sample)
        surveys.append(survey(sample, probes, base))
    return samples, tuple(surveys)


def _checked_region(region: tuple[slice, ...], layout: Layout, method: Method) -> tuple[slice, ...]:
    shape = layout.plane_shape
    if method.needs_whole_planes:
        raise ParameterError(f"{method.name} fits on the whole image; leave fit_on out.")
    if not isinstance(region, tuple) or not all(isinstance(span, slice) for span in region):
        raise ParameterError("fit_on must be a tuple of slices, such as np.s_[0:200, 50:300].")
    spans = (*[slice(None)] * len(shape), *region)[-len(shape) :]
    spans = tuple(slice(*span.indices(n)[:2]) for span, n in zip(spans, shape, strict=True))
    if any(span.stop <= span.start for span in spans):
        raise ParameterError(f"The region to fit on lies outside the image, of shape {shape}.")
    return spans


def _spatial_sizes(pixel_size: PixelSize, layout: Layout) -> tuple[float, ...] | None:
    letters = [layout.axes[axis] for axis in layout.spatial]
    if pixel_size is None:
        return None
    if isinstance(pixel_size, Mapping):
        known = all(letter in pixel_size for letter in letters)
        return tuple(float(pixel_size[letter]) for letter in letters) if known else None
    sizes = np.ravel(pixel_size)[-len(letters) :]
    if sizes.size not in (1, len(letters)) or not (sizes > 0).all():
        raise ParameterError(
            f"pixel_size must be positive, once or for each of {len(letters)} axes."
        )
    return tuple(float(size) for size in np.broadcast_to(sizes, len(letters)))
