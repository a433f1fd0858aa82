"""The PSFs of defocus, a box and straight motion. Each sums to 1."""

import numpy as np


def disk(radius: float) -> np.ndarray:
    """An ideal defocus, with the pixels on its rim covered in part."""
    radius = max(radius, 0.5)
    reach = int(radius + 0.5)
    distance = np.hypot(*np.ogrid[-reach : reach + 1, -reach : reach + 1])
    psf = np.clip(radius + 0.5 - distance, 0, 1)
    return psf / psf.sum()


def pixel_disk(squared_radius: int) -> np.ndarray:
    """A disk of whole pixels, as drawing and filtering programs make it."""
    reach = int(squared_radius**0.5)
    down, across = np.ogrid[-reach : reach + 1, -reach : reach + 1]
    psf = down**2 + across**2 <= squared_radius
    return psf / psf.sum()


def box(*lengths: float) -> np.ndarray:
    """Equal weights over a length along each axis."""
    psf = np.ones(())
    for length in np.maximum(lengths, 1):
        reach = int(np.ceil(length / 2 - 0.5))
        line = np.clip(length / 2 + 0.5 - np.abs(np.arange(-reach, reach + 1)), 0, 1)
        psf = np.multiply.outer(psf, line)
    return psf / psf.sum()


def streak(length: float, angle: float) -> np.ndarray:
    """Motion at a steady speed, at `angle` radians from the X axis towards the Y axis."""
    reach = int(abs(length) / 2 + 1)
    along = (np.arange(64) + 0.5) / 64 * length - length / 2
    pixels = np.arange(-reach, reach + 1)[:, None]
    # Each pixel gathers the light of the stretch that crosses it; the ramp only smooths the sum.
    down, across = (
        np.clip(0.5 + 4 * (0.5 - np.abs(pixels - along * f(angle))), 0, 1) for f in (np.sin, np.cos)
    )
    psf = down @ across.T
    return psf / psf.sum()
