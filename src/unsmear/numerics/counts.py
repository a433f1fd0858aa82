"""Deconvolution of counts: the Poisson deviance, and a penalty on the curvature of their root.

The unknown is u², which cannot be negative, and the penalty is ``weight · Σ √(|Hessian u|² + knee²)``.
The noise of a root is the same at every level, so one weight suits dim and bright parts alike.
Each step is a local function of the last, with no line search, so tiles agree.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from unsmear.core.field import Psf, PsfField
from unsmear.numerics import counts_loops as loops
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.descent import momentum
from unsmear.numerics.parallel import PART_PIXELS, Region, cut, each
from unsmear.numerics.varying import VaryingConvolution

# Curvature below this, in roots of a count, is smoothed as by a spline; above it, edges are kept.
KNEE = 0.05
# A small knee makes flat regions stiff and slow, so the first run starts from this one.
FIRST_KNEE = 1.0
# Far outside the frame a pixel is hardly seen, and a full step there would be unstable.
LEAST_COVERAGE = 0.2
# A root of zero could never grow.
LEAST_LIGHT = 0.05
# Flux is kept within regions of about this many pixels across.
BROAD = 15


class Counts:
    """One problem and its current estimate.

    Parameters
    ----------
    data
        Counts above the floor that the light cannot go below. Noise may make them negative.
    pedestal
        Their variance at that floor: one for all, or one for each.
    known
        The pixels to compare; None for all.
    margin
        How far the unknown reaches beyond each border.
    shares
        For each axis, how much a second difference along it counts.
    ceiling
        The count at which the detector clips.
    origin
        Where the data lie in the image, for a PSF that varies.
    """

    def __init__(
        self,
        data: np.ndarray,
        psf: Psf,
        pedestal: float | np.ndarray,
        known: np.ndarray | None,
        margin: Sequence[int],
        shares: Sequence[float],
        ceiling: float = 1e30,
        origin: Sequence[int] = (),
    ) -> None:
        self._frame = frame = Frame(data.shape, [max(m, 3) for m in margin], repeated=True)
        seen = np.ones(data.shape, bool) if known is None else known
        self._seen = frame.pad(seen, "constant")
        self._data = np.where(self._seen, frame.pad(data.astype(np.float32)), loops.UNSEEN).ravel()
        self._ceiling, self._pedestal = np.float32(ceiling), np.asarray(pedestal, np.float32)
        self._strides = np.array(self._seen.strides) // self._seen.itemsize
        self._shares = np.array(shares, np.float32)
        self._root = np.sqrt(frame.pad(_start(data, seen))).ravel()
        self._knee = FIRST_KNEE
        self._blur = (
            VaryingConvolution(psf, frame, origin)
            if isinstance(psf, PsfField)
            else Convolution.of(psf, frame.transform)
        )
        coverage = self._blur.adjoint(self._seen.astype(np.float32))
        self._coverage = np.maximum(coverage, np.float32(LEAST_COVERAGE)).ravel()

    @property
    def light(self) -> np.ndarray:
        """The estimate within the frame."""
        return self._root.reshape(self._frame.grid)[self._frame.inside] ** 2

    @property
    def prediction(self) -> np.ndarray:
        """The data that the estimate would give."""
        return self._blur(self._root.reshape(self._frame.grid) ** 2)[self._frame.inside]

    def conserved_light(self, trust: np.ndarray | None = None) -> np.ndarray:
        """`light`, with what the penalty took from each broad region put back in proportion.

        Only the share `trust` of each pixel's residual is this light's.
        """
        data = self._data.reshape(self._frame.grid)[self._frame.inside]
        light, predicted = self.light, self.prediction
        compared = (data != loops.UNSEEN) & (data < self._ceiling)
        size = (3, BROAD, BROAD)[-data.ndim :] if data.ndim > 1 else BROAD**2

        def broad(image: np.ndarray) -> np.ndarray:
            return ndimage.uniform_filter(ndimage.uniform_filter(image, size), size)

        lost = broad((data - predicted) * (compared if trust is None else compared * trust))
        return light * np.clip(1 + lost / (broad(predicted) + np.float32(1e-3)), 0.5, 2)

    def run(self, weight: float, steps: int, report: Callable[[float], None]) -> None:
        """Take `steps` accelerated steps from the current estimate."""
        root, blur, penalty = self._root.copy(), self._blur, (self._strides, self._shares)
        # The stencil reaches two planes, so copies of the opposite end lie before and after.
        rim, size = 2 * int(self._strides[0]), root.size
        guess, stiff, work = (
            np.pad(root, rim, "wrap"),
            np.zeros(size + 2 * rim, np.float32),
            root**2,
        )
        volume, spans = work.reshape(self._frame.grid), cut([size], [PART_PIXELS])

        knees = np.geomspace(self._knee, KNEE, steps, dtype=np.float32)

        even = np.float32(self._pedestal.flat[0])
        uneven = self._frame.pad(self._pedestal).ravel() if self._pedestal.ndim else None

        def compare(at: Region) -> None:
            if uneven is None:
                loops.compare(work[at], self._data[at], even, self._ceiling)
            else:
                loops.compare_each(work[at], self._data[at], uneven[at], self._ceiling)
            span = at[0].start + rim, at[0].stop + rim
            loops.stiffness(guess, *penalty, np.float32(weight), knees[done], span, stiff)

        def descend(at: Region) -> None:
            loops.descend(guess, stiff, *penalty, at[0].start + rim, self._coverage[at], work[at])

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
        self._root, self._knee = root, 2 * KNEE


def _start(data: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The known data, smoothed. It must not depend on a pixel that is held out."""
    sigma = (1.0, 1.5, 1.5)[-data.ndim :]
    total, count = (
        ndimage.gaussian_filter(part.astype(np.float32), sigma, truncate=3)
        for part in (data * seen, seen)
    )
    mean = np.where(count > 1e-3, total / np.maximum(count, np.float32(1e-3)), data)
    return np.maximum(mean, LEAST_LIGHT).astype(np.float32)
