"""Forward differences on a periodic grid."""

import numpy as np

from unsmear.numerics.fourier.plain import Transform


def gradient(image: np.ndarray) -> np.ndarray:
    """The difference along each axis, stacked along a new first one."""
    slopes = np.empty((image.ndim, *image.shape), image.dtype)
    for axis, slope in enumerate(slopes):
        values, out = image.swapaxes(0, axis), slope.swapaxes(0, axis)
        np.subtract(values[1:], values[:-1], out=out[:-1])
        out[-1] = values[0] - values[-1]
    return slopes


def gradient_adjoint(slopes: np.ndarray) -> np.ndarray:
    """Minus the divergence."""
    total = -slopes.sum(axis=0)
    for axis, slope in enumerate(slopes):
        values, out = slope.swapaxes(0, axis), total.swapaxes(0, axis)
        out[1:] += values[:-1]
        out[0] += values[-1]
    return total


def laplacian(transform: Transform) -> np.ndarray:
    """The transfer function of ``gradient_adjoint(gradient(x))``."""
    return np.asarray(sum(4 * np.sin(np.pi * f) ** 2 for f in transform.frequencies()))


def gradient_moments(image: np.ndarray) -> tuple[float, float]:
    """The mean square and the kurtosis of the differences between neighbours, inside the frame."""
    squares = (
        np.concatenate(
            [np.diff(image, axis=axis).ravel() for axis in range(image.ndim)], dtype=float
        )
        ** 2
    )
    mean = float(squares.mean())
    return mean, float(((squares / mean) ** 2).mean()) if mean else 0.0
