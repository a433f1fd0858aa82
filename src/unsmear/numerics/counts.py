"""Deconvolution of counts: the Poisson deviance, and a penalty on the curvature of their root.

The unknown is u², which cannot be negative, and the penalty is ``weight · Σ √(|Hessian u|² + knee²)``.
The noise of a root is the same at every level, so one weight suits dim and bright parts alike.
Each step is a local function of the last, with no line search, so tiles agree.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.numerics import counts_loops as loops
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.descent import momentum
from unsmear.numerics.parallel import PART_PIXELS, Region, cut, each
from unsmear.numerics.varying import VaryingConvolution

# Curvature below this, in roots of a count, is smoothed as by a spline; above it, edges are kept.
KNEE = 0.05
# A small knee makes flat regions stiff and slow, so a run starts from one of these: the first
# from the data, and the second from an estimate that it is given.
FIRST_KNEE, SECOND_KNEE = 1.0, 0.3
# Far outside the frame a pixel is hardly seen, and a full step there would be unstable.
LEAST_COVERAGE = 0.2
# A root of zero could never grow.
LEAST_LIGHT = 0.05
# Flux is kept within regions of about this many pixels across.
BROAD = 15
NO_CEILING = 1e30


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
        known = np.ones(data.shape, bool) if tally.known is None else tally.known
        clipped = data >= np.float32(tally.ceiling)
        self._compared = known & ~clipped
        self._data = np.full(frame.grid, loops.UNSEEN)
        np.copyto(self._data[frame.inside], data, where=known)
        self._pedestal = np.asarray(tally.pedestal, np.float32)
        self._ceiling = np.float32(np.max(tally.ceiling))
        if self._pedestal.ndim:
            self._pedestal = frame.pad(self._pedestal)
            self._pedestal[frame.inside][clipped] *= -1
        self._strides = np.array(self._data.strides) // self._data.itemsize
        self._shares = np.array(shares, np.float32)
        self.root = start(frame) if start else np.sqrt(frame.pad(_start(data, known)))
        self._knee = SECOND_KNEE if start else FIRST_KNEE
        self._blur = (
            VaryingConvolution(psf, frame, tally.origin)
            if isinstance(psf, PsfField)
            else Convolution.of(psf, frame.transform)
        )
        self._coverage = (self._data != loops.UNSEEN).astype(np.float32)
        self._blur.in_place(self._coverage, True)
        least = np.float32(LEAST_COVERAGE * middle_of(psf).sum())
        np.maximum(self._coverage, least, out=self._coverage)

    @property
    def light(self) -> np.ndarray:
        """The estimate within the frame."""
        return self.root[self.frame.inside] ** 2

    @property
    def prediction(self) -> np.ndarray:
        """The data that the estimate would give."""
        return self._blur(self.root**2)[self.frame.inside]

    def conserved_light(self, trust: np.ndarray | None = None) -> np.ndarray:
        """`light`, with what the penalty took from each broad region put back in proportion.

        Only the share `trust` of each pixel's residual is this light's.
        """
        data, predicted, compared = self._data[self.frame.inside], self.prediction, self._compared
        size = (3, BROAD, BROAD)[-data.ndim :] if data.ndim > 1 else BROAD**2

        def broad(image: np.ndarray) -> np.ndarray:
            return ndimage.uniform_filter(ndimage.uniform_filter(image, size), size)

        lost = broad((data - predicted) * (compared if trust is None else compared * trust))
        return self.light * np.clip(1 + lost / (broad(predicted) + np.float32(1e-3)), 0.5, 2)

    def run(self, weight: float, steps: int, report: Callable[[float], None]) -> None:
        """Take `steps` accelerated steps from the current estimate."""
        blur, penalty = self._blur, (self._strides, self._shares)
        root, data, coverage, pedestal = (
            one.ravel() for one in (self.root, self._data, self._coverage, self._pedestal)
        )
        # The stencil reaches two planes, so copies of the opposite end lie before and after.
        rim, size = 2 * int(self._strides[0]), root.size
        guess, stiff = np.pad(root, rim, "wrap"), np.zeros(size + 2 * rim, np.float32)
        work = root**2
        volume, spans = work.reshape(self.frame.grid), cut([size], [PART_PIXELS])
        knees = np.geomspace(self._knee, KNEE, steps, dtype=np.float32)

        def compare(at: Region) -> None:
            if self._pedestal.ndim:
                loops.compare_each(work[at], data[at], pedestal[at])
            else:
                loops.compare(work[at], data[at], pedestal[0], self._ceiling)
            span = at[0].start + rim, at[0].stop + rim
            loops.stiffness(guess, *penalty, np.float32(weight), knees[done], span, stiff)

        def descend(at: Region) -> None:
            loops.descend(guess, stiff, *penalty, at[0].start + rim, coverage[at], work[at])

        def advance(at: Region) -> None:
            loops.advance(work[at], root[at], guess[rim:][at], momentum(done))

        for done in range(steps):
            report(done / steps)
            blur.in_place(volume, False)
            each(compare, spans)
            stiff[:rim], stiff[-rim:] = stiff[size:-rim], stiff[rim : 2 * rim]
            blur.in_place(volume, True)
            each(descend, spans)
            each(advance, spans)
            guess[:rim], guess[-rim:] = guess[size:-rim], guess[rim : 2 * rim]
        self._knee = 2 * KNEE


def _start(data: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The known data, smoothed. It must not depend on a pixel that is held out."""
    sigma = (1.0, 1.5, 1.5)[-data.ndim :]
    if seen.all():
        return np.maximum(ndimage.gaussian_filter(data, sigma, truncate=3), np.float32(LEAST_LIGHT))
    total, count = (
        ndimage.gaussian_filter(part.astype(np.float32), sigma, truncate=3)
        for part in (data * seen, seen)
    )
    mean = np.where(count > 1e-3, total / np.maximum(count, np.float32(1e-3)), data)
    return np.maximum(mean, LEAST_LIGHT).astype(np.float32)
