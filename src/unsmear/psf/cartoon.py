"""The sharp image with the fewest edges that explains a blurred one (Xu, Zheng and Jia 2013)."""

import numpy as np

from unsmear.numerics.compiled import compiled
from unsmear.numerics.convolution import Convolution

# Doublings of the stiffness that ties the cartoon to its thresholded gradient.
STAGES = 12


def cartoon_of(
    start: np.ndarray, data: np.ndarray, blur: Convolution, smoothness: np.ndarray, price: float
) -> np.ndarray:
    """Minimise the misfit plus `price` for each edge pixel, by half-quadratic splitting.

    `data` is the blurred image's spectrum, and `smoothness` the Laplacian's. One or two axes.
    """
    transform, cartoon, edges = blur.transform, start, np.empty_like(start)
    pulled, passed = (data * blur.transfer.conj()).ravel(), np.abs(blur.transfer).ravel() ** 2
    for stiffness in (np.float32(price / 25 * 2**n) for n in range(STAGES)):
        least, lines = np.float32(price / stiffness), np.zeros((3, start.shape[-1] + 1), np.float32)
        _steep_divergence(np.atleast_2d(cartoon), least, np.atleast_2d(edges), lines)
        spectrum = transform.forward(edges)
        _solve(spectrum.reshape(-1), pulled, passed, smoothness.ravel(), stiffness)
        cartoon = transform.inverse(spectrum)
    return cartoon


@compiled
def _steep_divergence(
    image: np.ndarray, least: np.float32, result: np.ndarray, lines: np.ndarray
) -> None:
    """Minus the divergence of the periodic gradient, where its squared length exceeds `least`.

    It works in three `lines`, which are one longer than a row.
    """
    height, width = image.shape
    above, down, across, zero = lines[0], lines[1], lines[2], np.float32(0)
    for y in range(-1, height):  # the last row goes first, to be above the first
        here, below, out = image[y], image[(y + 1) % height], result[y]
        for x in range(width - 1):
            across[x + 1] = here[x + 1] - here[x]
        across[width] = here[0] - here[-1]
        for x in range(width):
            slope = below[x] - here[x]
            steep = slope * slope + across[x + 1] * across[x + 1] > least
            down[x], across[x + 1] = (slope, across[x + 1]) if steep else (zero, zero)
        across[0] = across[width]
        for x in range(width):
            out[x] = above[x] - down[x] + across[x] - across[x + 1]
        above, down = down, above


@compiled
def _solve(
    spectrum: np.ndarray,
    pulled: np.ndarray,
    passed: np.ndarray,
    smoothness: np.ndarray,
    stiffness: np.float32,
) -> None:
    for k in range(spectrum.size):
        share = np.float32(1) / (passed[k] + stiffness * smoothness[k])
        spectrum[k] = (pulled[k] + stiffness * spectrum[k]) * share
