"""Deconvolution of counts: the Poisson deviance, and a penalty on the curvature of their root.

The unknown is u², which cannot be negative, and the penalty is ``weight · Σ √(|Hessian u|² + knee²)``.
The noise of a root is the same at every level, so one weight suits dim and bright parts alike.
Each step is a local function of the last, with no line search, so tiles agree.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.numerics import counts_loops as loops
from unsmear.numerics import filters
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.descent import momentum
from unsmear.numerics.fourier.vector import aligned
from unsmear.numerics.parallel import Span, each, even_spans, task_count
from unsmear.numerics.varying import VaryingConvolution

# Curvature below this, in roots of a count, is smoothed as by a spline; above it, edges are kept.
KNEE = 0.05
# A small knee makes flat regions stiff and slow, so a run starts from one of these: the first
# from the data, and the second from an estimate that it is given.
FIRST_KNEE, SECOND_KNEE = 1.0, 0.3
# Above this weight, the usual number of steps does not smooth as far as the weight asks.
STIFF = 0.5
# Far outside the frame a pixel is hardly seen, and a full step there would be unstable.
LEAST_COVERAGE = 0.2
# Coverage only sizes the steps, so it is kept in 16 bits, with this for a pixel that is wholly seen.
FULL_COVERAGE = 2**13
# A root of zero could never grow.
LEAST_LIGHT = 0.05
# Flux is kept within regions of about this many pixels across.
BROAD = 15
NO_CEILING = 1e30
# With full momentum, a step is stable up to 4/3 of the inverse of the curvature. See `_Pace` for more.
LONGEST_STEP, LONGEST_STRETCH = 1.3, 2.6
# A stack is still far from settled when it stops, so it makes up for the `_Pace`'s gentle start.
CATCHING_UP = {1: 0, 2: 0, 3: 2}
# The loops take this many pixels at once, and pieces of a layer so long that eight fit the cache.
VECTOR, PIECE = 8, 2**13


@dataclass(frozen=True)
class Tally:
    """Counts above the floor that the light cannot go below. Noise may make them negative.

    Parameters
    ----------
    pedestal
        Their variance at that floor: one for all, or one for each.
    known
        The pixels to compare; None for all.
    ceiling
        The count at which the detector clips. If there is one for each pixel, so there is a pedestal.
    origin
        Where the data lie in the image.
    """

    data: np.ndarray
    pedestal: Any
    known: np.ndarray | None = None
    ceiling: Any = NO_CEILING
    origin: Sequence[int] = ()

    def less(self, light: np.ndarray) -> "Tally":
        """The counts above this `light`, which is known but still brings its noise."""
        ceiling = self.ceiling - light if self.ceiling < NO_CEILING else NO_CEILING
        pedestal = np.add(self.pedestal, light, dtype=np.float32)
        return replace(self, data=self.data - light, pedestal=pedestal, ceiling=ceiling)


@dataclass(frozen=True)
class _Pace:
    """How to move slow modes `stretch` times as far as Nesterov's steps do, and keep the quick ones stable.

    Up to `LONGEST_STEP`, the step s is simply that long. Beyond it, the next guess goes on past each step
    by γ times that step. Slow modes then move by s (1 + γ), and all are stable while s (3 + γ) < 4.
    With γ = 1 this is the optimised gradient method of Kim and Fessler 2016.
    """

    stretch: float

    @property
    def step(self) -> float:
        """The one with s (3 + γ) = 3 `LONGEST_STEP`."""
        return (
            self.stretch if self.stretch <= LONGEST_STEP else (3 * LONGEST_STEP - self.stretch) / 2
        )

    def onward(self, done: int) -> float:
        """γ. It grows with the momentum, since a rough start does not bear all of it."""
        full = self.stretch / self.step - 1
        return full * (done + 1) / (done + 2 + full)

    def steps_for(self, plain: int, ndim: int) -> int:
        return round(plain / self.stretch**0.5) + CATCHING_UP[ndim] * (self.stretch > LONGEST_STEP)


class Counts:
    """One problem and its current estimate.

    Parameters
    ----------
    margin
        How far the unknown reaches beyond each border.
    shares
        For each axis, how much a second difference along it counts.
    start
        Gives the root of an estimate to go on from, on the grid of the frame that it is passed.
    """

    def __init__(
        self,
        tally: Tally,
        psf: Psf,
        margin: Sequence[int],
        shares: Sequence[float],
        start: Callable[[Frame], np.ndarray] | None = None,
    ) -> None:
        data = tally.data.astype(np.float32, copy=False)
        self.frame = frame = Frame(data.shape, [max(m, 3) for m in margin], repeated=True)
        self._data = aligned(math.prod(frame.grid)).reshape(frame.grid)
        self._data[...] = loops.UNSEEN
        known = True if tally.known is None else tally.known
        np.copyto(self._data[frame.inside], data, where=known)
        self._pedestal = np.asarray(tally.pedestal, np.float32)
        self._ceiling = np.float32(np.max(tally.ceiling))
        if self._pedestal.ndim:
            self._pedestal = frame.pad(np.broadcast_to(self._pedestal, data.shape))
            if self._ceiling < NO_CEILING / 2:
                self._pedestal[frame.inside][data >= np.float32(tally.ceiling)] *= -1
        self._psf, self._origin, self._shares = psf, tally.origin, np.array(shares, np.float32)
        root = start(frame) if start else np.sqrt(frame.pad(_start(data, tally.known)))
        self.root = np.ascontiguousarray(root, np.float32)
        if self.root.shape != frame.grid or len(self._shares) != data.ndim:
            raise ValueError("The start, or the shares, do not fit the frame's grid.")
        self._knee, self._broad = SECOND_KNEE if start else FIRST_KNEE, BROAD

    def smooth(self, sigma: float) -> None:
        """Smooth the estimate. Flux is then kept in wider regions, or their noise would come back."""
        self.root[...] = np.sqrt(filters.gaussian(self.root**2, sigma, truncate=3))
        self._broad = max(BROAD, 2 * int(3 * sigma) + 1)

    # These two wait until they are needed, by when the caller can have let go of the tally.
    @cached_property
    def _blur(self) -> Convolution | VaryingConvolution:
        if isinstance(self._psf, PsfField):
            return VaryingConvolution(self._psf, self.frame, self._origin)
        return Convolution.of(self._psf, self.frame.transform)

    @cached_property
    def _coverage(self) -> np.ndarray:
        """The share of each pixel's light that is seen, in `_coverage_unit`s."""
        seen = np.not_equal(self._data, loops.UNSEEN, out=self._canvas())
        self._blur.in_place(seen, True)
        seen /= self._coverage_unit
        np.clip(seen, LEAST_COVERAGE * FULL_COVERAGE, 2**16 - 1, out=seen)
        return np.rint(seen, out=seen).astype(np.uint16)

    @cached_property
    def _coverage_unit(self) -> float:
        return float(middle_of(self._psf).sum()) / FULL_COVERAGE

    def _canvas(self) -> np.ndarray:
        if isinstance(self._blur, Convolution):
            return self._blur.transform.canvas()
        return np.empty(self.frame.grid, np.float32)

    @property
    def light(self) -> np.ndarray:
        """The estimate within the frame."""
        return self.root[self.frame.inside] ** 2

    @property
    def prediction(self) -> np.ndarray:
        """The data that the estimate would give."""
        light = np.square(self.root, out=self._canvas())
        self._blur.in_place(light, False)
        return light[self.frame.inside].copy()

    def conserved_light(self, trust: np.ndarray | None = None) -> np.ndarray:
        """`light`, with what the penalty took from each broad region put back in proportion.

        Only the share `trust` of each pixel's residual is this light's.
        """
        data, predicted = self._data[self.frame.inside], self.prediction
        free = (
            self._pedestal[self.frame.inside] > 0 if self._pedestal.ndim else data < self._ceiling
        )
        compared = free & (data != loops.UNSEEN)
        size = (3, self._broad, self._broad)[-data.ndim :] if data.ndim > 1 else BROAD**2

        def broad(image: np.ndarray) -> np.ndarray:
            return filters.box_mean(filters.box_mean(image, size), size)

        lost = broad((data - predicted) * (compared if trust is None else compared * trust))
        return self.light * np.clip(1 + lost / (broad(predicted) + np.float32(1e-3)), 0.5, 2)

    def run(
        self, weight: float, steps: int, report: Callable[[float], None], stretch: float = 1.0
    ) -> None:
        """Go as far as `steps` accelerated steps would from the current estimate.

        With a `stretch`, each step goes that many times as far, and fewer are taken.
        """
        pace = _Pace(stretch)
        steps, stretch = pace.steps_for(steps, self.root.ndim), pace.step
        blur, root, grid = self._blur, self.root, self.frame.grid
        coverage = self._coverage, self._coverage_unit
        width = 1 if grid[-1] % VECTOR else VECTOR
        # A line is one layer, with no neighbours.
        layers, layer = (grid[0], root[0].size) if len(grid) > 1 else (1, 0)
        halo = grid[-1] * (len(grid) == 3) + width
        # The penalty reaches beyond both ends, so copies of the opposite one lie before and after.
        rim, size = 2 * (layer + halo), root.size
        rimmed = aligned(size + 2 * rim)
        guess = rimmed[rim:-rim]
        guess[:] = root.ravel()
        work = np.square(root, out=self._canvas())
        spans, boxes = _tasks(layers, size // layers, width)
        knees = np.geomspace(self._knee, KNEE, steps)
        compared = work, self._data, self._pedestal, self._ceiling
        penalty = work, *coverage, guess, self._shares, layer, grid[-1], weight, stretch

        def compare(span: Span) -> None:
            loops.compare(*compared, *span, own_pedestals=self._pedestal.ndim > 0, width=width)

        def descend(box: tuple[int, ...]) -> None:
            ring = aligned(3 * (box[3] - box[2] + 2 * halo))
            loops.descend(*penalty, knees[done], *box, ring, halo, axes=len(grid), width=width)

        def advance(span: Span) -> None:
            loops.advance(work, root, guess, momentum(done), pace.onward(done), *span, width=width)

        for done in range(steps):
            report(done / steps)
            rimmed[:rim], rimmed[-rim:] = guess[-rim:], guess[:rim]
            blur.in_place(work, False)
            each(compare, spans)
            blur.in_place(work, True)
            each(descend, boxes)
            each(advance, spans)
        self._knee = 2 * KNEE


def _tasks(layers: int, length: int, width: int) -> tuple[list[Span], Sequence[tuple[int, ...]]]:
    """The pixels of so many `layers` as flat spans; and as boxes, a span of layers by one within them."""
    count = task_count(layers * length)
    columns = even_spans(length, width, -(-length // PIECE))
    rows = even_spans(layers, 1, count // len(columns))
    boxes = [(*some, *piece) for some in rows for piece in columns]
    return even_spans(layers * length, width, count), boxes


def _start(data: np.ndarray, seen: np.ndarray | None) -> np.ndarray:
    """The known data, smoothed. It must not depend on a pixel that is held out."""
    sigma = (1.0, 1.5, 1.5)[-data.ndim :]
    if seen is None or seen.all():
        return np.maximum(filters.gaussian(data, sigma, truncate=3), np.float32(LEAST_LIGHT))
    total, count = (
        filters.gaussian(part.astype(np.float32), sigma, truncate=3) for part in (data * seen, seen)
    )
    mean = np.where(count > 1e-3, total / np.maximum(count, np.float32(1e-3)), data)
    return np.maximum(mean, LEAST_LIGHT).astype(np.float32)
