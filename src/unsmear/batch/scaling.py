"""Sharpened peaks outgrow the input's range. Say so, or scale the result until it fits."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.batch.memory import Plan
from unsmear.core.context import Context
from unsmear.io.encoding import Encoding
from unsmear.io.image import Image
from unsmear.pipeline.executors import Threads
from unsmear.pipeline.runner import RestoreTile


def with_range(encoding: Encoding, image: Image, plan: Plan, fit: bool, run: Context) -> Encoding:
    """With `fit`, the image is restored once for its peak, and the encoding scales that down."""
    if not fit:
        return watching(encoding, *plan.job.value_range)
    peaks = _Peaks()
    task = RestoreTile(plan.job, image.data, peaks, plan.tiles)
    Threads().total(task, plan.tiles.count, run, plan.width)
    return scaled_to_hold(encoding, max(peaks))


def watching(encoding: Encoding, low: float, high: float) -> Encoding:
    """One that counts the values above 1, if the input, from `low` to `high`, had none."""
    # Calibrated frames dip a little below 0. In a much fainter range, 1 is no limit.
    within = low > -0.1 and 0.01 < high <= 1
    return replace(encoding, watches_one=encoding.dtype.kind == "f" and within)


def scaled_to_hold(encoding: Encoding, peak: float) -> Encoding:
    top = 1.0 if encoding.dtype.kind == "f" else float(np.iinfo(encoding.dtype).max)
    step = (peak - encoding.offset) / top
    return replace(encoding, step=step, fitted=True) if step > encoding.step else encoding


class _Peaks(list[float]):
    """A target that keeps only the highest value of each tile."""

    def __setitem__(self, _: Any, values: Any) -> None:
        self.append(float(np.max(values, initial=0, where=np.isfinite(values))))
