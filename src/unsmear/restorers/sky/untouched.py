"""What no PSF explains, and so must stay as it is: cosmic rays, and saturated or fat stars."""

import numpy as np
from scipy import ndimage

from unsmear.measure.spots import cutouts
from unsmear.psf.stars.profile import Profile

# In deviations of the noise: a ray's peak, and a pixel beside it.
RAY, BESIDE = 6.0, 3.0
# A star with more clipped pixels than this many squares of its width is not fitted.
MOST_CLIPPED = 3.0
# A saturated star is kept out to this many widths from its flat top.
KEPT_WIDTHS = 2.5


def cosmic_rays(data: np.ndarray, gain: float, profile: Profile) -> np.ndarray:
    """Pixels that stand further above their neighbours than any star could (after van Dokkum 2001).

    `data` are above the dark level, in units of the noise there, and `gain` is in the same units.
    """
    rays = np.zeros(data.shape, bool)
    middle = profile.tables.shape[-1] // 2
    cores = profile.tables[0, :, :, middle - 3 : middle + 4, middle - 3 : middle + 4]
    sharp, broad = _sharp_and_broad(cores.reshape(-1, 49))
    # A field's sharpest stars are sharper than its mean.
    sharpest = (
        2
        * (sharp / np.maximum(broad, 1e-9)).max()
        * (profile.widths.mean() / profile.widths.min()) ** 3
    )
    places = np.argwhere(data - ndimage.uniform_filter(data, 3) > RAY / 2)
    places = places[((places > 2) & (places < np.array(data.shape) - 3)).all(axis=1)]
    sharp, broad = _sharp_and_broad(cutouts(data, places, 3, 0))
    noise = np.sqrt(1 + gain * np.maximum(data[tuple(places.T)] - sharp, 0))
    excess = (sharp - sharpest * (broad + 2 * noise)) / noise
    rays[tuple(places[excess > RAY].T)] = True
    beside = cutouts(rays, places, 1, False).any(axis=1) & (sharp > BESIDE * noise)
    rays[tuple(places[beside].T)] = True
    return rays


def _sharp_and_broad(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of 7 × 7 pixels: the middle one over the median of nine, and that over the ground."""
    near = np.median(boxes.reshape(-1, 7, 7)[:, 2:5, 2:5].reshape(-1, 9), axis=1)
    return boxes[:, 24] - near, np.maximum(near - np.partition(boxes, 14, axis=1)[:, 14], 0)


def flooded(clipped: np.ndarray, width: float) -> np.ndarray:
    """The regions of `clipped` pixels that are too large to be the top of a star that can be fitted."""
    if not clipped.any():
        return clipped
    labels, _ = ndimage.label(clipped)
    large = np.bincount(labels[clipped]) > max(MOST_CLIPPED * width**2, 6)
    return large[labels]


def light_around(image: np.ndarray, tops: np.ndarray, width: float) -> np.ndarray:
    """The light of the sources whose `tops` are marked, above the level that surrounds each.

    What is left is level there, so it can be sharpened with no rim and no ring.
    """
    light = np.zeros(image.shape, np.float32)
    if not tops.any():
        return light
    labels, _ = ndimage.label(tops)
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        reach = KEPT_WIDTHS * width + min(
            min(s.stop - s.start for s in box) / 2, KEPT_WIDTHS * width
        )
        box = tuple(slice(max(s.start - int(reach) - 3, 0), s.stop + int(reach) + 3) for s in box)
        distance = ndimage.distance_transform_edt(labels[box] != number)
        ring = (distance > reach) & (distance < reach + 2)
        level = np.median(image[box][ring]) if ring.any() else image[box].min()
        share = np.clip((reach + 2 - distance) / (0.3 * reach + 2), 0, 1)
        above = share * (image[box] - level)
        light[box] = np.where(np.abs(above) > np.abs(light[box]), above, light[box])
    return light
