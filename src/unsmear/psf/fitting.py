"""Fit a PSF by least squares to a blurred image and an estimate of the sharp one."""

import numpy as np

from unsmear.numerics.convolution import Shape
from unsmear.numerics.fir import patch_matrix, spike, thinned
from unsmear.numerics.optimise import quadratic_programme

# Rows times columns of the patch matrix: 64 MB.
MOST_ELEMENTS = 2**23


def normal_equations(
    sharp: np.ndarray, blurred: np.ndarray, shape: Shape
) -> tuple[np.ndarray, np.ndarray]:
    """The curvature and pull of ``|blurred - h * sharp|² / 2`` in h, over the frame's interior."""
    interior = np.zeros(sharp.shape, bool)
    interior[tuple(slice(k // 2, n - k // 2) for k, n in zip(shape, sharp.shape, strict=True))] = (
        True
    )
    at = thinned(interior, MOST_ELEMENTS // int(np.prod(shape)))
    # A PSF sums to 1, so the mean says nothing about it, and would spoil the conditioning.
    mean = sharp.mean(dtype=np.float64)
    patches = patch_matrix(sharp - mean, shape, at)
    return patches.T @ patches, (blurred[at] - mean) @ patches


def best_psf(
    curvature: np.ndarray,
    pull: np.ndarray,
    shape: Shape,
    symmetric: bool = False,
    monotone: bool = False,
) -> np.ndarray:
    """The non-negative PSF of unit sum that minimises ``h' curvature h / 2 - pull' h``.

    `symmetric` makes it equal to itself turned by 180°. `monotone` keeps it from rising away from
    the centre along any axis. These are equations (40) and (41) of May et al. 2003, the latter
    with its inequality the right way round.
    """
    size = pull.size
    scale = np.trace(curvature) / size
    if not scale > 0:
        return spike(shape)
    index = np.arange(size)
    basis = np.eye(size)
    if symmetric:
        basis = np.maximum(basis, basis[::-1])[:, : size // 2 + 1]
    rows = [basis]
    for axis, length in enumerate(shape if monotone else ()):
        steps = np.diff(basis[index.reshape(shape)], axis=axis)
        inward = np.where(np.arange(length - 1) < length // 2, 1, -1)
        rows.append(
            (np.moveaxis(steps, axis, -1) * inward).swapaxes(-1, -2).reshape(-1, basis.shape[1])
        )
    stiffness = 1e3 * scale  # holds the sum at 1
    solution = basis @ quadratic_programme(
        basis.T @ (curvature + stiffness) @ basis,
        basis.T @ (pull + stiffness),
        np.unique(np.vstack(rows), axis=0),
    )
    psf = np.maximum(solution, 0).reshape(shape)
    return psf / psf.sum()


def fit_psf(
    sharp: np.ndarray, blurred: np.ndarray, size: int, symmetric: bool = False
) -> np.ndarray:
    """The PSF, at most `size` long on each axis, that best takes `sharp` to `blurred`."""
    shape = tuple(min(size, n // 2 | 1) for n in sharp.shape)
    return best_psf(*normal_equations(sharp, blurred, shape), shape, symmetric)
