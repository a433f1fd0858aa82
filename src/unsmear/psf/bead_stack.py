"""The PSF that a stack of beads shows, with all of its haze and little of its noise."""

import math

import numpy as np
from scipy import fft, ndimage, special

from unsmear.core.errors import ParameterError
from unsmear.measure.points import Points, bright_places, find_points
from unsmear.psf.lens_fit import LONGEST_RADII
from unsmear.psf.measure import fwhm
from unsmear.psf.wings import dark_level, denoised

MOST_BEADS = 40
# Clipped beads serve if this share of their voxels above half height is clipped, or less. A Gaussian has
# then lost half of its height.
MOST_CLIPPED = 0.35
# No frequency is raised more than about this many times when the bead's own size is taken out.
MOST_RAISED = 3.0
_CLIPPED = (
    "Every bead is saturated at its top, so the PSF is a little too wide. Use a shorter exposure."
)


def find_beads(stack: np.ndarray, missing: np.ndarray) -> tuple[Points, list[str]]:
    """The beads of a stack, and a note if there are none but those that are slightly clipped."""
    beads, top = find_points(stack, missing), stack.max()
    bright = stack[stack > (top + np.median(stack)) / 2]
    if len(beads) or np.count_nonzero(bright == top) > MOST_CLIPPED * bright.size:
        return beads, []
    return find_points(stack, missing, clipped=True), [_CLIPPED]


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
        cutout -= dark_level(cutout, own, reach, widths[0])
        total += own * flux * cutout
        weights += own * flux**2
    psf = denoised(_filled(total, weights))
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
