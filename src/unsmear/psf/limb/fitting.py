"""Fit a core and a halo to a limb.

This is the idea of Kundur and Hatzinakos 1998, a finite body on a known ground, with a PSF of few
numbers: round Gaussians with weights that are not negative. Each round restores the image, cuts the
result to the body, and finds the weights with which that predicts the light across the edge. A
restored edge is only as sharp as the last PSF made it, so in the prediction its place is taken by
what a limb can be: nothing outside, and inside a power of the depth (Minnaert's law near the limb).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.psf.limb.outline import Outline
from unsmear.psf.limb.profiles import SIGMAS, Profiles
from unsmear.psf.measure import central, enclosing_radii, fwhm

ROUNDS = 4
# A body is resolved if its radius is this many widths of the PSF, and it keeps this share of its light.
LEAST_RADIUS, LEAST_KEPT = 1.5, 0.45
# The sky fills this share of the frame or more. Its marks are below this share of the body's light:
# a hundredth or less on real limbs, and a tenth or more on the Moon's seas and in sunspots.
LEAST_SKY, MOST_MARKS = 0.02, 0.03

Restore = Callable[[np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class LimbFit:
    """The `psf`, and the level of the `sky`.

    `misfit` is what the profiles leave, over their errors. `power` is the steeper sectors' usual one.
    """

    psf: np.ndarray
    sky: float
    outline: Outline
    misfit: float
    power: float


def gaussians(weights: np.ndarray) -> np.ndarray:
    """The PSF with these `weights` for `SIGMAS`."""
    sigmas = SIGMAS[: len(weights)]
    reach = int(4 * sigmas[weights > 1e-4].max()) + 2
    bells = np.exp(-((np.arange(-reach, reach + 1) / sigmas[:, None]) ** 2) / 2)
    bells /= bells.sum(axis=1, keepdims=True)
    psf = (bells.T * weights) @ bells
    psf = central(psf, (max(enclosing_radii(psf, 0.9995)) + 2,) * 2)
    return psf / psf.sum()


def fit_limb(
    image: np.ndarray, variance: np.ndarray, restore: Restore, sky: float
) -> LimbFit | None:
    """The blur of the limb in `image`, if it has one. `sky` is a first guess.

    `restore` undoes a PSF, above a sky. Pixels with an infinite `variance` are not compared.
    """
    outline = Outline.of(image - sky, 3)
    if outline is None or not _lies_on_sky(image, variance, outline):
        return None
    width, sharp, found = _first_width(image - sky, outline), image, None
    weights = np.exp(-(np.log(SIGMAS * 3 / width) ** 2) / 0.3) + 0.01
    for done in range(ROUNDS):
        outline = Outline.of(sharp - sky, width)
        if outline is None:
            return None
        profiles = Profiles(image - sky, sharp - sky, variance, outline, width)
        if not profiles.usable:
            return None
        weights, more, misfit, power = profiles.fit(weights)
        sky += more
        found = LimbFit(gaussians(weights), sky, outline, misfit, power)
        width = max(fwhm(found.psf)[0], width / 2, 1.5)
        if done < ROUNDS - 1:
            sharp = restore(found.psf, sky)
    # A star, a comet or a galaxy passes for a small disc under a wide blur.
    radius = (outline.body.sum() / np.pi) ** 0.5
    kept = (image - sky)[outline.body].sum() / (sharp - sky)[outline.body].sum()
    return found if radius > LEAST_RADIUS * width and kept > LEAST_KEPT else None


def _first_width(light: np.ndarray, outline: Outline) -> float:
    """The light at the edge over its slope there, which is about half a FWHM, where it is steep."""
    smooth = ndimage.gaussian_filter(light, 1)
    level, slope = (
        ndimage.map_coordinates(one, outline.points.T, order=1)
        for one in (smooth, np.hypot(*np.gradient(smooth)))
    )
    return float(np.clip(2 * np.quantile(level / (slope + 1e-30), 0.25), 2, 30))


def shows_a_limb(image: np.ndarray, noise: float) -> bool:
    outline = Outline.of(image - np.quantile(image, 0.01), 3)
    return outline is not None and _lies_on_sky(image, np.full(image.shape, noise**2), outline)


def _lies_on_sky(image: np.ndarray, variance: np.ndarray, outline: Outline) -> bool:
    """Whether the dark side of the edge reaches the border, and is blank but for a fading halo."""
    outside, depth = ~outline.body, outline.depths()[0]
    far = depth < depth.min() / 3
    if outside.mean() < LEAST_SKY or outside.sum() == outside[1:-1, 1:-1].sum() or depth.min() > -5:
        return False
    smooth, rings = ndimage.gaussian_filter(image, 2), np.round(-depth[far] / 2).astype(int)
    levels = np.bincount(rings, smooth[far]) / np.maximum(np.bincount(rings), 1)
    marks = np.mean(np.abs(smooth[far] - levels[rings])) - 0.12 * np.median(variance[far]) ** 0.5
    return bool(marks < MOST_MARKS * (np.median(smooth[outline.body]) - np.median(smooth[far])))
