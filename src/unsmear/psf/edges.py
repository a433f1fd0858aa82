"""Estimate a PSF of any shape from an image's edges.

A cartoon of the image, with few but perfectly sharp edges, is what minimises the count of its
non-zero gradients (Xu, Zheng and Jia 2013). The PSF is what takes that cartoon to the data. The two
are refined in turn, from a coarse scale at which any blur is small.
"""

from itertools import islice

import numpy as np
from scipy import fft, ndimage

from unsmear.core.context import Context
from unsmear.numerics.convolution import Convolution, radii, unwrapped
from unsmear.numerics.descent import DataTerm, projected_descent
from unsmear.numerics.fir import spike
from unsmear.numerics.fourier.plain import Shape
from unsmear.numerics.fourier.vector import quick_transform
from unsmear.numerics.gradients import gradient_moments, laplacian
from unsmear.psf.cartoon import cartoon_of
from unsmear.psf.measure import peak_core
from unsmear.psf.resample import resampled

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
# Steps of descent for each PSF; an exact solve is too slow for 31² taps.
PSF_STEPS = 40
# Taps below this share of the peak are noise, unless they touch a larger one; so are islands that
# hold less than this share of the light.
FAINT, ISLAND = 0.03, 0.02
# A peak dominates if it and its neighbours hold this share of the light.
DOMINANT = 0.45


def estimate_psf(
    image: np.ndarray, shape: Shape, noise: float, context: Context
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
        psf = _refine(
            _shrunk(image, scale), psf / psf.sum(), noise * scale, part, history, not level
        )
    return psf, history


def _refine(
    image: np.ndarray,
    psf: np.ndarray,
    noise: float,
    context: Context,
    history: list[float],
    finest: bool,
) -> np.ndarray:
    roughness, kurtosis = gradient_moments(image)
    # A small object on a plain ground is priced by its own edges, not by the mean over the frame.
    edges = roughness * kurtosis / PEAKEDNESS
    unit = float(np.sqrt(max(roughness - 2 * noise**2, 0.1 * roughness, edges)))
    if not unit > 0:
        return psf
    term = DataTerm((image - image.mean()) / unit, psf, margin=[r + 3 for r in radii(psf)])
    transform, seen = term.frame.transform, term.seen > 0
    smoothness = laplacian(transform).astype(np.float32)
    cartoon = term.data
    for done, price in enumerate(np.geomspace(*EDGE_PRICE, ROUNDS)):
        context.step(done / ROUNDS)
        if finest and done == ROUNDS // 2:
            psf = _peak_on_a_pixel(psf)
        blur = Convolution.of(psf, transform)
        # Outside the frame the prediction stands in for the data.
        data = transform.forward(np.where(seen, term.data, blur(cartoon)))
        cartoon = cartoon_of(
            term.data, data, blur, smoothness, price + NOISE_PRICE * (noise / unit) ** 2
        )
        sharp = transform.forward(cartoon)
        data = transform.forward(
            np.where(seen, term.data, transform.inverse(sharp * blur.transfer))
        )
        # Gradients are compared, not values, or the broad shading would outweigh the edges.
        weighted = smoothness * sharp.conj()
        lags = unwrapped(transform.inverse(weighted * sharp), [n - 1 for n in psf.shape])
        if not lags.max() > 1e-3:
            break
        pull = unwrapped(transform.inverse(weighted * data), radii(psf))
        previous, psf = psf, _next_psf(lags + RIDGE * lags.max() * spike(lags.shape), pull, psf)
        history.append(float(np.abs(psf - previous).sum()))
    return psf


def _next_psf(lags: np.ndarray, pull: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """A non-negative PSF whose convolution with the autocorrelation `lags` is nearer to `pull`."""
    transform = quick_transform(lags.shape, repeated=True)
    taps = tuple(slice(0, n) for n in psf.shape)
    padded = np.zeros(transform.shape, np.float32)

    def convolved(operator: Convolution, values: np.ndarray | float) -> np.ndarray:
        padded[taps] = values
        return operator(padded)[taps]

    # The largest absolute row sum bounds the curvature.
    length = 1 / convolved(Convolution.of(np.abs(lags), transform), 1.0).max()
    curvature = Convolution.of(lags, transform)
    run = projected_descent(
        psf.astype(np.float32),
        lambda point: length * (convolved(curvature, point) - pull),
        lambda point: np.maximum(point, 0),
    )
    found = next(islice(run, PSF_STEPS - 1, None))
    return _centred(_cleaned(found.astype(np.float64))) if found.any() else psf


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


def _peak_on_a_pixel(psf: np.ndarray) -> np.ndarray:
    """`psf`, moved by part of a pixel if it has a dominant peak.

    The data leave that place open, but a narrow peak that is split between pixels would put zeros
    into the spectrum that the blur does not have.
    """
    core = peak_core(psf)
    if core.sum() < DOMINANT:
        return psf
    offset = 1 - np.array(ndimage.center_of_mass(core))
    moved = np.maximum(fft.ifftn(ndimage.fourier_shift(fft.fftn(psf), offset)).real, 0)
    return moved / moved.sum()


def _shrunk(image: np.ndarray, scale: float) -> np.ndarray:
    if scale == 1:
        return image
    smooth = ndimage.gaussian_filter(image, 0.4 * np.sqrt(1 / scale**2 - 1))
    shape = tuple(int((n - 1) * scale) + 1 for n in image.shape)
    return ndimage.affine_transform(smooth, [1 / scale] * image.ndim, 0, shape, mode="nearest")
