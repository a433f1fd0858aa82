"""The iteration of `richardson-lucy`: two convolutions, each fused with the work that follows it."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from unsmear.core.field import Psf, PsfField, middle_of
from unsmear.numerics.blocks import BlockConvolution, block_transform
from unsmear.numerics.compiled import volume
from unsmear.numerics.convolution import centred_kernel, radii, transfer_function
from unsmear.numerics.descent import momentum
from unsmear.numerics.fourier.plain import Shape, fast_shape
from unsmear.numerics.parallel import Region, copied, in_parts
from unsmear.numerics.varying import VaryingFrame
from unsmear.psf.measure import enclosing_radii, fwhm
from unsmear.restorers.richardson_lucy import loops
from unsmear.restorers.richardson_lucy.loops import Rule, origin

Blur = BlockConvolution | VaryingFrame

# Far outside the frame a pixel is hardly seen, and a full step there would be unstable.
LEAST_COVERAGE = 0.2
# The boosted back projector weighs weakly passed frequencies this many times more. Twice as much
# diverges on bright points.
BOOST = 5.0
# It may reach beyond the PSF, but in a stack only up to this many voxels: the grid grows with it.
STACK_REACH = 12


def steps(
    light: np.ndarray,
    given: Psf,
    known: np.ndarray | None,
    pedestal: float,
    boosted: int = 0,
    predicted: np.ndarray | None = None,
    place: tuple[int, ...] = (),
) -> Iterator[np.ndarray]:
    """Yield each estimate of the sharp `light`, in one array that the next step reuses.

    The first `boosted` steps use a Wiener back projector. `predicted` is filled with the prediction
    of the data that led to the estimate. The momentum follows Nesterov's fixed schedule. One
    estimated from the iterates, as by Biggs and Andrews 1997, would differ from tile to tile.
    A PSF that varies is never boosted, and `place` is where `light` lies in its frame.
    """
    psf = middle_of(given)
    margin = radii(psf)
    blur: Blur
    project: Blur
    if isinstance(given, PsfField):
        project = blur = VaryingFrame(given, light.shape, margin, place)
        known, boosted = np.ones(light.shape, bool) if known is None else known, 0
    else:
        projector = _boosted(psf) if boosted else psf
        transform = block_transform(light.shape, margin, radii(projector), repeated=True)
        blur = BlockConvolution(psf, light.shape, margin, transform)
        project = BlockConvolution(projector, light.shape, margin, transform) if boosted else blur
    data = light if known is None else np.where(known, light, loops.UNSEEN)
    estimate = smoothed(light, psf, margin, pedestal / 40)
    guess, ratio = copied(estimate), np.empty(light.shape, np.float32)
    compared = volume(data), volume(ratio), np.float32(pedestal)
    estimates = volume(estimate), volume(guess)
    lift = (None,) * (3 - light.ndim)

    def compare(at: Region, prediction: np.ndarray) -> None:
        loops.compare(prediction[lift], origin(at), *compared)
        if predicted is not None:
            predicted[at] = prediction

    def update(at: Region, pull: np.ndarray) -> None:
        loops.update(pull[lift], origin(at), rule, *estimates, momentum(done))

    inside = tuple(slice(m, m + n) for m, n in zip(margin, light.shape, strict=True))
    rule = _boosted_rule(blur.outer)
    for done in count():
        if done == boosted:
            project, rule = blur, _plain_rule(blur, psf, light.shape, known)
        blur(guess, compare)
        project.adjoint(ratio, update)
        yield estimate[inside]


def smoothed(
    image: np.ndarray, psf: np.ndarray, margin: Shape | None = None, least: float = -1e30
) -> np.ndarray:
    """`image` without its finest noise, which the steps could not remove where the PSF is wide.

    It is mirrored into the `margin`, and raised to `least`.
    """
    margins = zip(image.shape, margin or (0,) * image.ndim, strict=True)
    mirrored = [np.pad(np.arange(n), m, "symmetric") for n, m in margins]
    wide = (False, False, *(width > 2.5 for width in fwhm(psf)))[-3:]
    source, result = volume(image), np.empty([len(line) for line in mirrored], np.float32)

    def one(at: Region) -> None:
        places = loops.indices([line[span] for line, span in zip(mirrored, at, strict=True)])
        loops.smooth(source, places, wide, np.float32(least), volume(result[at]))

    in_parts(one, result.shape)
    return result


def _plain_rule(blur: Blur, psf: np.ndarray, shape: Shape, known: np.ndarray | None) -> Rule:
    coverage, rows = _frame_coverage(psf, shape) if known is None else _coverage(blur, known)
    sizes = volume(1 / np.maximum(coverage, LEAST_COVERAGE))
    return sizes, loops.indices(rows)[1:], np.float32(0)


def _boosted_rule(outer: Shape) -> Rule:
    """No longer steps where the coverage is low, since the border would diverge."""
    rows = loops.indices([np.zeros(n, np.intp) for n in outer[:-1]])[1:]
    return volume(np.ones(outer[-1])), rows, np.float32(loops.DEEPEST_CUT)


def _coverage(blur: Blur, known: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The share of each pixel's light that falls on known ones, and where each row of it is kept."""
    coverage = np.empty(blur.outer, np.float32)
    blur.adjoint(known, coverage.__setitem__)
    return coverage, [np.arange(n) for n in blur.outer[:-1]]


def _frame_coverage(psf: np.ndarray, shape: Shape) -> tuple[np.ndarray, list[np.ndarray]]:
    """`_coverage` with all pixels known: sums over boxes of taps, of which few rows differ."""
    coverage = psf.astype(np.float32)
    rows: list[np.ndarray] = []
    for axis, (n, taps) in enumerate(zip(shape, psf.shape, strict=True)):
        first = taps // 2 * 2 - np.arange(n + taps // 2 * 2)
        bounds = np.clip([first, first + n], 0, taps)
        if axis < psf.ndim - 1:
            _, chosen, row = np.unique(bounds.sum(axis=0), return_index=True, return_inverse=True)
            bounds, rows = bounds[:, chosen], [*rows, row]
        sums = np.insert(coverage.cumsum(axis), 0, 0, axis)
        coverage = sums.take(bounds[1], axis) - sums.take(bounds[0], axis)
    return coverage, rows


def _boosted(psf: np.ndarray) -> np.ndarray:
    """A Wiener back projector (Guo et al. 2020), under which faint detail converges sooner."""
    reach = [
        r and max(r, min(3 * c + 2, STACK_REACH if psf.ndim == 3 else r + 8))
        for r, c in zip(radii(psf), enclosing_radii(psf, 0.8), strict=True)
    ]
    grid = fast_shape([4 * r + 1 for r in reach])
    transfer = transfer_function(psf.astype(np.float32), grid)
    kernel = centred_kernel(
        BOOST * transfer / (1 + (BOOST - 1) * np.abs(transfer) ** 2), grid, reach
    )
    # The lost tails are spread over the kernel. Scaling it to a sum of 1 would weaken the boost.
    return kernel + (1 - kernel.sum(dtype=np.float64)) / kernel.size
