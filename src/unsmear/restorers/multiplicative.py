"""The iteration of `richardson-lucy`: two convolutions, each fused with the work that follows it."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from unsmear.numerics.blocks import BlockConvolution, Region
from unsmear.numerics.borders import Frame
from unsmear.numerics.compiled import compiled
from unsmear.numerics.convolution import centred_kernel, fast_shape, radii, transfer_function
from unsmear.psf.measure import enclosing_radii, fwhm

# Far outside the frame a pixel is hardly seen, and a full step there would be unstable.
LEAST_COVERAGE = 0.2
# Momentum may take a pixel down to this share of its value, and so never below zero.
DEEPEST_CUT = 0.1
# The boosted back projector weighs weakly passed frequencies this many times more.
BOOST = 5.0


def steps(
    light: np.ndarray,
    psf: np.ndarray,
    known: np.ndarray | None,
    pedestal: float,
    boosted: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each estimate of the sharp `light`, with the prediction of the data that led to it.

    The momentum follows Nesterov's fixed schedule. One estimated from the iterates, as by Biggs
    and Andrews 1997, would differ from tile to tile. Both arrays are reused by the next step.
    """
    projector = _boosted(psf) if boosted else psf
    frame = Frame(light.shape, radii(projector))
    blur = BlockConvolution(psf, frame.grid)
    project = BlockConvolution(projector, frame.grid) if boosted else blur
    seen = frame.pad(np.ones(light.shape, bool) if known is None else known, "constant")
    data = frame.pad(light.astype(np.float32, copy=False), "constant")
    estimate = frame.pad(smoothed(light, psf))
    np.maximum(estimate, pedestal / 40, out=estimate)
    guess, ratio = estimate.copy(), seen.astype(np.float32)
    predicted, step_size = np.empty_like(data), np.empty_like(data)

    def weigh(coverage: np.ndarray, at: Region) -> None:
        np.divide(1, np.maximum(coverage, LEAST_COVERAGE, out=coverage), out=step_size[at])

    compared = _volume(data), _volume(seen), _volume(predicted), _volume(ratio)
    updated = _volume(step_size), _volume(estimate), _volume(guess)
    least = np.float32(DEEPEST_CUT if boosted else 0)

    def compare(prediction: np.ndarray, at: Region) -> None:
        _compare(_volume(prediction), _origin(at), *compared, np.float32(pedestal))

    def update(pull: np.ndarray, at: Region) -> None:
        _update(_volume(pull), _origin(at), *updated, momentum, least)

    if boosted:
        step_size.fill(1)
    else:
        blur(ratio, weigh, adjoint=True)
    for done in count():
        momentum = np.float32(done / (done + 3))
        blur(guess, compare)
        project(ratio, update, adjoint=True)
        yield estimate[frame.inside], predicted[frame.inside]


def _volume(array: np.ndarray) -> np.ndarray:
    """With three axes, so that one compiled loop serves any number. A view, if it is contiguous."""
    return np.ascontiguousarray(array)[(None,) * (3 - array.ndim)]


def _origin(at: Region) -> tuple[int, ...]:
    """The loops take whole arrays and a block's origin, since only contiguous rows vectorise."""
    return (0, 0, *(int(span.start) for span in at))[-3:]


@compiled
def _compare(
    block: np.ndarray,
    origin: tuple[int, ...],
    data: np.ndarray,
    seen: np.ndarray,
    predicted: np.ndarray,
    ratio: np.ndarray,
    pedestal: np.float32,
) -> None:
    """The share by which the data exceed their prediction, both raised by the pedestal."""
    zero, (front, top, left) = np.float32(0), origin
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            row, at = block[z, y], (front + z, top + y)
            values, known, kept, out = (
                data[at][left:],
                seen[at][left:],
                predicted[at][left:],
                ratio[at][left:],
            )
            for x in range(row.size):
                kept[x] = row[x]
            for x in range(row.size):
                out[x] = (
                    np.float32(known[x]) * (values[x] - row[x]) / (max(row[x], zero) + pedestal)
                )


@compiled
def _update(
    block: np.ndarray,
    origin: tuple[int, ...],
    step_size: np.ndarray,
    estimate: np.ndarray,
    guess: np.ndarray,
    momentum: np.float32,
    least: np.float32,
) -> None:
    """The multiplicative step from `guess`, and the momentum that gives the next guess."""
    one, tiny, cut = np.float32(1), np.float32(1e-6), np.float32(DEEPEST_CUT)
    front, top, left = origin
    for z in range(block.shape[0]):
        for y in range(block.shape[1]):
            pull, at = block[z, y], (front + z, top + y)
            sizes, old, ahead = step_size[at][left:], estimate[at][left:], guess[at][left:]
            for x in range(pull.size):
                new = max(ahead[x] * max(one + pull[x] * sizes[x], least), tiny)
                ahead[x] = max(new + momentum * (new - old[x]), cut * new)
                old[x] = new


def _boosted(psf: np.ndarray) -> np.ndarray:
    """A Wiener back projector (Guo et al. 2020), under which faint detail converges sooner."""
    reach = [
        r and max(r, min(3 * c + 2, r + 8))
        for r, c in zip(radii(psf), enclosing_radii(psf, 0.8), strict=True)
    ]
    grid = fast_shape([4 * r + 1 for r in reach])
    transfer = transfer_function(psf, grid)
    kernel = centred_kernel(
        BOOST * transfer / (1 + (BOOST - 1) * np.abs(transfer) ** 2), grid, reach
    )
    return kernel / kernel.sum()


def smoothed(image: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """`image` without its finest noise, which the steps could not remove where the PSF is wide."""
    image = image.astype(np.float32)
    for axis, width in enumerate(fwhm(psf)):
        if width > 2.5:
            line = image.swapaxes(0, axis)
            pairs = line[1:] + line[:-1]
            np.add(pairs[1:], pairs[:-1], out=line[1:-1])
            line[1:-1] *= 0.25
    return image
