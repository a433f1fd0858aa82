"""What no PSF explains, and so must stay as it is: cosmic rays, and saturated or fat stars."""

import numpy as np
from scipy import ndimage

from unsmear.measure.spots import cutouts
from unsmear.psf.stars.profile import Profile

# In deviations of the noise: a ray's peak, and a pixel beside it.
RAY, BESIDE = 6.0, 3.0
# A clipped source is a star if it has this share of its height above its surroundings, and is fitted
# as one unless its bright half is this many times as large as the PSF's.
CONTRAST, FATTEST = 0.3, 1.9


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


def cold_pixels(data: np.ndarray, gain: float) -> np.ndarray:
    """Pixels far below nearly all of their neighbours, as a blurred scene never has them."""
    cold, places = (
        np.zeros(data.shape, bool),
        np.argwhere(data - ndimage.uniform_filter(data, 3) < -RAY),
    )
    places = places[((places > 0) & (places < np.array(data.shape) - 1)).all(axis=1)]
    near = np.sort(cutouts(data, places, 1, 0), axis=1)
    least = np.maximum(RAY * np.sqrt(1 + gain * np.maximum(near[:, 3], 0)), near[:, 7] - near[:, 3])
    cold[tuple(places[near[:, 3] - data[tuple(places.T)] > 2 * least].T)] = True
    return cold


def _sharp_and_broad(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of 7 × 7 pixels: the middle one over the median of nine, and that over the ground."""
    near = np.median(boxes.reshape(-1, 7, 7)[:, 2:5, 2:5].reshape(-1, 9), axis=1)
    return boxes[:, 24] - near, np.maximum(near - np.partition(boxes, 14, axis=1)[:, 14], 0)


def flat_tops(image: np.ndarray, ceiling: float, ground: float, width: float) -> np.ndarray:
    """The bright halves of the sources that reach the `ceiling`, and are too fat to be fitted."""
    tops = np.zeros(image.shape, bool)
    if not image.max() >= ceiling:
        return tops
    labels, _ = ndimage.label(image >= ceiling)
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        length = max(span.stop - span.start for span in box)
        box = _grown(box, min(length, 8 * width) / 2 + 2 * width)
        near, top = image[box], labels[box] == number
        level, peak = np.quantile(near, 0.3), near[top].max()
        if peak - level > CONTRAST * (peak - ground):
            half = ndimage.binary_propagation(top, mask=near > (peak + level) / 2)
            if half.sum() > max(FATTEST * np.pi / 4 * width**2, 7):
                tops[box] |= half
    return tops


def light_around(image: np.ndarray, tops: np.ndarray, width: float, noise: float) -> np.ndarray:
    """The light of the sources whose `tops` are marked, above the level that surrounds each.

    What is left is level there, so it can be sharpened with no rim and no ring.
    """
    light = np.zeros(image.shape, np.float32)
    if not tops.any():
        return light
    labels, _ = ndimage.label(tops)
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        reach = width + min(min(s.stop - s.start for s in box), 4 * width)
        box = _grown(box, reach + 3)
        distance = ndimage.distance_transform_edt(labels[box] != number)
        ring = (distance > reach) & (distance < reach + 2)
        level = np.median(image[box][ring]) if ring.any() else image[box].min()
        share = np.clip((reach + 2 - distance) / (0.3 * reach + 2), 0, 1)
        light[box] = np.maximum(light[box], share * (image[box] - level - noise))
    return light


def _grown(box: tuple[slice, ...], reach: float) -> tuple[slice, ...]:
    return tuple(slice(max(s.start - int(reach) - 1, 0), s.stop + int(reach) + 1) for s in box)
