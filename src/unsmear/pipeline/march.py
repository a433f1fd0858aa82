"""Marching backward in time (Carasso 2001, equation 4.8), for any method with a parameter `t`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from unsmear.core import parameters
from unsmear.core.errors import ParameterError
from unsmear.pipeline.api import Progress, as_source, callbacks, restore
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method

TIMES = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.0)


@dataclass(frozen=True)
class March:
    """The images u(t), stacked along a new first axis, with their L1 and total-variation norms.

    With the right PSF the L1 norm stays level and the total variation grows slowly. Where either
    climbs, ringing has set in: stop before that.
    """

    times: tuple[float, ...]
    images: np.ndarray
    l1: tuple[float, ...]
    total_variation: tuple[float, ...]


def march(
    image: Any,
    method: Any = "apex",
    times: Sequence[float] = TIMES,
    *,
    axes: str | None = None,
    progress: Progress = None,
    cancel: Any = None,
    **params: Any,
) -> March:
    """Restore `image` to each of `times`, from 1 (blurred) to 0. The rest is as in `restore`."""
    image = np.asarray(as_source(image))
    check_marches(Method.class_of(method))
    if "t" in params or len(times) == 0:
        raise ParameterError("Give march its stopping times as `times`, at least one.")
    spatial = Layout.of(image.shape, axes).spatial
    run = callbacks(progress, cancel)
    images = np.empty((len(times), *image.shape), np.float32)
    for number, t in enumerate(times):
        part = run.part(number / len(times), (number + 1) / len(times))
        images[number] = restore(image, method, axes=axes, progress=part.step, t=t, **params).image
    return March(
        tuple(times),
        images,
        tuple(float(np.nansum(np.abs(u), dtype=np.float64)) for u in images),
        tuple(_total_variation(u, spatial) for u in images),
    )


def check_marches(restorer: type) -> None:
    if "t" not in parameters.parameters(restorer):
        raise ParameterError("Only a method with the parameter t can march: secb, beak or apex.")


def _total_variation(image: np.ndarray, spatial: tuple[int, ...]) -> float:
    image = image.astype(np.float64)
    squares = sum(np.diff(image, axis=a, append=image.take([-1], a)) ** 2 for a in spatial)
    return float(np.nansum(np.sqrt(squares)))
