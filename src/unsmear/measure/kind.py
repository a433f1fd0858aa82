"""What kind of image this is: counted light or a photograph; or no measurement of a scene at all."""

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.measure.regions import busiest_part

# Skewness of the detail. A photograph has dark specks as well as bright, and so about 0 to 1.
GLOWING, SHINING = 0.75, 1.45
# The noise's variance at the bright end, over that at the dark: enough to be no chance, and more
# than a camera leaves in a photograph once it has applied its tone curve.
GROWING, COUNTED = 2.0, 15.0
# No photograph has so few photons in its brightest pixels.
FEW_PHOTONS = 100.0
MOST_CHANNELS = 6

LABELS = (
    "This is a label image or a mask: its regions are exactly flat and their edges exactly sharp. "
    "It has no blur to undo."
)


def detail_skew(image: np.ndarray) -> float:
    """How much more the fine structure consists of bright specks than of dark ones."""
    image = image.astype(np.float64)
    detail = ndimage.gaussian_filter(image, 1.0) - ndimage.gaussian_filter(image, 4.0)
    return float((detail**2 * detail).mean() / ((detail**2).mean() ** 1.5 or 1))


def noise_growth(image: np.ndarray, context: Context) -> float:
    """The variance that the brightest light adds to the noise, over the variance in the dark."""
    seen = context.detector
    if seen is None:
        return 0.0
    return float(seen.gain * (np.quantile(image, 0.999) - seen.dark) / seen.dark_variance)


def is_counted_light(image: np.ndarray, context: Context) -> bool:
    """Whether `image` shows things that shine, as fluorescence and the sky do. Any stack does."""
    if image.ndim == 3:
        return True
    growth = noise_growth(image, context)
    if image.ndim == 1 or growth > COUNTED:
        return bool(growth > COUNTED)
    seen = context.detector
    if seen and growth > GROWING and growth * seen.dark_variance < FEW_PHOTONS * seen.gain**2:
        return True
    skew = detail_skew(image[busiest_part(image, 512**2)])
    return skew > (GLOWING if growth > GROWING else SHINING)


def haze_share(stack: np.ndarray, haze: float, widths: tuple[float, ...]) -> float:
    """How much of a bright region's light is still there a little way along Z, at the least.

    A widefield microscope only spreads the light that is out of focus, and keeps about half of it
    nearby. One that makes optical sections keeps far less. `widths` are those of the blur, and `haze`
    is the light that the noise shows in the darkest parts. Read noise can pass for that, so it
    counts for no more than the mean light above them.
    """
    gap = int(np.clip(round(1.6 * widths[0]), 1, max(len(stack) // 2, 1)))
    light = ndimage.gaussian_filter(stack, (0.5, *[1.6 * widths[-1]] * 2))
    light -= np.quantile(light, 0.01)
    light += min(haze, light.mean())
    high, low = np.maximum(light[gap:], light[:-gap]), np.minimum(light[gap:], light[:-gap])
    bright = (high >= np.quantile(high, 0.9)) & (high > 0)
    return float(np.quantile(low[bright] / high[bright], 0.1)) if bright.any() else 0.0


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


def are_separate_dyes(colours: list[np.ndarray]) -> bool:
    """Whether the colours of a picture show different things. A photograph's share their edges."""
    details = []
    for colour in colours:
        plane = np.nan_to_num(colour.astype(np.float64), posinf=0, neginf=0)
        details.append(
            (ndimage.gaussian_filter(plane, 1.5) - ndimage.gaussian_filter(plane, 4)).ravel()
        )
    lit = [detail for detail in details if detail.std() > 0]
    if len(lit) < 2:
        return len(lit) == 1
    return bool(np.corrcoef(lit).min() < 0.5)
