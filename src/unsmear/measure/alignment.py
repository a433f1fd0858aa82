"""How far one channel lies from another, and how much larger it is.

The correlation of their fine detail gives the shift to a pixel. On their `common_detail`, Newton's method
then solves Σ w (b ∇a − a ∇b) = 0, which holds wherever b is any multiple of a. Neither the sum nor its
slope has a product of a channel with itself, so their noise biases neither. The weights w favour the
places where the channels show the same thing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from unsmear.measure.common_detail import BROAD, FINE, common_detail
from unsmear.numerics.peaks import highest
from unsmear.numerics.shifting import shifted
from unsmear.numerics.windows import window

# Once the peak is found, places of this size are compared.
PLACE = (7, 15, 15)
# The correlation's peak must be this many times any other, unless it is as high as the second figure,
# as for a regular grid. It must lie within this share of a window's length.
STANDS_OUT, UNMISTAKABLE, FURTHEST = 1.5, 0.8, 0.3
# The windows that show a peak must hold this share of the detail.
LEAST_SHARED = 0.25
# Two channels never agree better than this, as 1 − ρ², even in their `common_detail`.
LEAST_MISFIT = 0.01
# A magnification is kept if it is this many standard errors from 1.
SIGNIFICANT = 2.0
# Along Z it must also move the last planes by more than this, and be no more than a lens can give.
MIMICKED, MOST_AXIAL = 0.12, 0.05
MOST_STEPS, SETTLED = 20, 0.005
# Broad detail keeps hold from further off. So it serves for the first steps, and to measure a rotation.
BROAD_STEPS = 2
# A fit that ends this many pixels from the peak at which it began has lost hold.
ASTRAY = 6.0
# Within so many pixels of a window's rim, the filters have seen beyond it.
RIM = (3, 6, 6)

# The reference, the other channel moved onto it, and the weight of each pixel.
_Compared = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Displacement:
    """What lies x pixels from the middle in the reference lies at ``magnification · x + shift`` here.

    `error` is the standard error, in pixels, along the axis where that is largest. A `rotation`, in
    radians, is measured if there clearly is one, but is no part of the displacement.
    """

    shift: tuple[float, ...]
    magnification: tuple[float, ...]
    error: float = 0.0
    rotation: float = 0.0

    @classmethod
    def none(cls, ndim: int) -> "Displacement":
        return cls((0.0,) * ndim, (1.0,) * ndim)

    def along(self, axis: int, from_middle: np.ndarray) -> np.ndarray:
        return self.shift[axis] + (self.magnification[axis] - 1) * from_middle


@dataclass(frozen=True)
class Pair:
    """One window of both channels, finite, and how far its first pixel lies from the image's middle.

    In a stage scan that is so of the middle plane, and the image's middle moves by `lean` with each plane.
    """

    reference: np.ndarray
    moved: np.ndarray
    corner: tuple[float, ...]
    lean: tuple[float, ...] = (0.0, 0.0, 0.0)

    def leaning(self, axis: int) -> np.ndarray:
        return self.lean[axis] * (np.arange(len(self.moved)) - (len(self.moved) - 1) / 2)


def displacement(pairs: Sequence[Pair], axial: bool = True) -> Displacement | None:
    """None if the channels share nothing. Without `axial`, only the lateral magnification is sought."""
    given = pairs
    pairs = [replace(p, reference=_detail(p.reference), moved=_detail(p.moved)) for p in given]
    lags = [_lag(pair) for pair in pairs]
    detail = np.array([np.linalg.norm(p.reference) * np.linalg.norm(p.moved) for p in pairs])
    shown = [(pair, lag) for pair, lag in zip(pairs, lags, strict=True) if lag is not None]
    if not shown or detail[[lag is not None for lag in lags]].sum() < LEAST_SHARED * detail.sum():
        return None
    ndim = pairs[0].moved.ndim
    values = start = _roughly(shown)
    broad, pairs = (
        pairs,
        [Pair(*common_detail(p.reference, p.moved), p.corner, p.lean) for p in given],
    )
    number = np.arange(ndim + 3)
    free, deep = number <= ndim, axial and ndim == 3
    for count in range(MOST_STEPS):
        sums, slopes = _equations(broad if count < BROAD_STEPS else pairs, values)
        step, errors = _solved(sums, slopes, free)
        values, sums = values + step, sums + slopes @ step
        if not max(np.abs(_at(pair, values - start)).max() for pair, _ in shown) < ASTRAY:
            return None
        if count >= BROAD_STEPS and max(np.abs(_at(p, step)).max() for p in pairs) < SETTLED:
            if not (deep and _may_grow_along_z(sums, slopes)):
                break
            free, deep = number <= ndim + 1, False
    # Unlike PSFs mimic a little of that, since they lose unlike shares of their light beyond a stack's ends.
    if free[-2] and not MIMICKED / (len(pairs[0].moved) / 2) < abs(values[-2]) < MOST_AXIAL:
        return displacement(given, axial=False)
    turned = _solved(*_equations(broad, values), free | (number == number[-1]))
    turn, doubt = (float(one[-1]) for one in turned)
    # A magnification that is not shown is set to none, and the rest makes up for that.
    doubtful = (np.abs(values) < SIGNIFICANT * errors) & (number >= ndim)
    rest, errors = _solved(sums - slopes @ (values * doubtful), slopes, free & ~doubtful)
    values = values * ~doubtful + rest
    return Displacement(
        tuple(values[:ndim].tolist()),
        tuple(1 + float(values[n]) for n, _ in _basis(_places(pairs[0]))),
        float(errors[:ndim].max()),
        turn * (abs(turn) > 2 * SIGNIFICANT * doubt),
    )


def _may_grow_along_z(sums: np.ndarray, slopes: np.ndarray) -> bool:
    """Whether one step shows a magnification along Z. It takes several to find all of it."""
    growth, error = (abs(one[-2]) for one in _solved(sums, slopes, np.arange(6) < 5))
    return bool(growth > SIGNIFICANT * error)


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

    The unknowns are the shifts, the lateral and the axial magnification less 1, and the rotation.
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
    return np.r_[np.median(lags, axis=0), growth, 0.0, 0.0]


def _equations(pairs: Sequence[Pair], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `_terms` of all windows."""
    sums, slopes = zip(*(_terms(pair, _compared(pair, values)) for pair in pairs), strict=True)
    return np.concatenate(sums), np.concatenate(slopes)


