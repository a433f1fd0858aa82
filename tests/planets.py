"""Planets and surfaces under seeing, and the scores of their restoration."""

import numpy as np
from scipy import ndimage, signal

from tests import scenes
from unsmear import simulate


def core_and_halo(core, halo, share):
    """Two Gaussians of these σ. The second has this `share` of the light."""
    squares = scenes.squared_radius(int(3.5 * halo))
    bells = [scenes.unit(np.exp(-squares / (2 * sigma**2))) for sigma in (core, halo)]
    return (1 - share) * bells[0] + share * bells[1]


SEEINGS = {
    "Moffat 3": simulate.moffat(3.0),
    "Moffat 5": simulate.moffat(5.0),
    "a quarter in the halo": core_and_halo(2.0, 6, 0.25),
    "two fifths in the halo": core_and_halo(1.3, 5, 0.4),
    "three fifths in the halo": core_and_halo(1.8, 7, 0.6),
}


def observed(seed, psf, size=128, photons=20_000):
    """A disc that may have a phase or rings, or be only partly in view."""
    scene = np.pad(simulate.planet((size, size), seed), len(psf) // 2, "edge")
    return simulate.Camera(photons).record(scene + 0.003, psf, seed)


def disc(size=112, radius=34, middle=(0, 0)):
    """An even disc, on which any rim shows."""
    distance = np.hypot(*(np.indices((size, size)) - size / 2 - np.reshape(middle, (2, 1, 1))))
    return np.clip(radius + 0.5 - distance, 0, 1)


def rims(truth, restored):
    """(the brightest ring inside, the darkest outside) less the truth, as shares of the step."""
    body = truth > truth.min() + 0.5 * np.ptp(truth)
    depth = ndimage.distance_transform_edt(body) - ndimage.distance_transform_edt(~body)
    left = (restored - truth) / np.ptp(truth)
    inside, outside = (
        ndimage.mean(left, depth.round(), sign * np.arange(2, 14)) for sign in (1, -1)
    )
    return inside.max(), -outside.min()


def surface(scene, psf, noise=0.004):
    """`scene` through `psf`, with noise of this share of its mean."""
    light = signal.fftconvolve(np.pad(scene, len(psf) // 2, "reflect"), psf, "valid")
    return light + np.random.default_rng(0).normal(0, noise * scene.mean(), scene.shape)


def halved(image):
    return image.reshape(len(image) // 2, 2, -1, 2).mean(axis=(1, 3))


def colour_shift(image):
    """The furthest that the centroid of red or blue lies from that of green."""
    light = [np.maximum(x - 0.05 * x.max(), 0) for x in np.moveaxis(image.astype(float), -1, 0)]
    middles = np.array([ndimage.center_of_mass(x) for x in light])
    return np.linalg.norm(middles - middles[1], axis=1).max()
