"""`restore`, `fit` and `apply`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.kind import checked_kind
from unsmear.core.model import Model
from unsmear.core.units import MICROMETRE
from unsmear.io.image import Image
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.skew import checked_skew
from unsmear.pipeline.job import Job, checked_sharpness
from unsmear.pipeline.method import methods_for
from unsmear.pipeline.optics import with_optics
from unsmear.pipeline.preparing import reused_job, surveyed
from unsmear.pipeline.reporting import Excerpt, assess, assessed, excerpts, report_on
from unsmear.pipeline.runner import restore_all
from unsmear.pipeline.stated import PixelSize, Stated
from unsmear.pipeline.tiling import TileSize, check_tile
from unsmear.report.report import Report

Progress = Callable[[float], None] | None

# The share of the progress bar that fitting takes.
FIT_SHARE = 0.4


@dataclass(frozen=True)
class Result:
    """The restored image, the model that made it, and how far to trust them.

    `error` is like `image`, and holds the standard deviation that the noise leaves in each pixel. It is
    made when it is first asked for, from the input as it is then, and takes nine times as long.
    """

    image: Any
    model: Model
    report: Report
    error: Any = field(default=None, repr=False, compare=False)

    def __getattribute__(self, name: str) -> Any:
        # Judging takes longer than the quickest methods do, so it waits until it is asked for.
        # So does the kind of image, which the model records, if the method had no use for it.
        value = super().__getattribute__(name)
        if name in ("model", "report", "error") and isinstance(value, partial):
            value = self.__dict__[name] = value()
        return value

    @property
    def psf(self) -> np.ndarray | None:
        """Sums to 1, centred at shape // 2, in convolution orientation; None if there is none."""
        return self.model.psf


def restore(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    tile: TileSize = None,
    pixel_size: PixelSize = None,
    progress: Progress = None,
    cancel: Any = None,
    fit_on: tuple[slice, ...] | None = None,
    uncertainty: Any = None,
    mosaic: bool | None = None,
    kind: str | None = None,
    dark: Any = None,
    flat: Any = None,
    sharpness: float = 0.0,
    together: bool = False,
    even_light: bool = True,
    skew: float | None = None,
    keep_skew: bool = False,
    align_channels: Any = False,
    **params: Any,
) -> Result:
    """Restore a blurred image.

    Parameters
    ----------
    image
        A NumPy or Dask array. NaN, infinite and masked pixels count as missing. Or an
        `unsmear.io.Image`, whose axes, pixel size, optics and noise are then used.
    method
        A restorer's name, class or instance.
    axes
        One OME-TIFF letter for each axis. Z, Y and X are deconvolved together, and the others are
        looped over. By default a last axis of 3 or 4 is colour, and the rest is space.
    tile
        The tiles' length, or one for each spatial axis. By default only large images are tiled.
    pixel_size
        One number, one for each spatial axis, or a mapping from axis letters.
    progress
        Called with the fraction done, possibly from another thread.
    cancel
        A `threading.Event`, or a function that returns true. `Cancelled` is raised soon after.
    fit_on
        Slices of the spatial axes: the region to learn the blur from.
    uncertainty
        The standard deviation of each pixel, in any unit. Zero, NaN and infinity mark bad pixels.
    mosaic
        Whether the image is a raw colour mosaic. By default the pixels show that.
    kind
        What the image shows: "fluorescence", "deep-sky", "planet", "photograph" or "other". By
        default the pixels and the header decide.
    dark, flat
        The camera's dark and flat frames, as arrays or images. Of a stack of them, the median is used.
    sharpness
        0 is what the data chose. Each step up halves the smoothing, and each step down doubles it.
    together
        Let the frames along T borrow light from each other, wherever they agree.
    even_light
        Whether to even out a stack whose light flickers from plane to plane.
    skew, keep_skew
        For a stage scan: the degrees between the light sheet and the stage's travel, the Z size being
        the stage's step. It is positive if the specimen moves towards the first column from plane to
        plane. By default it is the file's. The result is upright, and so wider, unless the skew is kept.
    align_channels
        Move every channel onto the first. True measures the shift and magnification on the image; an
        image of beads, or its path, measures them on that.
    **params
        The method's parameters, and `psf_from`. A dict gives each channel its own value.

    Returns
    -------
    Result
        Its image is float32, with the input's units and, but for a skew, its shape; lazy if the input is
        a Dask array.

    Examples
    --------
    >>> from scipy import ndimage
    >>> from skimage import data
    >>> restore(ndimage.gaussian_filter(data.camera(), 2)).report.verdict
    'restored'
    """
    source, layout, stated = opened(image, axes, pixel_size, uncertainty, mosaic)
    stated = replace(stated, kind=checked_kind(kind), dark=dark, flat=flat, together=together)
    stated = replace(stated, even_light=even_light, align_channels=align_channels)
    stated = replace(stated, skew=checked_skew(skew), keep_skew=keep_skew)
    checked_sharpness(sharpness)
    run = callbacks(progress, cancel)
    check_tile(tile, 1)
    methods = methods_for(method, with_optics(image, method, params), layout)
    seen = surveyed(source, layout, methods, stated, run, fit_on, isinstance(source, np.ndarray))
    job = seen.fitted(run.part(0, FIT_SHARE)).adjusted(sharpness)
    restored = restore_all(job, source, tile, run.part(FIT_SHARE, 1))
    if seen.surveys[0][0].decided:
        rest: Any = _Undecided(job, excerpts(job, source, restored), source, tile)
        return Result(restored, *map(partial, (rest.model, rest.report, rest.error)))  # type: ignore[arg-type]
    report = cast(Report, partial(report_on, job, assess(job, source, restored), source))
    return Result(restored, job.model, report, partial(_error, job, source, tile))