def _compared(pair: Pair, values: np.ndarray) -> _Compared:
    a, b, ndim = pair.reference, pair.moved, pair.moved.ndim
    inside = np.ones(a.shape, np.float32)
    for axis, (n, places) in enumerate(_basis(_places(pair))):
        own = np.arange(len(places))
        there = own + values[axis] + values[n] * places
        b = _interpolated(b, there, axis)
        if pair.lean[axis]:
            planes = zip(b, -values[n] * pair.leaning(axis), strict=True)
            b = np.array([shifted(one, by, len(own), axis - 1) for one, by in planes])
        room = np.minimum(np.minimum(own, there), len(own) - 1 - np.maximum(own, there))
        inside *= _along(np.clip(room / RIM[axis - ndim], 0, 1) ** 2, axis, ndim)
    size = PLACE[-ndim:]
    aa, bb, ab = (ndimage.uniform_filter(inside * one, size) for one in (a * a, b * b, a * b))
    both = np.sqrt(np.abs(aa * bb))
    both += 1e-3 * both.mean() + 1e-30
    alike = np.clip(ab / both, 0, 1)
    weights = ndimage.uniform_filter(alike**3 / (1 + LEAST_MISFIT - alike**2) / both, size)
    return a, b, inside * weights


def _terms(pair: Pair, compared: _Compared) -> tuple[np.ndarray, np.ndarray]:
    """For each place in a window, its part of the sums that must vanish, and of their slopes."""
    (a, b, weights), ndim, basis = compared, pair.moved.ndim, _basis(_places(pair))
    size = PLACE[-ndim:]
    slopes_a, slopes_b = np.gradient(a), np.gradient(b)

    def by_place(terms: np.ndarray) -> np.ndarray:
        terms = terms * weights
        for axis, length in enumerate(size):
            terms = np.add.reduceat(terms, np.arange(0, a.shape[axis], length), axis)
        return terms.ravel().astype(float)

    levers = [
        _along(places, axis, ndim) - _along(pair.leaning(axis), 0, ndim)
        for axis, (_, places) in enumerate(basis)
    ]
    total, count = by_place(np.ones_like(a)), ndim + 3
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
        if i >= ndim - 2:  # a rotation moves each lateral axis by the other's lever
            lever = levers[-1] if i == ndim - 2 else -levers[-2]
            moves[:, i, -1] = by_place(detail * lever) / (by_place(detail) + 1e-30)
            sums[:, -1] += by_place(pull * lever)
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
    # Each place is left out in turn, so that one which decides alone is not believed.
    without = np.linalg.pinv((slopes.sum(axis=0) - slopes) * np.outer(free, free), 1e-12)
    changes = np.einsum("pkl,pl->pk", without, sums + slopes @ step)
    return step, np.sqrt((changes**2).sum(axis=0))
