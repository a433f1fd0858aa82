"""Find the compact sources in a plane, and fit each with an elliptical Gaussian on a slope."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
from scipy import ndimage, spatial

from unsmear.core.context import Context
from unsmear.measure.points import FWHM_PER_SIGMA

# A peak stands this many times above the scatter around it. The brightest few hundred will do.
CLEAR, MOST_SPOTS = 6.0, 320
# Where more peaks than this are saturated, those that stand out by the last figure are taken too.
LEAST_SATURATED, FAINTEST = 10, 2.0
# A spot narrower than the first (σ, in pixels) is a hot pixel. Up to the second it is a cosmic ray,
# unless so many of them are, and so large a share, that they must be undersampled stars.
LEAST_SIGMA, RAY_SIGMA, MANY, MOST = 0.31, 0.5, 50, 0.75
# Fewer will do if nearly all are so, and are this round, as a log. Rays point every way.
SEVERAL, NEARLY_ALL, ROUND = 10, 0.85, 0.12
# A linear detector gives bright and faint stars one width. These are beyond what galaxies do to it:
# the rank correlation of width with brightness, and the log of the growth. It takes this many to show.
RISING, GROWTH, LEAST_SPOTS = 0.7, 0.12, 15
MOST_RADIUS = 24
STEPS = 9

Patch = tuple[np.ndarray, Context]


@dataclass(frozen=True)
class Spots:
    """One row for each source.

    `shapes` are the log of the mean σ, and the stretch along Y and along the diagonal, also as logs.
    `errors` are theirs. `levels` are the peaks in the image's units, and `heights` above the ground.
    """

    positions: np.ndarray
    shapes: np.ndarray
    errors: np.ndarray
    heights: np.ndarray
    levels: np.ndarray

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, chosen: np.ndarray) -> "Spots":
        return Spots(*(getattr(self, item.name)[chosen] for item in fields(self)))


def find_spots(patches: Iterable[Patch]) -> Spots:
    """The unsaturated sources of all the `patches`, at their places in the whole image."""
    patches = list(patches)
    most = max(MOST_SPOTS // len(patches), 24)
    found = [_in_patch(pixels, context, most) for pixels, context in patches]
    spots = Spots(*map(np.concatenate, zip(*found, strict=True)))
    thin = _narrowest(spots.shapes) < RAY_SIGMA
    many, several = max(MANY, MOST * len(spots)), max(SEVERAL, NEARLY_ALL * len(spots))
    alike = thin.sum() >= several and np.median(np.hypot(*spots.shapes[thin, 1:].T)) < ROUND
    return spots if thin.sum() >= many or alike else spots[~thin]


def stretch(shapes: np.ndarray) -> np.ndarray:
    """The symmetric matrices that turn a unit circle into these `shapes`."""
    size, along, across = np.moveaxis(shapes, -1, 0)
    amount = np.hypot(along, across) + 1e-12
    even, odd = np.exp(size) * np.cosh(amount), np.exp(size) * np.sinh(amount) / amount
    rows = [[even + odd * along, odd * across], [odd * across, even - odd * along]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def fwhm_of(shapes: np.ndarray) -> np.ndarray:
    return FWHM_PER_SIGMA * np.exp(shapes[..., 0])


def width_as_a_spot(psf: np.ndarray) -> float:
    """The FWHM that a source would be given if it were a point seen through `psf`."""
    sigma = max(np.count_nonzero(psf > psf.max() / 2) / 4.35, 0.3) ** 0.5
    radius, peak = int(3 * sigma + 3), np.array([np.unravel_index(psf.argmax(), psf.shape)])
    values = cutouts((psf / psf.max()).astype(np.float32), peak, radius, 0)
    return float(fwhm_of(_gaussians(values, values**0, np.array([sigma]), radius)[1])[0])


def cutouts(image: np.ndarray, peaks: np.ndarray, radius: int, outside: float) -> np.ndarray:
    """The squares about `peaks`, each as one row."""
    if not len(peaks):
        return np.empty((0, (2 * radius + 1) ** 2), image.dtype)
    padded = np.pad(image, radius, constant_values=outside)
    windows = np.lib.stride_tricks.sliding_window_view(padded, (2 * radius + 1,) * 2)
    return windows[peaks[:, 0], peaks[:, 1]].reshape(len(peaks), (2 * radius + 1) ** 2)


def _narrowest(shapes: np.ndarray) -> np.ndarray:
    return np.exp(shapes[:, 0] - np.hypot(shapes[:, 1], shapes[:, 2]))


def _in_patch(pixels: np.ndarray, context: Context, most: int) -> tuple[np.ndarray, ...]:
    context.step()
    image = (pixels - np.float32(context.background)) / np.float32(context.scale)
    usable = np.ones(image.shape, bool) if context.missing is None else ~context.missing
    if context.saturation is not None:
        usable &= pixels < context.saturation
    peaks, sigmas, clearness = _peaks(image)
    whole = cutouts(usable, peaks, 2, False).all(axis=1)
    clear = clearness > CLEAR
    # In a crowded field the scatter is that of fainter stars, and the clearest may all be saturated.
    crowded = np.count_nonzero(clear & ~whole) > max(np.count_nonzero(clear) / 4, LEAST_SATURATED)
    chosen = np.flatnonzero(whole & (clear | crowded))[:most]
    peaks, sigmas = peaks[chosen], sigmas[chosen]
    radius = int(np.clip(3 * np.quantile(sigmas, 0.8) + 2.5, 4, MOST_RADIUS)) if len(peaks) else 4
    values, known = cutouts(image, peaks, radius, 0), cutouts(usable, peaks, radius, False)
    centres, shapes, errors, heights, good = _gaussians(values, known, sigmas, radius)
    places, levels = peaks + centres, pixels[tuple(peaks.T)]
    for first, second in spatial.KDTree(places).query_pairs(1.5):
        good[max(first, second)] &= not good[min(first, second)]
    places += context.origin or 0
    return tuple(a[good] for a in (places, shapes, errors, context.scale * heights, levels))


def _peaks(image: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The maxima, the clearest first; a first guess at the σ of each; and how clear each is."""
    fine, middle, broad = (ndimage.gaussian_filter(image, s, truncate=3) for s in (1.0, 2.0, 5.0))
    detail = fine - broad
    # A geometric mean, which the sources themselves hardly raise.
    small = 0.3 * np.median(np.abs(detail[::3, ::3])) + 1e-6
    scatter = 1.25 * np.exp(ndimage.uniform_filter(np.log(np.abs(detail) + small), 65))
    peaks = np.argwhere((detail > FAINTEST * scatter) & (fine == ndimage.maximum_filter(fine, 5)))
    at = tuple(peaks.T)
    # A Gaussian's height falls under each smoothing by an amount that gives its width.
    trials = np.geomspace(0.5, 8, 30)
    one, two, five = (1 / (trials**2 + s**2) for s in (1, 2, 5))
    sigmas = np.interp((middle[at] - broad[at]) / detail[at], (two - five) / (one - five), trials)
    clearness = detail[at] / scatter[at]
    order = np.argsort(-clearness, kind="stable")
    return peaks[order], sigmas[order], clearness[order]


