"""The dock's settings at one moment, and the work that they stand for. Nothing here touches Qt."""

import math
import shutil
import tempfile
import weakref
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

import unsmear
from unsmear.batch.extras import record_of, storage_notes
from unsmear.batch.outputs import Inputs
from unsmear.batch.request import Request
from unsmear.batch.saving import save_image
from unsmear.batch.scaling import scaled_to_hold, watching
from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.errors import UnsmearError
from unsmear.core.kind import checked_kind
from unsmear.frames.combination import Combination, Combined
from unsmear.frames.series import Series
from unsmear.frames.sources import items_of, sources_of
from unsmear.gui.files import as_dask, usual_range
from unsmear.gui.layers import Source
from unsmear.gui.origins import combined
from unsmear.io import ChannelInfo, Image
from unsmear.io.encoding import Encoding
from unsmear.io.optics import known as known_optics
from unsmear.io.optics import microscope
from unsmear.io.raw import RawArray
from unsmear.io.writing import writer_for
from unsmear.numerics.parallel import cores, cut, lengths
from unsmear.pipeline import runner, tiling
from unsmear.pipeline.api import FIT_SHARE, callbacks
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.job import Job
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.optics import known_parameters, with_optics
from unsmear.pipeline.preparing import surveyed
from unsmear.pipeline.reporting import assess, report_on
from unsmear.pipeline.stated import Stated
from unsmear.report.report import Report
from unsmear.report.summary import sections, summary

Region = tuple[slice, ...]

# A lazy result up to this size is made at once, in a temporary file. A larger one is made as it is viewed.
MOST_STORED_BYTES = 2**35
LAZY_TILE = {1: 2**20, 2: 1024, 3: 256}
# A stack's preview looks this far beyond what it shows.
STACK_HALO = 24


@dataclass(frozen=True)
class Outcome:
    """A result for each source, with its usual range before and after; and the job before any adjustment."""

    images: list[Any]
    ranges: list[tuple[tuple[float, float], tuple[float, float]]]
    job: Job
    report: Report


