"""Turn planes of errors, variances, weights and flags into one of standard deviations."""

from functools import partial
from typing import Any

import numpy as np

from unsmear.io.views import Converted

KINDS = ("error", "variance", "weight", "mask")


def uncertainty_from(planes: dict[str, Any]) -> Any:
    """A lazy array, from some of `KINDS`. It is NaN at a bad pixel, and -1 where only a mask speaks."""
    return Converted(
        partial(_deviations, tuple(planes)), tuple(planes.values()), np.dtype(np.float32)
    )


def _deviations(kinds: tuple[str, ...], *blocks: np.ndarray) -> np.ndarray:
    planes = dict(zip(kinds, blocks, strict=True))
    flags, deviation = planes.pop("mask", None), np.full(blocks[0].shape, -1.0)
    for kind, values in planes.items():
        with np.errstate(invalid="ignore", divide="ignore"):
            deviation = (
                values.astype(np.float64) ** {"error": 1, "variance": 0.5, "weight": -0.5}[kind]
            )
        deviation[~((deviation > 0) & np.isfinite(deviation))] = np.nan
    return deviation if flags is None else np.where(flags == 0, deviation, np.nan)
