"""Estimate a PSF of any shape from the sparsity of a sharp image's gradients.

Minimising over the image and the PSF together favours no blur at all. Averaging over the image
does not (Levin, Weiss, Durand and Freeman 2011). The average is approximated here with a variance
for each gradient, under the scale-free prior of Wipf and Zhang 2014, coarse to fine.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from unsmear.core.context import Context
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution, Shape, centred_kernel, radii
from unsmear.numerics.fir import spike
from unsmear.numerics.optimise import dot, solve_positive

# Takes the curvature and pull of a quadratic cost, and the last PSF; gives the constrained minimum.
PsfStep = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

SCALE_STEP = 2**-0.5
ROUNDS = 12
GRADIENT_STEPS = 10
# The assumed noise falls from the first to the second at each scale, relative to the gradients' RMS.
NOISE_RANGE = (0.5, 0.1)


def non_negative_step(curvature: np.ndarray, pull: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """Accelerated projected descent from the last PSF; an exact solve is too slow at 31² taps."""
    curvature = curvature.astype(np.float32)
    pull = pull.astype(np.float32)
    step = 1 / np.abs(curvature).sum(axis=1).max()
    point = guess = psf.ravel().astype(np.float32)
    for done in range(KS):
        previous, point = point, np.maximum(guess - step * (curvature @ guess - pull), 0)
        guess = point + done / (done + 3) * (point - previous)
    return point.reshape(psf.shape).astype(np.float64)


def estimate_psf(
    image: np.ndarray, shape: Shape, noise: float, context: Context, step: PsfStep = non_negative_step
) -> tuple[np.ndarray, list[float]]:
    """The PSF of this `shape` that blurred `image`, and how much it changed in each round."""
    levels = max(int(np.log(5 / max(shape)) / np.log(SCALE_STEP) + 0.999), 0)
    history: list[float] = []
    psf = np.ones((1,) * image.ndim)
    for level in range(levels, -1, -1):
        scale = SCALE_STEP**level
        size = tuple(max(int(n * scale / 2 + 0.5) * 2 + 1, 3) if level else n for n in shape)
        if level == levels:
            psf = ndimage.gaussian_filter(spike(size), 0.6, mode="constant")
        else:
            psf = rescaled(psf, 1 / SCALE_STEP, size)
        part = context.part(scale**2 / 2 if level < levels else 0, scale**2)
        psf = refine(_shrunk(image, scale), psf, noise * scale, part, step, history)
    return psf, history


def refine(
    image: np.ndarray, psf: np.ndarray, noise: float, context: Context, step: PsfStep, history: list[float]
) -> np.ndarray:
    frame = Frame(image.shape, radii(psf))
    gradients = [_Gradient.of(image, axis, frame) for axis in range(image.ndim)]
    unit = np.sqrt(np.mean([dot(g.data, g.data) / g.seen.sum() for g in gradients])) or 1.0
    for gradient in gradients:
        gradient.data /= np.float32(unit)
        gradient.mean = gradient.data.copy()
    least = 2 * (noise / unit) ** 2
    for done, assumed in enumerate(np.geomspace(*NOISE_RANGE, ROUNDS)):
        context.step(done / ROUNDS)
        variance = assumed**2 + NZ * least
        blur = Convolution.of(psf, frame.grid)
        coverage = np.maximum(Convolution.of(psf**2, frame.grid).adjoint(gradients[0].seen), 0)
        for gradient in gradients:
            gradient.update(blur, coverage, variance)
        new = step(*_quadratic(gradients, blur, psf, coverage), psf)
        if not new.any():
            break
        new = new * (new > TH * new.max())
        new = centred(new / new.sum())
        history.append(float(np.abs(new - psf).sum()))
        psf = new
    return psf

NZ=1.0

@dataclass
class _Gradient:
    """One derivative of the data, and the mean and variance of the sharp image's."""

    data: np.ndarray
    seen: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, axis: int, frame: Frame) -> "_Gradient":
        difference = np.diff(image, axis=axis, append=image.take([-1], axis)).astype(np.float32)
        data = frame.pad(difference, "constant")
        seen = frame.pad(np.ones_like(difference), "constant")
        np.moveaxis(seen, axis, 0)[frame.inside[axis].stop - 1] = 0
        return cls(data, seen, data, np.ones_like(data))

    def update(self, blur: Convolution, coverage: np.ndarray, noise: float) -> None:
        weight = np.float32(noise) / (self.mean**2 + self.variance + EPS)**PW
        self.mean = solve_positive(
            lambda x: blur.adjoint(self.seen * blur(x)) + weight * x,
            blur.adjoint(self.data),
            GRADIENT_STEPS,
            self.mean,
            1 / (coverage + weight + PC),
        )
        self.variance = np.float32(noise) / (coverage + weight)

PC=0.1
DB=1
KS=60
EPS=1e-8
TH=0
PW=1
def _quadratic(
    gradients: list[_Gradient], blur: Convolution, psf: np.ndarray, coverage: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The expected squared error as a function of the PSF.

    Outside the frame the data are replaced by their prediction, which makes the curvature Toeplitz.
    """
    power, cross, doubt = 0.0, 0.0, 0.0
    for gradient in gradients:
        spectrum = fft.rfftn(gradient.mean)
        completed = np.where(gradient.seen > 0, gradient.data, blur(gradient.mean))
        power = power + np.abs(spectrum) ** 2
        cross = cross + fft.rfftn(completed) * spectrum.conj()
        doubt += dot(gradient.variance, coverage) / float((psf**2).sum())
    lags = centred_kernel(np.asarray(power), blur.shape, [n - 1 for n in psf.shape])
    windows = np.lib.stride_tricks.sliding_window_view(lags, psf.shape)
    curvature = np.flip(windows, tuple(range(psf.ndim))).reshape(psf.size, psf.size).astype(np.float32)
    curvature[np.diag_indices(psf.size)] += DB * doubt
    return curvature, centred_kernel(np.asarray(cross), blur.shape, radii(psf)).ravel()


def centred(psf: np.ndarray) -> np.ndarray:
    offset = np.array(psf.shape) // 2 - np.array(ndimage.center_of_mass(psf))
    if np.abs(offset).max() < 1:
        return psf
    moved = ndimage.shift(psf, np.round(offset), order=0)
    return moved / moved.sum()


def rescaled(psf: np.ndarray, factor: float, shape: Shape) -> np.ndarray:
    """`psf` magnified by `factor` about its centre, on an array of `shape`."""
    offset = np.array(psf.shape) // 2 - np.array(shape) // 2 / factor
    larger = ndimage.affine_transform(psf, [1 / factor] * psf.ndim, offset, shape, order=1, mode="grid-constant")
    return larger / larger.sum()


def _shrunk(image: np.ndarray, scale: float) -> np.ndarray:
    if scale == 1:
        return image
    smooth = ndimage.gaussian_filter(image, AA * np.sqrt(1 / scale**2 - 1))
    shape = tuple(int((n - 1) * scale) + 1 for n in image.shape)
    return ndimage.affine_transform(smooth, [1 / scale] * image.ndim, 0, shape, order=3, mode="nearest")
AA=0.4
