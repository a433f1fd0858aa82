"""Estimate a PSF of any shape from an image's edges.

A cartoon of the image, with few but perfectly sharp edges, is what minimises the count of its
non-zero gradients (Xu, Zheng and Jia 2013). The PSF is what takes that cartoon to the data. The two
are refined in turn, from a coarse scale at which any blur is small.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from unsmear.core.context import Context
from unsmear.numerics.convolution import Convolution, Shape, centred_kernel, radii
from unsmear.numerics.descent import DataTerm
from unsmear.numerics.fir import spike
from unsmear.numerics.gradients import gradient, gradient_adjoint, laplacian
from unsmear.psf.resample import resampled

# Takes the curvature and pull of a quadratic cost, and the last PSF; gives the next.
PsfStep = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

SCALE_STEP = 2**-0.5
ROUNDS = 12
# The price of an edge pixel, over the image's mean squared gradient, at the first and last round.
EDGE_PRICE = (1.5, 0.3)
# ... and never less than this many times the noise's variance.
NOISE_PRICE = 2.0
RIDGE = 0.002
# Gradients with a kurtosis above this are mostly plain ground.
PEAKEDNESS = 4.0
# A peak counts as no brighter than this share of the light, or it would hide a faint trail.
BRIGHT = 0.02
# Doublings of the stiffness that ties the cartoon to its thresholded gradient.
STAGES = 12
# Taps below this share of the peak are noise, unless they touch a larger one; so are islands that
# hold less than this share of the light.
FAINT, ISLAND = 0.03, 0.02


def free_step(curvature: np.ndarray, pull: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """A non-negative PSF, by accelerated descent; an exact solve is too slow for 31² taps."""
    step = 1 / np.abs(curvature).sum(axis=1).max()
    point = guess = psf.ravel().astype(np.float32)
    for done in range(40):
        previous, point = point, np.maximum(guess - step * (curvature @ guess - pull), 0)
        guess = point + np.float32(done / (done + 3)) * (point - previous)
    return _centred(_cleaned(point.reshape(psf.shape).astype(np.float64))) if point.any() else psf


def estimate_psf(
    image: np.ndarray, shape: Shape, noise: float, context: Context, step: PsfStep = free_step
) -> tuple[np.ndarray, list[float]]:
    """The PSF of this `shape` that blurred `image`, and how much it changed in each round."""
    levels = max(int(np.ceil(np.log(5 / max(shape)) / np.log(SCALE_STEP))), 0)
    history: list[float] = []
    for level in range(levels, -1, -1):
        scale = SCALE_STEP**level
        size = tuple(2 * round(n * scale / 2) + 1 if level else n for n in shape)
        if level == levels:
            psf = ndimage.gaussian_filter(spike(size), 0.6, mode="constant")
        else:
            psf = resampled(psf, [1 / SCALE_STEP] * image.ndim, size)
        part = context.part(scale**2 / 2, scale**2)
        psf = _refine(_shrunk(image, scale), psf / psf.sum(), noise * scale, part, step, history)
    return psf, history


def _refine(
    image: np.ndarray,
    psf: np.ndarray,
    noise: float,
    context: Context,
    step: PsfStep,
    history: list[float],
) -> np.ndarray:
    squares = np.concatenate(
        [np.diff(image, axis=axis).ravel() ** 2 for axis in range(image.ndim)], dtype=float
    )
    roughness = squares.mean()
    # A small object on a plain ground is priced by its own edges, not by the mean over the frame.
    edges = (squares**2).mean() / roughness / PEAKEDNESS if roughness > 0 else 0.0
    unit = float(np.sqrt(max(roughness - 2 * noise**2, 0.1 * roughness, edges)))
    if not unit > 0:
        return psf
    term = DataTerm((image - image.mean()) / unit, psf, margin=[r + 3 for r in radii(psf)])
    grid, seen = term.frame.grid, term.seen > 0
    smoothness = laplacian(grid).astype(np.float32)
    cartoon = term.data
    for done, price in enumerate(np.geomspace(*EDGE_PRICE, ROUNDS)):
        context.step(done / ROUNDS)
        blur = Convolution.of(psf, grid)
        # Outside the frame the prediction stands in for the data.
        data = fft.rfftn(np.where(seen, term.data, blur(cartoon)))
        cartoon = _cartoon(
            term.data, data, blur, smoothness, price + NOISE_PRICE * (noise / unit) ** 2
        )
        data, sharp = fft.rfftn(np.where(seen, term.data, blur(cartoon))), fft.rfftn(cartoon)
        # Gradients are compared, not values, or the broad shading would outweigh the edges.
        power = smoothness * np.abs(sharp) ** 2
        if not power.mean() > 1e-3:
            break
        pull = centred_kernel(smoothness * data * sharp.conj(), grid, radii(psf)).ravel()
        previous, psf = (
            psf,
            step(_toeplitz(power + RIDGE * power.mean(), grid, psf.shape), pull, psf),
        )
        history.append(float(np.abs(psf - previous).sum()))
    return psf


def _cartoon(
    start: np.ndarray, data: np.ndarray, blur: Convolution, smoothness: np.ndarray, price: float
) -> np.ndarray:
    """Minimise the misfit plus `price` for each edge pixel, by half-quadratic splitting."""
    passed, pulled = np.abs(blur.transfer) ** 2, data * blur.transfer.conj()
    cartoon = start
    for stiffness in (np.float32(price / 25 * 2**n) for n in range(STAGES)):
        slopes = gradient(cartoon)
        slopes *= (slopes * slopes).sum(axis=0) > price / stiffness
        spectrum = pulled + stiffness * fft.rfftn(gradient_adjoint(slopes))
        cartoon = fft.irfftn(spectrum / (passed + stiffness * smoothness), blur.shape)
    return cartoon


def _toeplitz(power: np.ndarray, grid: Shape, shape: Shape) -> np.ndarray:
    """The matrix of autocorrelations between the taps of a PSF of this `shape`."""
    lags = centred_kernel(power, grid, [n - 1 for n in shape])
    size = int(np.prod(shape))
    return np.flip(sliding_window_view(lags, shape), tuple(range(len(shape)))).reshape(size, size)


def _cleaned(psf: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(
        psf > FAINT * min(psf.max(), BRIGHT * psf.sum()), np.ones((3,) * psf.ndim)
    )
    light = np.bincount(labels.ravel(), psf.ravel())
    light[0] = 0
    kept = psf * ndimage.binary_dilation((light >= min(ISLAND * psf.sum(), light.max()))[labels])
    return kept / kept.sum()


def _centred(psf: np.ndarray) -> np.ndarray:
    offset = np.array(psf.shape) // 2 - np.array(ndimage.center_of_mass(psf))
    moved = ndimage.shift(psf, np.round(offset) * (np.abs(offset) > 0.75), order=0)
    return moved / moved.sum()


def _shrunk(image: np.ndarray, scale: float) -> np.ndarray:
    if scale == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.4 * np.sqrt(1 / scale**2 - 1))
    shape = tuple(int((n - 1) * scale) + 1 for n in image.shape)
    return ndimage.affine_transform(smooth, [1 / scale] * image.ndim, 0, shape, mode="nearest")
