"""Give missing pixels smooth stand-in values."""

import numpy as np
from scipy import ndimage

# Passes of neighbour averaging. Each looks one pixel further.
SMOOTHING = 4


def fill_holes(image: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """`image` with each `missing` pixel near the value of the nearest known ones."""
    if not missing.any():
        return image
    if missing.all():
        return np.zeros_like(image)
    found = ndimage.find_objects(missing.astype(np.int8))[0]
    box = tuple(slice(max(s.start - 1, 0), s.stop + 1) for s in found)
    holes = missing[box]
    nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
    patch = image[box][tuple(nearest)]
    for _ in range(SMOOTHING):
        patch[holes] = ndimage.uniform_filter(patch, 3, mode="nearest")[holes]
    filled = image.copy()
    filled[box] = patch
    return filled
