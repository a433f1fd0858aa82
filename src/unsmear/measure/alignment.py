"""How far one channel lies from another, and how much larger it is.

The correlation of their fine detail gives the shift to a pixel. Newton's method then solves
Σ w (b ∇a − a ∇b) = 0, which holds wherever b is any multiple of a. Neither the sum nor its slope has
a product of a channel with itself, so their noise biases neither. The weights w favour the places where
the channels show the same thing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from unsmear.numerics.peaks import highest
from unsmear.numerics.windows import window

# Channels are compared by their detail between these σ, in pixels across; and in places of this size.
FINE, BROAD, PLACE = 1.0, 3.0, (7, 15, 15)
# The correlation's peak must be this many times any other, unless it is as high as the second figure,
# as for a regular grid. It must lie within this share of a window's length.
STANDS_OUT, UNMISTAKABLE, FURTHEST = 1.5, 0.8, 0.3
# The windows that show a peak must hold this share of the detail.
LEAST_SHARED = 0.25
# Two channels never agree better than this, as 1 − ρ², since their PSFs differ.
LEAST_MISFIT = 0.1
# A magnification is kept if it is this many standard errors from 1.
SIGNIFICANT = 3.0
MOST_STEPS, SETTLED = 12, 0.003


@dataclass(frozen=True)
class Displacement:
    """What lies x pixels from the middle in the reference lies at ``magnification · x + shift`` here.

    `error` is the standard error, in pixels, along the axis where that is largest.
    """

    shift: tuple[float, ...]
    magnification: tuple[float, ...]
    error: float = 0.0

    @classmethod
    def none(cls, ndim: int) -> "Displacement":
        return cls((0.0,) * ndim, (1.0,) * ndim)

    def along(self, axis: int, from_middle: np.ndarray) -> np.ndarray:
        return self.shift[axis] + (self.magnification[axis] - 1) * from_middle


@dataclass(frozen=True)
class Pair:
    """One window of both channels, finite, and how far its first pixel lies from the image's middle."""

    reference: np.ndarray
    moved: np.ndarray
    corner: tuple[float, ...]


def displacement(pairs: Sequence[Pair], axial: bool = True) -> Displacement | None:
    """None if the channels share nothing. Without `axial`, only the lateral magnification is sought."""
    pairs = [replace(p, reference=_detail(p.reference), moved=_detail(p.moved)) for p in pairs]
    lags = [_lag(pair) for pair in pairs]
    detail = np.array([np.linalg.norm(p.reference) * np.linalg.norm(p.moved) for p in pairs])
    shown = [(pair, lag) for pair, lag in zip(pairs, lags, strict=True) if lag is not None]
    if not shown or detail[[lag is not None for lag in lags]].sum() < LEAST_SHARED * detail.sum():
        return None
    ndim = pairs[0].moved.ndim
    values = _roughly(shown)
    free = np.array([True] * (ndim + 1) + [axial and ndim == 3])
    for _ in range(MOST_STEPS):
        sums, slopes = (
            np.concatenate(one) for one in zip(*(_terms(p, values) for p in pairs), strict=True)
        )
        step, errors = _solved(sums, slopes, free)
        values = values + step
        if max(np.abs(_at(pair, step)).max() for pair in pairs) < SETTLED:
            break
    # What is not shown is set to none, and the rest makes up for that.
    doubtful = (np.abs(values) < SIGNIFICANT * errors) & (np.arange(ndim + 2) >= ndim)
    dropped = -values * doubtful
    rest, errors = _solved(sums + slopes @ (step + dropped), slopes, free & ~doubtful)
    values = values + dropped + rest
    if not np.isfinite([values, errors]).all():
        return None
    scales = 1 + np.array([values[-1], values[-2], values[-2]][-ndim:])
    return Displacement(
        tuple(values[:ndim].tolist()), tuple(scales.tolist()), float(errors[:ndim].max())
    )


def _detail(image: np.ndarray) -> np.ndarray:
    across = np.array([0, 1, 1][-image.ndim :])
    fine = ndimage.gaussian_filter(image.astype(np.float32), FINE * np.maximum(across, 0.7))
    return fine - ndimage.gaussian_filter(fine, BROAD * across)


def _lag(pair: Pair) -> np.ndarray | None:
    """The shift at which the detail is most alike, if that stands out."""
    shape = pair.moved.shape
    fade = window(shape, 0.1).astype(np.float32)
    # The root keeps a few bright spots from deciding.
    a, b = (
        fade * one / np.sqrt(np.abs(one) + 3 * one.std() + 1e-30)
        for one in (pair.reference, pair.moved)
    )
    match = fft.irfftn(fft.rfftn(b) * fft.rfftn(a).conj(), shape)
    if not match.max() > 0:
        return None
    lag, peaks = highest(match), ndimage.label(fft.fftshift(match) > match.max() / STANDS_OUT)[1]
    clear = peaks == 1 or match.max() > UNMISTAKABLE * np.linalg.norm(a) * np.linalg.norm(b)
    return lag if clear and (np.abs(lag) < FURTHEST * np.array(shape)).all() else None


