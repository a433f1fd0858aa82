"""Continue a blurred image beyond its frame and across its holes.

A deblurring filter rings at anything that the blur could not have produced, such as the kink of a
mirrored border. So the unknown pixels get their most probable values under the image's own
spectrum: those that minimise ``g' Q g``, where the *precision* Q is the inverse of that spectrum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.curves import at_frequency
from unsmear.numerics.fourier.plain import Shape, Transform
from unsmear.numerics.optimise import solve_positive
from unsmear.numerics.parallel import each
from unsmear.numerics.toeplitz import ToeplitzSystems

# Depth solved exactly outside each edge, by number of axes. Deeper changes the ISNR by < 0.02 dB,
# and half of it is enough for a short, mild filter without zeros.
SLAB_DEPTH = {1: 128, 2: 48, 3: 16}
# Slabs of different axes meet at the corners, so each axis is solved again. That lowers the error
# there by up to 1 dB.
SWEEPS = 2
HOLE_STEPS = 60
# Bounds the condition number of the border systems to what float32 data can bear.
LEAST_PRECISION = 1e-10
# The operators of bands up to this size are kept for the next tile or frame, in about 4 MB each.
KEPT_PIXELS = 2**19


@dataclass(frozen=True, eq=False)
class Prior:
    """The spectrum of a blurred image.

    At a sharp zero of the blur, the continuation would depend on pixels hundreds away, and differ
    between a tile and the whole image. Zeros are blunted so that ringing dies out within
    `ringing` pixels along each axis; 0 leaves them.
    """

    psf: np.ndarray
    noise_to_signal: np.ndarray
    ringing: tuple[float, ...]

    @cached_property
    def _content(self) -> tuple[object, ...]:
        return self.psf.shape, self.psf.tobytes(), self.noise_to_signal.tobytes(), self.ringing

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Prior) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    def operators(self, transform: Transform) -> tuple[Convolution, Convolution]:
        """The blur and the precision."""
        blur = Convolution.of(self.psf, transform)
        frequency = np.sqrt(sum(f.astype(np.float32) ** 2 for f in transform.frequencies()))
        penalty = at_frequency(self.noise_to_signal, frequency).astype(np.float32)
        penalty.flat[0] = 0
        passed = np.abs(blur.transfer) ** 2
        for index, n, reach in zip(
            np.indices(self.psf.shape), self.psf.shape, self.ringing, strict=True
        ):
            if reach:  # in proportion to the transfer function's squared slope
                slope = Convolution.of(self.psf * (index - n // 2) / reach, transform)
                passed += np.abs(slope.transfer) ** 2
        return blur, Convolution(penalty / (passed + penalty + 1e-30) + LEAST_PRECISION, transform)

    def turned(self, axis: int) -> "Prior":
        """For arrays that are seen through `_turned`."""
        ringing = (self.ringing[axis], *self.ringing[:axis], *self.ringing[axis + 1 :], 0)
        psf = _turned(self.psf, axis)
        return replace(self, psf=psf, ringing=ringing[: psf.ndim])


def continue_outwards(
    extended: np.ndarray,
    frame: Frame,
    prior: Prior,
    depth: int,
    missing: np.ndarray | None,
    checkpoint: Callable[[], None],
) -> None:
    """Give probable values to the margins and `missing` pixels of a mirrored image, in place.

    The `depth` nearest rows outside each edge are solved for.
    """
    bands = [_Band(extended, frame, axis) for axis, margin in enumerate(frame.margin) if margin]
    each(lambda band: band.prepare(prior, depth), bands)
    for band in bands:
        band.fill_margins()
    if missing is not None:
        holes, precision = frame.pad(missing, "constant"), prior.operators(frame.transform)[1]
    for _ in range(SWEEPS):
        for band in bands:
            checkpoint()
            band.solve_slabs()
        if missing is not None:
            _solve_holes(extended, holes, precision, checkpoint)


def _turned(array: np.ndarray, axis: int) -> np.ndarray:
    """A view with `axis` first, and at least one axis across it."""
    return np.moveaxis(array, axis, 0) if array.ndim > 1 else array[:, None]


def _band_operators(
    prior: Prior, grid: Shape, depth: int
) -> tuple[Convolution, np.ndarray, ToeplitzSystems]:
    """The blur, the precision's transfer function, and the precision within a slab."""
    blur, precision = prior.operators(Transform(grid))
    # In double precision: the systems are as ill-conditioned as the spectrum is steep.
    columns = fft.ihfft(precision.transfer.astype(np.float64), axis=0)[:depth]
    return blur, precision.transfer, ToeplitzSystems(columns.reshape(depth, -1))


kept_operators = lru_cache(4)(_band_operators)


class _Band:
    """The grid with its middle cut out along one axis, where the borders draw nothing from."""

    def __init__(self, extended: np.ndarray, frame: Frame, axis: int) -> None:
        self.whole, self.axis, self.span = _turned(extended, axis), axis, frame.inside[axis]
        length = len(self.whole)
        kept = fft.next_fast_len(length - frame.shape[axis] + 3 * frame.margin[axis], real=True)
        self.grid: Shape = (min(kept, length), *self.whole.shape[1:])
        self.removed = max(length - kept, 0)
        self.seam = self.span.start + (frame.shape[axis] - self.removed) // 2

    def prepare(self, prior: Prior, depth: int) -> None:
        make = kept_operators if math.prod(self.grid) <= KEPT_PIXELS else _band_operators
        blur, self.precision, self.systems = make(prior.turned(self.axis), self.grid, depth)
        # Far from the frame any blurred scene will do, and the mirror image has the right brightness.
        blurred = blur(self._cut())
        self.margins = blurred[: self.span.start], blurred[self.span.stop - self.removed :]
        self.rows = np.add.outer([self.span.start - depth, self.span.stop], np.arange(depth))

    def fill_margins(self) -> None:
        self.whole[: self.span.start], self.whole[self.span.stop :] = self.margins
        del self.margins

    def solve_slabs(self) -> None:
        """Give the slabs on both sides of the frame their best values, all else held fixed.

        Transformed along the other axes, each frequency is a small Toeplitz system of its own.
        """
        spectrum = fft.rfftn(self._cut())
        spectrum *= self.precision
        gradient = fft.ifft(spectrum, axis=0, overwrite_x=True)[self.rows - [[0], [self.removed]]]
        change = self.systems.solve(gradient.reshape(*self.rows.shape, -1))
        self.whole[self.rows] -= fft.irfftn(change.reshape(gradient.shape), self.grid[1:])

    def _cut(self) -> np.ndarray:
        ends = self.whole[: self.seam], self.whole[self.seam + self.removed :]
        return np.concatenate(ends, out=np.empty(self.grid, np.float32))


def _solve_holes(
    extended: np.ndarray, holes: np.ndarray, precision: Convolution, checkpoint: Callable[[], None]
) -> None:
    scratch = np.zeros_like(extended)

    def operator(values: np.ndarray) -> np.ndarray:
        checkpoint()
        scratch[holes] = values
        return precision(scratch)[holes]

    extended[holes] -= solve_positive(operator, precision(extended)[holes], HOLE_STEPS)