@dataclass(frozen=True)
class Plan:
    """`origins` gives, for each array among the `values`, the file or the layer that it came from.

    `typed` holds what the user has entered for the instrument, named as parameters or as `Image` fields.
    `stated` holds other arguments of `unsmear.restore`, and `frames` the layers of its dark, flat
    and align_channels.
    `summed` is what came of combining frames, if the sources show that.
    """

    sources: tuple[Source, ...]
    axes: str
    method: str
    values: dict[str, Any]
    origins: dict[str, str]
    fit_on: Region | None = None
    typed: dict[str, Any] = field(default_factory=dict)
    sharpness: float = 0.0
    stated: dict[str, Any] = field(default_factory=dict)
    frames: dict[str, tuple[Source, ...]] = field(default_factory=dict)
    summed: Combined | None = None

    @property
    def layers(self) -> list[Any]:
        return [source.layer for source in self.sources]

    @property
    def layout(self) -> Layout:
        """That of one source."""
        return Layout.of(self.sources[0].data.shape, self.axes)

    @property
    def parameters(self) -> dict[str, Any]:
        known = known_parameters(self.method, self.values)
        return {name: value for name, value in self.typed.items() if name in known} | self.values

    def placed(self, whole: Outcome) -> list[Source]:
        """The sources, as they would be described if they lay where their `whole` results do."""
        return [one.placed(whole.job.geometry, self.axes) for one in self.sources]

    def without_sources(self, places: tuple[float, ...]) -> "Plan":
        """Leaving out the stars or beads at these `places`, if the method can."""
        able = places and "exclude" in parameters.parameters(registry.lookup(self.method))
        return replace(self, values={"exclude": places} | self.values) if able else self

    def fits_as(self, other: "Plan") -> bool:
        """Whether the two would fit the same model."""

        def facts(plan: Plan) -> Any:
            layers = {
                role: [(id(one.layer), 0 if one.levels else id(one.data)) for one in sources]
                for role, sources in (plan.frames | {"image": plan.sources}).items()
            }
            settings = plan.axes, plan.method, plan.fit_on, plan.typed, plan.stated
            return layers, settings, plan.values.keys()

        same = facts(self) == facts(other)
        return same and all(
            np.array_equal(value, other.values[name]) for name, value in self.values.items()
        )

    def restore(self, fitted: Job | None, progress: Any, cancel: Any) -> Outcome:
        """`fitted` is the job of an earlier plan that `fits_as` this one, if there is one."""
        run, image = callbacks(progress, cancel), self._image()
        job = fitted or self._fitted(image, self.parameters, None, run.part(0, FIT_SHARE))
        adjusted, rest = job.adjusted(self.sharpness), run.part(FIT_SHARE, 1)
        restored = _whole(adjusted, image, rest)
        report = report_on(adjusted, assess(adjusted, image.data, restored), image.data)
        if self.summed:
            report = self.summed.account.described_in(report, 1)
        return self._outcome(image.data, restored, job, report)

    def combine(self, progress: Any, cancel: Any) -> Combined:
        """The frames along T, aligned and summed."""
        frames = self._frames(None)
        frames.pop("align_channels", None)
        series = Series.of(*sources_of(items_of(self._image()), None))
        settings = Combination(psf=self.values.get("psf"), kind=self.stated.get("kind"), **frames)
        return settings.of(series, Threads(), callbacks(progress, cancel))

    def errors(self, whole: Outcome, progress: Any, cancel: Any) -> Outcome:
        """The standard deviation that the noise leaves in each pixel of this plan's `whole` result."""
        image, job = self._image(), replace(whole.job.adjusted(self.sharpness), of_error=True)
        errors = _whole(job, image, callbacks(progress, cancel))
        return self._outcome(image.data, errors, whole.job, whole.report)

    def save(self, whole: Outcome, path: Path, fit_to: str = "") -> list[str]:
        """Write every channel of this plan's `whole` result, with what was read and typed.

        It is scaled down, if need be, to fit the type `fit_to`. Returns notes on how it is stored.
        """
        every = [*self.sources, *(one for frame in self.frames.values() for one in frame)]
        files = [*(one.origin.path for one in every), *self.origins.values()]
        Inputs(Path(file) for file in files if file).check(path)
        image, origin = self._described(whole.images), self.sources[0].origin
        image = replace(whole.job.geometry.described(image), data=image.data)
        if len(self.sources) > 1 and origin.split == "C":  # the channels go back where they were
            at = origin.image.axes.index("C")
            axes = self.axes[:at] + "C" + self.axes[at:]
            image = replace(image, data=np.moveaxis(image.data, 0, at), axes=axes)
        stored, limits = self.sources[0].data.dtype, whole.job.value_range
        encoding = Encoding.choose(writer_for(path, image), fit_to or None, stored, *limits)
        if fit_to:
            peak = np.where(np.isfinite(image.data), image.data, 0).max()
            encoding = scaled_to_hold(encoding, float(peak))
        else:
            encoding = watching(encoding, *limits)
        record = record_of(whole.report, Request(), encoding)
        clipped = save_image(path, _with_optics(image, self.typed), record, encoding)
        return [*encoding.notes, *storage_notes(encoding, clipped)]

    def preview(
        self, region: Region, fitted: Outcome | None, progress: Any, cancel: Any
    ) -> Outcome:
        """With the whole image's model if that has been `fitted`; else with one of the `region` alone.

        It lies on the sources, so a stage scan keeps its skew. A region alone does not align channels.
        """
        run = callbacks(progress, cancel)
        if fitted is not None:
            image, job = self._image(), fitted.job.adjusted(self.sharpness)
            job = replace(job, geometry=replace(job.geometry, keep_skew=bool(job.geometry.scan)))
            region = (*[slice(0, len(self.sources))] * (len(self.sources) > 1), *region)
            restored = _part_of(job, image.data, region, run)
            return self._outcome(
                np.asarray(image.data[region]), restored, fitted.job, fitted.report
            )
        image = self._image(region)
        job = self._fitted(image, self._cut_to(region), region, run.part(0, FIT_SHARE))
        job = job.adjusted(self.sharpness)
        restored = runner.restore_all(job, image.data, None, run.part(FIT_SHARE, 1))
        return self._outcome(
            image.data, restored, job, report_on(job, assess(job, image.data, restored))
        )

    def preview_again(self, region: Region, last: Outcome, progress: Any, cancel: Any) -> Outcome:
        """At this plan's sharpness, with the model and the report of the `last` preview of `region`."""
        image, job = self._image(region), last.job.adjusted(self.sharpness)
        restored = runner.restore_all(job, image.data, None, callbacks(progress, cancel))
        return self._outcome(image.data, restored, last.job, last.report)

    def march(self, region: Region, progress: Any, cancel: Any) -> "unsmear.March":
        values = {name: value for name, value in self._cut_to(region).items() if name != "t"}
        pixels = np.asarray(self.sources[0].data[region])
        return unsmear.march(
            pixels, self.method, axes=self.axes, progress=progress, cancel=cancel, **values
        )

    def compare(
        self, methods: list[str], region: Region, progress: Any, cancel: Any
    ) -> dict[str, Any]:
        """Each method's outcome, or its error. The others get only this plan's PSF, support and such."""
        found: dict[str, Any] = {}
        for number, method in enumerate(methods):
            known = parameters.parameters(registry.lookup(method))
            shared = {k: v for k, v in self.values.items() if k in known and k in self.origins}
            if "psf" in known and "psf_from" in self.values:
                shared["psf_from"] = self.values["psf_from"]
            elif "psf" in known and known["psf"].required and "psf" not in shared:
                shared["psf_from"] = "auto"
            plan = self if method == self.method else replace(self, method=method, values=shared)
            try:
                found[method] = plan.preview(
                    region, None, lambda done, n=number: progress((n + done) / len(methods)), cancel
                )
            except unsmear.Cancelled:
                raise
            except UnsmearError as error:
                found[method] = error
        return found

    def _image(self, region: Region | None = None) -> Image:
        arrays = [
            one.data if region is None else np.asarray(one.data[region]) for one in self.sources
        ]
        return self._described(arrays)

    def _described(self, arrays: list[Any]) -> Image:
        image = combined(arrays, [one.origin for one in self.sources], self.axes)
        fields = {name: self.typed[name] for name in ("pixel_size", "unit") if name in self.typed}
        return replace(image, camera=image.camera | self.typed.get("camera", {}), **fields)

    def _fitted(
        self, image: Image, values: dict[str, Any], region: Region | None, run: Context
    ) -> Job:
        """`image` is this `region` of the sources; None if it is all of them."""
        layout = Layout.of(image.shape, image.axes)
        stated = replace(Stated.by(image), **self.stated | self._frames(region))
        if region:
            scanned = bool(self.stated.get("skew", image.skew)) and len(layout.spatial) == 3
            stated = replace(stated, keep_skew=scanned, align_channels=None)
        if summed := self.summed:
            stated = replace(
                stated, mosaic=summed.mosaic, kind=stated.kind or checked_kind(summed.kind)
            )
            if image.shape == summed.image.shape:
                stated = replace(stated, uncertainty=summed.image.uncertainty)
            values = values | self._psf_of(summed, layout)
        methods = methods_for(self.method, with_optics(image, self.method, values), layout)
        fit_on = None if region else self.fit_on
        return surveyed(image.data, layout, methods, stated, run, fit_on).fitted(run)

    def _psf_of(self, summed: Combined, layout: Layout) -> dict[str, Any]:
        """A sum has a PSF of its own, which is not that of any one frame."""
        psf, takes = summed.psf, parameters.parameters(registry.lookup(self.method))
        if psf is None or "psf" not in takes:
            return {}
        if isinstance(psf, dict) and len(psf) != layout.channels:
            psf = {n: psf[one.origin.channel or 0] for n, one in enumerate(self.sources)}
        return {"psf": psf, "psf_from": None}

    def _frames(self, region: Region | None) -> dict[str, Any]:
        return {role: self._frame(layers, region) for role, layers in self.frames.items()}

    def _frame(self, layers: tuple[Source, ...], region: Region | None) -> Image:
        """A dark or flat frame, or beads, cut to the channels that are restored and to the `region`."""
        if len(layers) > len(self.sources):
            wanted = [one.origin.channel for one in self.sources]
            layers = tuple(one for one in layers if one.origin.channel in wanted) or layers
        axes, spans = layers[0].origin.axes, dict(zip(self.axes, region or (), strict=False))
        index = tuple(spans.get(a, slice(None)) if a in "YX" else slice(None) for a in axes)
        arrays = [np.asarray(one.data[index]) for one in layers]
        return combined(arrays, [one.origin for one in layers], axes)

    def _cut_to(self, region: Region) -> dict[str, Any]:
        values, layout = self.parameters, self.layout
        values.pop("exclude", None)
        for name in self.origins.keys() & values.keys() - {"psf", "reference"}:
            if values[name].shape == layout.plane_shape:
                values[name] = values[name][tuple(region[axis] for axis in layout.spatial)]
        return values

    def _outcome(self, before: Any, after: Any, job: Job, report: Report) -> Outcome:
        """All that takes time is worked out here, so that the window does not wait for it."""
        summary(report)
        for _, one in sections(report):
            _ = one.assessment and one.assessment.deviations
        pairs = (
            list(zip(before, after, strict=True)) if len(self.sources) > 1 else [(before, after)]
        )
        ranges = [(usual_range(old, self.axes), usual_range(new, self.axes)) for old, new in pairs]
        if job.geometry.scan:  # its wedges are 0, which is far below the camera's offset
            ranges = [(old, (max(old[0], new[0]), new[1])) for old, new in ranges]
        return Outcome([new for _, new in pairs], ranges, job, report)


