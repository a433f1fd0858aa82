"""Sources that fit the PSF, but whose surroundings show them to be part of something larger.

A row of points can mimic any line, and a few can mimic a galaxy's core, to within the noise.
"""

import numpy as np
from scipy import ndimage, spatial

from unsmear.psf.stars.catalogue import Catalogue
from unsmear.psf.stars.loops import FLUX, FREE_SIZE, MISFIT, SIZE_ERROR, WIDTH

# A line is followed in this many directions, at these distances in widths of a star.
DIRECTIONS, ALONG = 48, np.arange(1.0, 6.1, 0.5)
# It stands above its flanks, which lie this many widths aside.
ASIDE = 1.2
# A place is on it if it does so by this share of the source's height. One that is not outweighs
# several that are, so that a chance row of stars loses the vote.
OF_HEIGHT, AGAINST, VOTES = 0.25, 3, 6
# A host is sought at these two smoothings, in widths. It must stand this far above their noise.
HOST, GROUND, CLEAR = 1.0, 2.5, 4.0
# A source is its core if the host has this share of the light there, and is brightest nearby.
HOST_SHARE, CENTRED = 0.15, 0.7
# A star's variance exceeds the PSF's by no more than this share, if it is on a host or has no peers.
WIDER = 0.06
# With no peers, its size must be known this well, and it must leave no more of its light unexplained.
KNOWN, MOST_MISFIT = 0.12, 0.1


def on_lines(found: Catalogue, stars: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Which of the `stars` are stretches of a trail, a spike, a bleed or a filament.

    `image` is in units of the noise, and still has its saturated stars, from which spikes start.
    """
    width = max(float(np.median(found.profile.widths)), 2.0)
    sigma, aside = 0.3 * width, ASIDE * width
    smooth, own = (ndimage.gaussian_filter(x, sigma) for x in (image, found.light(stars)))
    at, last = found.pixels(stars), np.array(smooth.shape) - 1
    noise = np.sqrt(1.5 * found.variance[at] / (4 * np.pi)) / sigma
    least = np.maximum(OF_HEIGHT * own[at], noise)
    turns = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)[:, None]
    steps = turns * (width * ALONG + 1j * aside * np.array([0, -1, 1])[:, None, None])
    lined = np.zeros(len(stars), bool)
    for start in range(0, len(stars), 512):
        some = slice(start, start + 512)
        places = (stars[some, :2] @ [1, 1j])[:, None, None, None] + steps
        y, x = (np.rint(part).astype(np.int32) for part in (places.real, places.imag))
        middle, left, right = np.moveaxis(smooth[y.clip(0, last[0]), x.clip(0, last[1])], 1, 0)
        ridge = middle - np.maximum(left, right)
        inside = ((y >= 0) & (y <= last[0]) & (x >= 0) & (x <= last[1]))[:, 0]
        # Each place votes for a line or against it, unless it lies beyond the frame.
        votes = np.where(ridge > least[some, None, None], 1, -AGAINST) * inside
        # To one side, as at a line's end; or half as far to both.
        near = votes[:, :, : len(ALONG) // 2].sum(axis=2)
        both = near + np.roll(near, DIRECTIONS // 2, axis=1)
        lined[some] = np.maximum(votes.sum(axis=2), both).max(axis=1) >= VOTES
    return lined


def in_hosts(found: Catalogue, stars: np.ndarray) -> np.ndarray:
    """Which of the `stars` lie at the middle of a compact glow, as a galaxy's core or a knot does."""
    width, at = float(np.median(found.profile.widths)), found.pixels(stars)
    light = found.light(stars)

    def glow(image: np.ndarray) -> np.ndarray:
        near, far = (ndimage.gaussian_filter(image, s * width, truncate=3) for s in (HOST, GROUND))
        return near - far

    host = glow(found.data - light)
    noise = np.sqrt(found.variance[at] / (4 * np.pi)) / (HOST * width)
    brightest = ndimage.maximum_filter(host, 2 * round(width) + 1)[at]
    own = stars[:, FLUX] / (2 * np.pi * ((HOST * width) ** 2 + (stars[:, WIDTH] / 2) ** 2))
    own = np.maximum(glow(light)[at], 0.5 * own)
    hosted = host[at] > np.maximum.reduce([CLEAR * noise, HOST_SHARE * own, CENTRED * brightest])
    return hosted & (stars[:, FREE_SIZE] > WIDER)


def unproven(found: Catalogue, stars: np.ndarray) -> np.ndarray:
    """Which of the `stars` are not clearly single points, for a frame that may have none."""
    places = spatial.KDTree(found.sources[:, :2])
    alone = places.query(stars[:, :2], 2)[0][:, 1] > 1.5 * stars[:, WIDTH]
    point = (stars[:, FREE_SIZE] < WIDER) & (stars[:, SIZE_ERROR] < KNOWN)
    return ~(alone & point & (stars[:, MISFIT] < MOST_MISFIT))