def _basis(places: Sequence[np.ndarray]) -> list[tuple[int, np.ndarray]]:
    """For each axis, which magnification moves things along it, and how far for each unit.

    The unknowns are the shifts, and then the lateral and the axial magnification less 1.
    """
    ndim = len(places)
    return [(ndim + (ndim == 3 and axis == 0), one) for axis, one in enumerate(places)]


def _places(pair: Pair) -> list[np.ndarray]:
    return [at + np.arange(n) for at, n in zip(pair.corner, pair.moved.shape, strict=True)]


def _at(pair: Pair, values: np.ndarray) -> np.ndarray:
    """The displacement along each axis at the window's first and last pixels."""
    basis = enumerate(_basis(_places(pair)))
    return np.array([values[axis] + values[n] * one[[0, -1]] for axis, (n, one) in basis])


def _roughly(shown: Sequence[tuple[Pair, np.ndarray]]) -> np.ndarray:
    """From each window's own shift. Medians leave out one that matched by chance."""
    middles = np.array([[one.mean() for one in _places(pair)] for pair, _ in shown])
    lags = np.array([lag for _, lag in shown], float)
    apart, change = ((x[:, None] - x)[..., -2:].ravel() for x in (middles, lags))
    far = np.abs(apart) > max(shown[0][0].moved.shape[-2:]) / 2
    growth = np.median(change[far] / apart[far]) if far.any() and len(shown) > 2 else 0.0
    lags[:, -2:] -= growth * middles[:, -2:]
    return np.r_[np.median(lags, axis=0), growth, 0.0]


def _terms(pair: Pair, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each place in a window, its part of the sums that must vanish, and of their slopes."""
    a, b, ndim = pair.reference, pair.moved, pair.moved.ndim
    basis, inside = _basis(_places(pair)), np.ones(a.shape, np.float32)
    for axis, (n, places) in enumerate(basis):
        own = np.arange(len(places))
        there = own + values[axis] + values[n] * places
        b = _interpolated(b, there, axis)
        room = np.minimum(np.minimum(own, there), len(own) - 1 - np.maximum(own, there))
        inside *= _along(np.clip(room / (2 if n > ndim else 2 * BROAD), 0, 1), axis, ndim)
    size = PLACE[-ndim:]
    aa, bb, ab = (ndimage.uniform_filter(inside * one, size) for one in (a * a, b * b, a * b))
    both = np.sqrt(np.abs(aa * bb))
    both += 1e-3 * both.mean() + 1e-30
    alike = np.clip(ab / both, 0, 1)
    weights = inside * ndimage.uniform_filter(alike**3 / (1 + LEAST_MISFIT - alike**2) / both, size)
    slopes_a, slopes_b = (np.reshape(np.gradient(one), (ndim, *a.shape)) for one in (a, b))

    def by_place(terms: np.ndarray) -> np.ndarray:
        terms = terms * weights
        for axis, length in enumerate(size):
            terms = np.add.reduceat(terms, np.arange(0, a.shape[axis], length), axis)
        return terms.ravel().astype(float)

    levers = [_along(places, axis, ndim) for axis, (_, places) in enumerate(basis)]
    total, count = by_place(np.ones_like(a)), ndim + 2
    sums = np.zeros((len(total), count))
    # Within a place, the lever is taken to be that of its detail's middle.
    detail = np.abs(a * b)
    moves = np.zeros((len(total), ndim, count))
    for i, (n, _) in enumerate(basis):
        moves[:, i, i] = 1
        moves[:, i, n] = by_place(detail * levers[i]) / (by_place(detail) + 1e-30)
        pull = b * slopes_a[i] - a * slopes_b[i]
        sums[:, i] += by_place(pull)
        sums[:, n] += by_place(pull * levers[i])
    crossed = np.array([[by_place(one * other) for one in slopes_a] for other in slopes_b])
    slopes = np.einsum("pik,ijp,pjl->pkl", moves, crossed + crossed.swapaxes(0, 1), moves)
    return sums, slopes


def _along(line: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    return line.astype(np.float32).reshape([-1 if a == axis else 1 for a in range(ndim)])


def _interpolated(image: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
    """By a quintic spline, as one matrix."""
    spikes = ndimage.spline_filter1d(np.eye(image.shape[axis]), 5, mode="mirror")
    matrix = [
        ndimage.map_coordinates(one, [places], order=5, mode="mirror", prefilter=False)
        for one in spikes
    ]
    return np.moveaxis(np.tensordot(image, np.array(matrix, np.float32), (axis, 0)), -1, axis)


def _solved(
    sums: np.ndarray, slopes: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step for the `free` unknowns, and their standard errors from the places' scatter."""
    inverse = np.zeros(slopes.shape[1:])
    inverse[np.ix_(free, free)] = np.linalg.pinv(slopes.sum(axis=0)[np.ix_(free, free)], 1e-12)
    step = -inverse @ sums.sum(axis=0)
    return step, np.sqrt((((sums + slopes @ step) @ inverse) ** 2).sum(axis=0))