def _with_optics(image: Image, typed: dict[str, Any]) -> Image:
    """`image` with the optics that were `typed`, in place of its file's."""
    names = ("modality", "numerical_aperture", "immersion_index", "pinhole", "wavelength")
    if not typed.keys() & set(names):
        return image
    count, channels = Layout.of(image.shape, image.axes).channels, []
    for number, channel in enumerate(image.channels or [ChannelInfo()] * count):
        own = {k: v[number] if isinstance(v, dict) else v for k, v in typed.items() if k in names}
        emission = own.pop("wavelength", channel.emission)
        channels.append(
            replace(channel, emission=emission, optics=known_optics(**channel.optics | own))
        )
    return replace(image, **microscope(channels))


def _whole(job: Job, image: Image, run: Context) -> Any:
    if isinstance(image.data, np.ndarray):
        return runner.restore_all(job, image.data, None, run)
    return _stored(job, image, run)


def _stored(job: Job, image: Image, run: Context) -> Any:
    """The result as a Dask array. It is read from a file if it fits, so that viewing it is quick."""
    tiled = all(channel.method.supports.tiles for channel in job.channels)
    size = 4 * math.prod(job.output.shape)
    if size > min(MOST_STORED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free / 2):
        return runner.restore_all(
            job, image.data, LAZY_TILE[len(job.layout.spatial)] if tiled else None, run
        )
    folder = tempfile.mkdtemp(prefix="unsmear-")
    target = RawArray(Path(folder, "result"), 0, job.output.shape, np.dtype(np.float32))
    weakref.finalize(target, shutil.rmtree, folder, ignore_errors=True)
    with target.path.open("wb") as file:
        file.truncate(size)
    tiles = tiling.Tiles(job.output, job.tile_shape(None))
    Threads().total(runner.RestoreTile(job, image.data, target, tiles), tiles.count, run)
    return as_dask(target, image.axes)


def _part_of(job: Job, source: Any, region: Region, run: Context) -> np.ndarray:
    layout, restored = job.layout, np.empty(lengths(region), np.float32)
    if len(layout.spatial) == 3:
        job = replace(job, halo_share=min(STACK_HALO / max(*job.halo, 1), 1))
    steps = [n if axis in layout.spatial else 1 for axis, n in enumerate(restored.shape)]
    planes = cut(restored.shape, steps)
    with fft.set_workers(cores()):
        for number, at in enumerate(planes):
            plane = tuple(
                0 if a in layout.spatial else region[a].start + at[a].start for a in range(len(at))
            )
            part = run.part(number / len(planes), (number + 1) / len(planes))
            restored[at] = runner.restore_tile(
                job, source, (plane, tuple(region[a] for a in layout.spatial)), part
            )
    return restored
