"""Undo a widefield stack's blur in two parts: its haze on a coarse grid, and then its core.

The haze holds most of the light and reaches far, but it is smooth, so pixels twice as wide will do
for it. Once it is known it is only a background. What is left is a compact PSF, which needs little
room around the frame and settles in few steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unsmear.numerics.allocator import release_unused
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.counts import LEAST_LIGHT, Counts, Tally
from unsmear.numerics.fourier.vector import quick_transform
from unsmear.numerics.parallel import each

# The core fades out at this many times the FWHM, along Z, Y and X.
CORE_REACH = (1.1, 1.7, 1.7)
# The shares of the steps on pixels that are four times as wide, twice as wide, and the image's own.
ROUGH_STEPS, HAZE_STEPS, CORE_STEPS = 0.8, 0.22, 0.26
# The coarser grids take this share of the time.
HAZE_TIME = 0.5

Report = Callable[[float], None]


@dataclass(frozen=True)
class Course:
    """What `Counts.run` takes. Each coarser grid has the share `lighter` of the weight of the one before."""

    weight: float
    steps: int
    stretch: float
    lighter: float


@dataclass(frozen=True)
class _Coarse:
    """The `root` of an estimate on a grid with this `margin`, and how far its first bin starts before the image."""

    root: np.ndarray
    margin: Sequence[int]
    odd: Sequence[int]

    def start(self, finer: Frame) -> np.ndarray:
        root = _finer(self.root, self.margin, finer.grid, finer.margin, self.odd)
        return np.maximum(root, LEAST_LIGHT**0.5 / 2, out=root)

    def blurred(self, psf: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        light = Convolution.of(_halved(psf), quick_transform(self.root.shape, True))(self.root**2)
        light = _finer(light, self.margin, shape, (0, 0, 0), self.odd)
        return np.maximum(light, 0, out=light)


def solved_through_haze(
    tally: Tally,
    psf: np.ndarray,
    widths: Sequence[float],
    margin: Sequence[int],
    shares: Sequence[float],
    course: Course,
    report: Report,
) -> np.ndarray:
    """The light after the last step. `widths` are the PSF's; see `Counts` for the rest."""
    psf = (psf / psf.sum()).astype(np.float32)
    reach = [int(times * width) + 1 for times, width in zip(CORE_REACH, widths, strict=True)]
    stages = CORE_STEPS, HAZE_STEPS, ROUGH_STEPS
    last, *schedule = (max(round(share * course.steps), 1) for share in stages)
    core = _core(psf, reach)
    coarse = _coarsely(
        tally, psf, margin, shares, course, schedule, lambda t: report(HAZE_TIME * t)
    )
    tally = tally.less(coarse.blurred(psf - core, tally.data.shape))
    release_unused()
    counts = Counts(tally, core, [r // 2 + 2 for r in reach], shares, coarse.start)
    del tally, coarse
    release_unused()
    counts.run(
        course.weight, last, lambda t: report(HAZE_TIME + (1 - HAZE_TIME) * t), course.stretch
    )
    root = counts.root[counts.frame.inside]
    del counts
    return root**2


def _coarsely(
    tally: Tally,
    psf: np.ndarray,
    margin: Sequence[int],
    shares: Sequence[float],
    course: Course,
    schedule: Sequence[int],
    report: Report,
) -> _Coarse:
    """Solve on pixels twice as wide. The `schedule` has the steps for that, and for any wider ones before."""
    odd = [start % 2 for start in tally.origin or (0, 0, 0)]
    tally, psf = _binned(tally, odd), _halved(psf)
    course = replace(course, weight=course.lighter * course.weight)
    margin, start = [margin[0], *(m // 2 + 1 for m in margin[1:])], None
    if len(schedule) > 1:
        start = _coarsely(
            tally, psf, margin, shares, course, schedule[1:], lambda _: report(0)
        ).start
    counts = Counts(tally, psf, margin, shares, start)
    counts.run(course.weight, schedule[0], report, course.stretch)
    return _Coarse(counts.root / 2, counts.frame.margin, odd)


def _core(psf: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    fades = (
        np.sin(np.pi * np.clip(1 - np.abs(np.arange(n) - n // 2) / r, 0, 0.5)) ** 2
        for n, r in zip(psf.shape, reach, strict=True)
    )
    return psf * np.einsum("i,j,k", *fades).astype(np.float32)


def _halved(psf: np.ndarray) -> np.ndarray:
    """The same light on pixels that are twice as wide."""
    for axis in (1, 2):
        fine = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        coarse = np.arange(fine[0] // 2, 1 - fine[0] // 2)[:, None]
        weights = np.maximum(1 - np.abs(coarse - fine / 2), 0).astype(np.float32)
        psf = np.moveaxis(np.tensordot(weights, psf, (1, axis)), 0, axis)
    return psf


def _binned(tally: Tally, odd: Sequence[int]) -> Tally:
    """Sums of four pixels. The bins lie on the whole image's grid, so that tiles agree."""
    shape = tally.data.shape
    pads = [(0, 0), *((o, (n + o) % 2) for o, n in zip(odd[1:], shape[1:], strict=True))]

    def sums(values: np.ndarray) -> np.ndarray:
        values = np.pad(values, pads) if any(map(any, pads)) else values
        rows = np.add(values[:, ::2], values[:, 1::2], dtype=np.float32)
        return rows[..., ::2] + rows[..., 1::2]

    origin = [start // 2 for start in tally.origin]
    if tally.known is None and not any(map(any, pads)) and np.all(tally.data < tally.ceiling):
        whole = sums(tally.pedestal) if np.ndim(tally.pedestal) else 4 * tally.pedestal
        return Tally(sums(tally.data), whole, None, 4 * tally.ceiling, origin)
    known = np.ones(shape, bool) if tally.known is None else tally.known
    count, clipped = sums(known), sums(known & (tally.data >= tally.ceiling))
    scale = 4 / np.maximum(count, 1)
    pedestal = (
        scale * sums(tally.pedestal * known) if np.ndim(tally.pedestal) else 4 * tally.pedestal
    )
    # A bin that is clipped in part is neither a measurement nor a known lower limit.
    usable = (count > 0) & ((clipped == 0) | (clipped == count))
    return Tally(scale * sums(tally.data * known), pedestal, usable, 4 * tally.ceiling, origin)


def _finer(
    values: np.ndarray,
    own_margin: Sequence[int],
    shape: Sequence[int],
    margin: Sequence[int],
    odd: Sequence[int],
) -> np.ndarray:
    """Coarse `values`, with their `own_margin`, on fine pixels with another `margin`. It is cubic."""
    weights = []
    for axis in (1, 2):
        at = (np.arange(shape[axis]) - margin[axis] + odd[axis] - 0.5) / 2 + own_margin[axis]
        below, t = np.floor(at).astype(int), (at % 1).astype(np.float32)
        shares = [-t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2]
        shares += [-(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6]
        weights.append(list(zip((below - 1, below, below + 1, below + 2), shares, strict=True)))
    fine = np.empty(shape, np.float32)

    def one(z: int) -> None:
        coarse = values[(z - margin[0] + own_margin[0]) % len(values)]
        wide = sum(coarse.take(index, 1, mode="wrap") * share for index, share in weights[1])
        fine[z] = sum(
            np.take(wide, index, 0, mode="wrap") * share[:, None] for index, share in weights[0]
        )

    each(one, range(shape[0]))
    return fine
