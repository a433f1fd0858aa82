"""The PSF that a stack of beads shows, with all of its haze and little of its noise."""

import itertools
import math

import numpy as np
from scipy import fft, ndimage, special

from unsmear.core.errors import ParameterError
from unsmear.measure.noise import finest_detail
from unsmear.measure.points import Points, bright_places
from unsmear.psf.lens_fit import LONGEST_RADII
from unsmear.psf.measure import fwhm

MOST_BEADS = 40
# The Gaussians, in pixels across, that part the PSF into octaves.
OCTAVES = (0, 0.7, 1.4, 2.8, 5.6)
# No frequency is raised more than about this many times when the bead's own size is taken out.
MOST_RAISED = 3.0


def whole_bead(stack: np.ndarray, beads: Points, missing: np.ndarray | None = None) -> np.ndarray:
    """The mean of the `beads` of a stack, as far out as each has room. It sums to 1."""
    widths, places = np.array(fwhm(beads.average())), beads.positions[:MOST_BEADS]
    others = bright_places(stack)
    reach = _reach(stack.shape, places, others, widths)
    total, weights = np.zeros(2 * reach + 1), np.zeros(2 * reach + 1)
    for place, flux in zip(places, beads.fluxes, strict=False):
        near = np.round(place).astype(int)
        lines = [at + np.arange(-r, r + 1) for at, r in zip(near, reach, strict=True)]
        box = np.ix_(*(np.clip(at, 0, n - 1) for at, n in zip(lines, stack.shape, strict=True)))
        own = _own(lines, stack.shape, place, others, widths)
        if missing is not None:
            own &= ~missing[box]
        cutout = ndimage.shift(stack[box].astype(np.float64), near - place, mode="nearest")
        cutout -= _dark_level(cutout, own, widths)
        total += own * flux * cutout
        weights += own * flux**2
    psf = _denoised(_filled(total, weights))
    return psf / psf.sum()


def without_bead(psf: np.ndarray, diameters: tuple[float, ...]) -> np.ndarray:
    """`psf` without the blur of the solid ball that showed it, which is this wide along each axis."""
    if any(d > w for d, w in zip(np.multiply(diameters, 0.8), fwhm(psf), strict=True)):
        raise ParameterError(
            "Beads of that bead_size would look wider than these do. Is it in µm, and is the pixel "
            "size right?"
        )
    lengths = [2 * n for n in psf.shape]
    along = [*map(fft.fftfreq, lengths[:-1]), fft.rfftfreq(lengths[-1])]
    angle = np.pi * np.sqrt(
        sum(np.ix_(*((f * d) ** 2 for f, d in zip(along, diameters, strict=True))))
    )
    ball = 3 * special.spherical_jn(1, angle + 1e-6) / (angle + 1e-6)
    inverse = ball / (ball**2 + ((1 - ball) / (2 * MOST_RAISED)) ** 2)
    sharper = fft.irfftn(fft.rfftn(psf, lengths) * inverse, lengths)[tuple(map(slice, psf.shape))]
    sharper = np.maximum(sharper, 0)
    return sharper / sharper.sum()


def _reach(
    shape: tuple[int, ...], places: np.ndarray, others: np.ndarray, widths: np.ndarray
) -> np.ndarray:
    """As far as the best placed bead is from the border, and the loneliest half way to the next."""
    room = np.minimum(places, np.array(shape) - 1 - places).max(axis=0)
    apart = np.linalg.norm(places[:, None, 1:] - others[:, 1:], axis=2)
    lonely = np.where(apart > 2 * widths[-1], apart, np.inf).min(axis=1, initial=np.inf).max()
    room[1:] = np.minimum(room[1:], max(lonely / 2, 3 * widths[-1]))
    return np.minimum(np.round(room), LONGEST_RADII).astype(int)


def _own(
    lines: list[np.ndarray],
    shape: tuple[int, ...],
    place: np.ndarray,
    others: np.ndarray,
    widths: np.ndarray,
) -> np.ndarray:
    """The voxels of a cut-out that lie in the stack, and nearer to its bead's axis than to another's."""
    inside = [(at >= 0) & (at < n) for at, n in zip(np.ix_(*lines), shape, strict=True)]
    rows, columns = np.ix_(*lines[1:])
    own = np.ones((rows.size, columns.size), bool)
    here = np.hypot(rows - place[1], columns - place[2])
    for _, row, column in others:
        if 2 * widths[-1] < math.hypot(row - place[1], column - place[2]) < 2 * here.max():
            own &= here < np.hypot(rows - row, columns - column)
    return own & inside[0] & inside[1] & inside[2]


def _dark_level(cutout: np.ndarray, own: np.ndarray, widths: np.ndarray) -> float:
    """Haze fills a cone, so the darkest voxels are those far from the axis and near the focus."""
    heights, rows, columns = np.ix_(*(np.arange(n) - n // 2 for n in cutout.shape))
    level = own & (np.abs(heights) <= widths[0] / 2 + 0.5)
    radius = np.broadcast_to(np.hypot(rows, columns), cutout.shape)[level]
    values = cutout[level][radius >= np.quantile(radius, 0.9)]
    return float(np.clip(values, *np.quantile(values, [0.02, 0.98])).mean())


def _filled(total: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A voxel that no bead shows gets the mean of its ring."""
    rows, columns = np.ix_(*(np.arange(n) - n // 2 for n in total.shape[1:]))
    ring = np.round(np.hypot(rows, columns)).astype(int)
    means = [
        np.bincount(ring.ravel(), light.ravel())
        / (np.bincount(ring.ravel(), weight.ravel()) + 1e-30)
        for light, weight in zip(total, weights, strict=True)
    ]
    return np.where(weights > 0, total / (weights + 1e-30), np.array(means)[:, ring])


def _denoised(psf: np.ndarray) -> np.ndarray:
    """Each octave is kept where it stands above the noise. So the core stays, and the wings are smoothed."""
    # For Gaussian noise, the median absolute value is 0.6745 σ.
    noise = float(np.median(np.abs(finest_detail(psf)))) / 0.6745
    impulse = np.zeros((9, 49, 49))
    impulse[4, 24, 24] = 1

    def smoothed(image: np.ndarray) -> list[np.ndarray]:
        return [ndimage.gaussian_filter(image, (min(s / 4, 0.7), s, s)) for s in OCTAVES]

    levels, responses = smoothed(psf), smoothed(impulse)
    kept = levels[-1].copy()
    for (fine, coarse), pair in zip(*map(itertools.pairwise, (levels, responses)), strict=True):
        chance = noise**2 * np.sum((pair[0] - pair[1]) ** 2)
        power = ndimage.uniform_filter((fine - coarse) ** 2, (3, 5, 5))
        kept += (fine - coarse) * np.clip(1 - 3 * chance / (np.abs(power) + 1e-30), 0, 1)
    return np.maximum(kept, 0)
