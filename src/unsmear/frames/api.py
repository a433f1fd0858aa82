"""`combine`."""

from collections.abc import Mapping
from dataclasses import replace
from inspect import Parameter, signature
from typing import Any

import numpy as np

from unsmear.core.errors import ParameterError, unknown
from unsmear.core.kind import checked_kind
from unsmear.core.optics_names import as_fields
from unsmear.frames.combination import Combination
from unsmear.frames.series import Series
from unsmear.frames.sources import items_of, sources_of
from unsmear.pipeline.api import Progress, Result, callbacks, restore
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.optics import known_parameters
from unsmear.pipeline.stated import PixelSize

# The share of the progress bar that combining takes.
COMBINING_SHARE = 0.7


def combine(
    frames: Any,
    method: Any = "auto",
    *,
    scale: int = 1,
    register: bool = True,
    axes: str | None = None,
    pixel_size: PixelSize = None,
    uncertainty: Any = None,
    progress: Progress = None,
    cancel: Any = None,
    **options: Any,
) -> Result:
    """Combine several frames of one scene, and restore that.

    Parameters
    ----------
    frames
        An array whose first axis, or whose axis T, counts the frames; a video, a folder or a
        pattern; or a list of arrays, images or files.
    method
        A restorer's name, class or instance.
    scale
        Gives the result this many pixels for each of a frame's, along Y and X.
    register
        False for frames that lie on one grid already.
    axes, pixel_size
        Those of the input.
    uncertainty
        Like the array of frames, or like one frame. Zero, NaN and infinity mark bad pixels.
    progress, cancel, **options
        As for `restore`. `dark` and `flat` apply to each frame, and `psf` may be a list with one
        for each.

    Returns
    -------
    Result
        On the first frame's grid, and in its units. ``report.diagnostics["frames"]`` has a row for
        each frame.

    Examples
    --------
    >>> from unsmear import simulate
    >>> frames = [simulate.star_field(128, 30, fwhm)[0] for fwhm in (3, 4, 5)]
    >>> combine(frames).report.diagnostics["combined"]
    3
    """
    _check_names(method, options)
    of_frames = {name: options.pop(name, None) for name in ("psf", "mosaic", "dark", "flat")}
    settings = Combination(
        scale, register, kind=checked_kind(options.pop("kind", None)), **of_frames
    )
    run = callbacks(progress, cancel)
    series = Series.of(*sources_of(items_of(frames), axes)).with_uncertainty(uncertainty)
    combined = settings.of(series, Threads(), run.part(0, COMBINING_SHARE))
    result = restore(
        combined.image,
        method,
        pixel_size=_finer(pixel_size, len(series.space), scale),
        mosaic=combined.mosaic,
        kind=combined.kind,
        progress=run.part(COMBINING_SHARE, 1).progress,
        cancel=cancel,
        **options | ({} if combined.psf is None else {"psf": combined.psf}),
    )
    return replace(result, report=combined.account.described_in(result.report, scale))


def _check_names(method: Any, options: dict[str, Any]) -> None:
    """A slip is refused before the frames are read, which may take hours."""
    if options.get("together"):
        raise ParameterError("together is for restore, which keeps every frame; leave it out.")
    own = {
        k for k, one in signature(restore).parameters.items() if one.kind is Parameter.KEYWORD_ONLY
    }
    own, fields = own | {"psf_from"}, known_parameters(method, options)
    for name in as_fields(options, fields).keys() - own - fields.keys():
        raise unknown("parameter", name, sorted(own | {one.word for one in fields.values()}))


def _finer(sizes: PixelSize, ndim: int, scale: int) -> PixelSize:
    if sizes is None or scale == 1:
        return sizes
    if isinstance(sizes, Mapping):
        return {axis: size / (scale if axis in "YX" else 1) for axis, size in sizes.items()}
    if np.size(sizes) not in (1, ndim):
        raise ParameterError(f"pixel_size must be given once, or for each of {ndim} axes.")
    return (np.asarray(sizes) / [1, scale, scale][-ndim:]).tolist()
