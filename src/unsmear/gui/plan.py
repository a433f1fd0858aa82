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
from unsmear.core import parameters, registry
from unsmear.core.context import Context
from unsmear.core.errors import UnsmearError
from unsmear.gui.files import as_dask, usual_range
from unsmear.gui.layers import Source
from unsmear.gui.origins import combined
from unsmear.io import Image
from unsmear.io.raw import RawArray
from unsmear.numerics.parallel import cores, cut, lengths
from unsmear.pipeline import runner, tiling
from unsmear.pipeline.api import FIT_SHARE, callbacks, new_job
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.job import Job
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.optics import known_parameters, with_optics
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
    """

    sources: tuple[Source, ...]
    axes: str
    method: str
    values: dict[str, Any]
    origins: dict[str, str]
    fit_on: Region | None = None
    typed: dict[str, Any] = field(default_factory=dict)
    sharpness: float = 0.0

    @property
    def layout(self) -> Layout:
        """That of one source."""
        return Layout.of(self.sources[0].data.shape, self.axes)

    @property
    def parameters(self) -> dict[str, Any]:
        known = known_parameters(self.method, self.values)
        return {name: value for name, value in self.typed.items() if name in known} | self.values

    def fits_as(self, other: "Plan") -> bool:
        """Whether the two would fit the same model."""

        def facts(plan: Plan) -> Any:
            layers = [
                (id(one.layer), id(one.data) if not one.levels else 0) for one in plan.sources
            ]
            return layers, plan.axes, plan.method, plan.fit_on, plan.typed, plan.values.keys()

        same = facts(self) == facts(other)
        return same and all(
            np.array_equal(value, other.values[name]) for name, value in self.values.items()
        )

    def restore(self, fitted: Job | None, progress: Any, cancel: Any) -> Outcome:
        """`fitted` is the job of an earlier plan that `fits_as` this one, if there is one."""
        run, image = callbacks(progress, cancel), self._image()
        job = fitted or self._fitted(image, self.parameters, self.fit_on, run.part(0, FIT_SHARE))
        adjusted, rest = job.adjusted(self.sharpness), run.part(FIT_SHARE, 1)
        if isinstance(image.data, np.ndarray):
            restored = runner.restore_all(adjusted, image.data, None, rest)
        else:
            restored = _stored(adjusted, image, rest)
        return self._outcome(
            image.data, restored, job, report_on(adjusted, assess(adjusted, image.data, restored))
        )

    def preview(
        self, region: Region, fitted: Outcome | None, progress: Any, cancel: Any
    ) -> Outcome:
        """With the whole image's model if that has been `fitted`; else with one of the `region` alone."""
        run = callbacks(progress, cancel)
        if fitted is not None:
            image, job = self._image(), fitted.job.adjusted(self.sharpness)
            region = (*[slice(0, len(self.sources))] * (len(self.sources) > 1), *region)
            restored = _part_of(job, image.data, region, run)
            return self._outcome(
                np.asarray(image.data[region]), restored, fitted.job, fitted.report
            )
        image = self._image(region)
        job = self._fitted(image, self._cut_to(region), None, run.part(0, FIT_SHARE)).adjusted(
            self.sharpness
        )
        restored = runner.restore_all(job, image.data, None, run.part(FIT_SHARE, 1))
        return self._outcome(
            image.data, restored, job, report_on(job, assess(job, image.data, restored))
        )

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
        image = combined(arrays, [one.origin for one in self.sources], self.axes)
        fields = {name: self.typed[name] for name in ("pixel_size", "unit") if name in self.typed}
        return replace(image, camera=image.camera | self.typed.get("camera", {}), **fields)

    def _fitted(
        self, image: Image, values: dict[str, Any], fit_on: Region | None, run: Context
    ) -> Job:
        layout = Layout.of(image.shape, image.axes)
        methods = methods_for(self.method, with_optics(image, self.method, values), layout)
        return new_job(image.data, layout, methods, Stated.by(image), run, fit_on)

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
        return Outcome([new for _, new in pairs], ranges, job, report)


def _stored(job: Job, image: Image, run: Context) -> Any:
    """The result as a Dask array. It is read from a file if it fits, so that viewing it is quick."""
    tiled = all(channel.method.supports.tiles for channel in job.channels)
    size = 4 * math.prod(image.shape)
    if size > min(MOST_STORED_BYTES, shutil.disk_usage(tempfile.gettempdir()).free / 2):
        return runner.restore_all(
            job, image.data, LAZY_TILE[len(job.layout.spatial)] if tiled else None, run
        )
    folder = tempfile.mkdtemp(prefix="unsmear-")
    target = RawArray(Path(folder, "result"), 0, image.shape, np.dtype(np.float32))
    weakref.finalize(target, shutil.rmtree, folder, ignore_errors=True)
    with target.path.open("wb") as file:
        file.truncate(size)
    tiles = tiling.Tiles(job.layout, job.tile_shape(None))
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