def grow_with_brightness(spots: Spots) -> bool:
    """Whether the brighter sources are the wider, as on a plate or in a stretched picture."""
    if len(spots) < LEAST_SPOTS:
        return False
    order = np.argsort(spots.heights)
    faint, bright = (spots.shapes[part] for part in np.array_split(order, 3)[::2])
    growth = np.quantile(bright[:, 0], 0.25) - np.median(faint[:, 0])
    are_round = np.median(np.hypot(*(bright[:, 1:] - np.median(bright[:, 1:], axis=0)).T)) < 0.04
    rising = np.corrcoef(np.argsort(order), np.argsort(np.argsort(spots.shapes[:, 0])))[0, 1]
    return bool(growth > GROWTH and are_round and rising > RISING)


def _gaussians(
    values: np.ndarray, known: np.ndarray, sigmas: np.ndarray, radius: int
) -> tuple[np.ndarray, ...]:
    """(centres, shapes, their errors, heights, which fits hold), by damped Gauss-Newton steps."""
    grid = (np.indices((2 * radius + 1,) * 2).reshape(2, -1) - radius).astype(np.float32)
    centres, shapes = np.zeros((len(values), 2)), np.log(sigmas)[:, None] * [1, 0, 0]
    heights, robust = (
        np.maximum(values[:, grid.shape[1] // 2] - np.median(values, axis=1), 1e-9),
        1.0,
    )
    for _ in range(STEPS):
        turn = stretch(-shapes).astype(np.float32)
        u, v = np.moveaxis(turn @ (grid - centres[:, :, None].astype(np.float32)), 1, 0)
        square = u * u + v * v
        bell = np.exp(-np.minimum(square, 60) / 2)
        # The window grows with the source, so that the size it gives does not depend on the scale.
        weight = known * robust / (1 + (square / 9) ** 3)
        shaped = [bell * term for term in (square, u * u - v * v, 2 * u * v, u, v)]
        terms = np.stack([bell, *shaped, square**0, u, v], axis=1)
        weighted = terms * weight[:, None].astype(np.float32)
        inverse = np.linalg.inv((weighted @ terms.swapaxes(1, 2)).astype(float) + 1e-6 * np.eye(9))
        found = (inverse @ (weighted @ values[:, :, None]))[:, :, 0]
        residual = values - (found[:, None].astype(np.float32) @ terms)[:, 0]
        heights = np.maximum(found[:, 0] + found[:, 1], 1e-9)
        moves = np.clip(found[:, 1:6] / heights[:, None], -0.4, 0.4)
        centres += (stretch(shapes) @ moves[:, 3:, None])[:, :, 0]
        shapes = np.clip(shapes + moves[:, :3], [-1.2, -1, -1], [np.log(radius), 1, 1])
        variance = (weight * residual**2).sum(axis=1) / np.maximum(weight.sum(axis=1) - 7, 1)
        robust = 1 / (1 + residual**2 / (6 * variance[:, None] + 1e-20))
    errors = np.sqrt(variance * np.abs(inverse[:, 1, 1])) / heights
    good = (np.abs(moves).max(axis=1) < 0.1) & (errors < 0.2) & (_narrowest(shapes) > LEAST_SIGMA)
    good &= np.hypot(*centres.T) < np.maximum(1.2, np.exp(shapes[:, 0]))
    return centres, shapes, errors, heights, good