def _error(job: Job, source: Any, tile: TileSize) -> Any:
    return restore_all(replace(job, of_error=True), source, tile, Context())


@dataclass
class _Undecided:
    """The rest of a `Result` whose kind of image has not been asked for yet."""

    fitted: Job
    seen: list[Excerpt]
    source: Any
    tile: TileSize

    @cached_property
    def job(self) -> Job:
        return self.fitted.decided()

    def model(self) -> Model:
        return self.job.model

    def report(self) -> Report:
        return report_on(self.job, assessed(self.job, self.seen), self.source)

    def error(self) -> Any:
        return _error(self.job, self.source, self.tile)


def fit(
    image: Any,
    method: Any = "auto",
    *,
    axes: str | None = None,
    pixel_size: PixelSize = None,
    progress: Progress = None,
    cancel: Any = None,
    fit_on: tuple[slice, ...] | None = None,
    uncertainty: Any = None,
    mosaic: bool | None = None,
    kind: str | None = None,
    dark: Any = None,
    flat: Any = None,
    sharpness: float = 0.0,
    together: bool = False,
    even_light: bool = True,
    skew: float | None = None,
    keep_skew: bool = False,
    align_channels: Any = False,
    **params: Any,
) -> Model:
    """The first half of `restore`: a model for `apply` to use on this image and its like."""
    source, layout, stated = opened(image, axes, pixel_size, uncertainty, mosaic)
    stated = replace(stated, kind=checked_kind(kind), dark=dark, flat=flat, together=together)
    stated = replace(stated, even_light=even_light, align_channels=align_channels)
    stated = replace(stated, skew=checked_skew(skew), keep_skew=keep_skew)
    checked_sharpness(sharpness)
    run = callbacks(progress, cancel)
    methods = methods_for(method, with_optics(image, method, params), layout)
    job = surveyed(source, layout, methods, stated, run, fit_on).fitted(run)
    run.step(1.0)
    return job.adjusted(sharpness).model


def apply(
    image: Any,
    model: Model,
    tile: TileSize = None,
    *,
    axes: str | None = None,
    pixel_size: PixelSize = None,
    progress: Progress = None,
    cancel: Any = None,
    uncertainty: Any = None,
    dark: Any = None,
    flat: Any = None,
    sharpness: float | None = None,
    together: bool | None = None,
    skew: float | None = None,
    keep_skew: bool | None = None,
    align_channels: Any = None,
) -> Any:
    """The second half of `restore`: the restored array. Noise and background are measured anew.

    The dark and flat frames, the sharpness, `together`, the skew and the channels' alignment are the
    model's own, unless others are given.
    """
    source, layout, stated = opened(image, axes, pixel_size, uncertainty)
    run = callbacks(progress, cancel)
    stated = replace(stated, dark=dark, flat=flat, together=together, align_channels=align_channels)
    stated = replace(stated, skew=checked_skew(skew), keep_skew=keep_skew)
    job = reused_job(source, layout, model, stated, run)
    return restore_all(job.adjusted(sharpness), source, tile, run)


def opened(
    image: Any,
    axes: str | None,
    pixel_size: PixelSize,
    uncertainty: Any = None,
    mosaic: bool | None = None,
) -> tuple[Any, Layout, Stated]:
    """The pixels, their axes, and what else is known. The caller's word comes before a file's."""
    if isinstance(image, Image):
        source, axes, stated = image.data, axes or image.axes, Stated.by(image)
    else:
        source, stated = as_source(image), Stated()
    if pixel_size is not None:
        stated = replace(stated, pixel_size=pixel_size, unit=MICROMETRE)
    if uncertainty is not None:
        stated = replace(stated, uncertainty=as_source(uncertainty))
    return (
        source,
        Layout.of(source.shape, axes),
        stated if mosaic is None else replace(stated, mosaic=mosaic),
    )


def callbacks(progress: Callable[[float], None] | None, cancel: Any) -> Context:
    """A context that holds only the caller's callbacks. `cancel` is an Event or a function."""
    return Context(progress=progress, cancelled=getattr(cancel, "is_set", cancel))


def as_source(image: Any) -> Any:
    """`image` as something with a shape that can be sliced, without reading it if it is lazy."""
    if isinstance(image, np.ma.MaskedArray) and image.dtype.kind in "buif":
        return np.ma.filled(image.astype(np.float32), np.nan)
    lazy = hasattr(image, "chunks") and not hasattr(image, "dims")
    try:
        source = image if lazy else np.asarray(image)
    except ValueError as error:
        raise InputError("The image must be a rectangular array of numbers.") from error
    if source.dtype.kind not in "buif":
        raise InputError(f"The image must be an array of real numbers, not of {source.dtype}.")
    return source
