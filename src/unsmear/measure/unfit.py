"""Images that are no measurement of a blurred scene."""

import numpy as np
from scipy import ndimage

MOST_CHANNELS = 6

LABELS = (
    "This is a label image or a mask: its regions are exactly flat and their edges exactly sharp. "
    "It has no blur to undo."
)


def why_unfit(image: np.ndarray) -> str | None:
    """The reason, if `image` is something that no deconvolution should be run on."""
    if _is_labels(image):
        return LABELS
    if image.ndim == 3 and (count := _alternating(image)):
        return (
            f"The planes alternate: each is more like the one {count} further on than like the next, "
            f"so {count} channels seem to be saved as one stack. Split them with --channels {count}, "
            f"or in Python with stack.reshape(-1, {count}, *stack.shape[1:]) and axes='ZCYX'."
        )
    return None


def _is_labels(image: np.ndarray) -> bool:
    """Flat regions whose edges are single steps. A blur leaves ramps, and noise leaves specks."""
    steps = image[..., 1:] != image[..., :-1]
    if image.ndim == 1 or not 0 < np.count_nonzero(steps) < 0.25 * steps.size:
        return False
    values = np.unique(image[np.isfinite(image)])
    if values.size > 2 and np.any(values != np.round(values)):
        return False
    for axis in (-1, -2):
        rows = np.diff(image.swapaxes(axis, -1).astype(np.float64))
        jumps = np.abs(rows[rows != 0])
        adjoining = np.count_nonzero((rows[..., 1:] != 0) & (rows[..., :-1] != 0))
        # Rounding a smooth picture leaves terraces too, but only one grey level apart.
        terraces = values.size > 3 and jumps.size > 0 and np.mean(jumps == 1) > 0.8
        if adjoining > 0.2 * jumps.size or terraces:
            return False
    return True


def _alternating(stack: np.ndarray) -> int:
    """The period with which the planes repeat, if it is not 1; else 0."""
    if len(stack) < 6:
        return 0
    planes = ndimage.uniform_filter(np.nan_to_num(stack, posinf=0, neginf=0), (1, 3, 3))[
        :, ::3, ::3
    ]
    planes = planes.astype(np.float64)
    lags = range(1, min(MOST_CHANNELS, len(stack) // 3) + 1)
    gaps = np.array([np.median(np.abs(planes[n:] - planes[:-n]).mean(axis=(1, 2))) for n in lags])
    # In one channel the difference only grows with the distance, and noise adds the same to each.
    return int(np.argmin(gaps)) + 1 if gaps.min() < 0.75 * gaps[0] else 0
