"""Continue a blurred image beyond its frame and across its holes.

A deblurring filter rings at anything that the blur could not have produced, such as the kink of a
mirrored border. So the unknown pixels get their most probable values under the image's own
spectrum: those that minimise ``g' Q g``, where the *precision* Q is the inverse of that spectrum.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from unsmear.numerics.convolution import Convolution, Shape, fast_shape
from unsmear.numerics.optimise import solve_positive, solve_toeplitz

# Depth solved exactly outside each edge, by number of axes. Deeper changes the ISNR by < 0.02 dB,
# and half of it is enough for a short filter without zeros.
SLAB_DEPTH = {1: 128, 2: 48, 3: 16}
# Slabs of different axes meet at the corners, so each axis is solved again.
SWEEPS = 2
HOLE_STEPS = 60


class Frame:
    """The place of an image inside a larger periodic grid."""

    def __init__(self, shape: Shape, margin: Sequence[int]) -> None:
        self.shape = shape
        self.margin = tuple(margin)
        self.grid = fast_shape([n + 2 * m for n, m in zip(shape, margin, strict=True)])
        self.inside = tuple(slice(m, m + n) for n, m in zip(shape, margin, strict=True))

    def pad(self, image: np.ndarray, mode: str = "symmetric") -> np.ndarray:
        """`image` on the grid, continued as `numpy.pad` does."""
        widths = [(s.start, n - s.stop) for s, n in zip(self.inside, self.grid, strict=True)]
        return np.pad(np.ascontiguousarray(image), widths, mode)  # type: ignore[call-overload]

    def links(self, reach: Sequence[int]) -> np.ndarray:
        """For each axis, 1 where a pixel and the next both lie within `reach` of the image.

        A penalty on differences is confined to these, or it would tie opposite borders together.
        """
        links = np.zeros((len(self.grid), *self.grid), np.float32)
        for axis, link in enumerate(links):
            spans = enumerate(zip(self.inside, reach, strict=True))
            link[tuple(slice(s.start - r, s.stop + r - (a == axis)) for a, (s, r) in spans)] = 1
        return links


def extend(
    image: np.ndarray,
    frame: Frame,
    operators: Callable[[Shape], tuple[Convolution, Convolution]],
    depth: int,
    missing: np.ndarray | None,
    checkpoint: Callable[[], None],
) -> np.ndarray:
    """`image` on the frame's grid, with probable values outside it and at `missing` pixels.

    `operators` gives the blur and the precision on a grid of any shape. The `depth` nearest rows
    outside each edge are solved for.
    """
    extended = frame.pad(image)
    bands = [_Band(frame, axis) for axis in range(image.ndim) if frame.margin[axis]]
    # Far from the frame any blurred scene will do, and the mirror image has the right brightness.
    blurred = [operators(band.grid)[0](band.cut(extended)) for band in bands]
    for band, values in zip(bands, blurred, strict=True):
        band.fill_margins(extended, values)
    for _ in range(SWEEPS):
        for band in bands:
            checkpoint()
            _solve_slabs(extended, band, operators(band.grid)[1], depth)
        if missing is not None:
            _solve_holes(
                extended, frame.pad(missing, "constant"), operators(frame.grid)[1], checkpoint
            )
    return extended


class _Band:
    """The grid with its middle cut out along one axis, where the borders draw nothing from."""

    def __init__(self, frame: Frame, axis: int) -> None:
        self.axis, self.span, whole = axis, frame.inside[axis], frame.grid[axis]
        kept = fft.next_fast_len(whole - frame.shape[axis] + 3 * frame.margin[axis], real=True)
        self.grid = (*frame.grid[:axis], min(kept, whole), *frame.grid[axis + 1 :])
        self.removed = max(whole - kept, 0)
        self.seam = self.span.start + (frame.shape[axis] - self.removed) // 2

    def cut(self, extended: np.ndarray) -> np.ndarray:
        first, _, last = np.split(extended, [self.seam, self.seam + self.removed], self.axis)
        return np.concatenate([first, last], self.axis)

    def fill_margins(self, extended: np.ndarray, values: np.ndarray) -> None:
        target, source = extended.swapaxes(0, self.axis), values.swapaxes(0, self.axis)
        target[: self.span.start] = source[: self.span.start]
        target[self.span.stop :] = source[self.span.stop - self.removed :]


def _solve_slabs(extended: np.ndarray, band: _Band, precision: Convolution, depth: int) -> None:
    """Give the slabs on both sides of the frame their best values, all else held fixed.

    Transformed along the other axes, each frequency is a small Toeplitz system of its own.
    """
    axis, span = band.axis, band.span
    rows = np.add.outer(np.arange(depth), [span.start - depth, span.stop])
    across = tuple(range(2, extended.ndim + 1))

    def transform(slabs: np.ndarray) -> np.ndarray:
        return fft.rfftn(slabs, axes=across) if across else slabs

    # In double precision: the systems are as ill-conditioned as the spectrum is steep.
    kernel = fft.irfftn(precision.transfer.astype(np.float64), band.grid)
    column = transform(np.moveaxis(kernel, axis, 0)[:depth, None])
    gradient = np.moveaxis(precision(band.cut(extended)), axis, 0)[
        rows - np.array([0, band.removed])
    ].astype(np.float64)
    change = solve_toeplitz(column, transform(gradient))
    if across:
        change = fft.irfftn(change, gradient.shape[2:], axes=across)
    np.moveaxis(extended, axis, 0)[rows] -= change


def _solve_holes(
    extended: np.ndarray, holes: np.ndarray, precision: Convolution, checkpoint: Callable[[], None]
) -> None:
    scratch = np.zeros_like(extended)

    def operator(values: np.ndarray) -> np.ndarray:
        checkpoint()
        scratch[holes] = values
        return precision(scratch)[holes]

    extended[holes] -= solve_positive(operator, precision(extended)[holes], HOLE_STEPS)
