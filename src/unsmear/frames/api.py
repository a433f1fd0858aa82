"""`combine`."""

from dataclasses import replace
from typing import Any

from unsmear.core.kind import checked_kind
from unsmear.frames.combination import Combination
from unsmear.frames.series import Series
from unsmear.frames.sources import items_of, sources_of
from unsmear.pipeline.api import Progress, Result, callbacks, restore
from unsmear.pipeline.executors import Threads

# The share of the progress bar that combining takes.
COMBINING_SHARE = 0.7


def combine(
    frames: Any,
    method: Any = "auto",
    *,
    scale: int = 1,
    register: bool = True,
    axes: str | None = None,
    progress: Progress = None,
    cancel: Any = None,
    **options: Any,
) -> Result:
    kind, psf = checked_kind(options.get("kind")), options.pop("psf", None)
    settings = Combination(scale, register, psf, kind, options.pop("mosaic", None))
    run, series = callbacks(progress, cancel), Series.of(*sources_of(items_of(frames), axes))
    combined = settings.of(series, Threads(), run.part(0, COMBINING_SHARE))
    options |= {} if combined.psf is None else {"psf": combined.psf}
    rest = run.part(COMBINING_SHARE, 1).progress
    result = restore(
        combined.image, method, mosaic=combined.mosaic, progress=rest, cancel=cancel, **options
    )
    return replace(result, report=combined.account.described_in(result.report, scale))
