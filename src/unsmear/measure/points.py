"""Find the isolated, unsaturated point sources in an image, and average them into a PSF."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

from unsmear.measure.kind import detail_skew
from unsmear.measure.sky import lower_envelope
from unsmear.numerics import filters
from unsmear.numerics.windows import window

FWHM_PER_SIGMA = 2.3548
# In deviations of the smoothed sky.
DETECTION = 8.0
MOST_SOURCES = 400
# Narrower than this (σ, in pixels) is a hot pixel or a cosmic ray.
LEAST_SIGMA = 0.45
# Points share one size. Galaxies, pairs and saturated stars are larger by more than this share.
SIZE_TOLERANCE = 0.12
# A neighbour brighter than this share of a source spoils its cut-out.
NEIGHBOUR = 0.1
# Skewness of the detail: about 0 to 1 for photographs, and far more for star fields.
LEAST_SKEW = 2.0


@dataclass(frozen=True)
class Points:
    """Cut-outs of point sources, centred and background-free, and how many peaks were looked at."""

    cutouts: np.ndarray
    positions: np.ndarray
    peaks: int

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def fluxes(self) -> np.ndarray:
        """The light in the core of each."""
        core = window(self.cutouts.shape[1:], 1.0) ** 4
        return np.asarray((self.cutouts * core).sum(tuple(range(1, self.cutouts.ndim))))

    def average(self) -> np.ndarray:
        """The PSF: a mean weighted by brightness, in which outlying pixels hardly count."""
        flux = self.fluxes.reshape(-1, *[1] * (self.cutouts.ndim - 1))
        shapes = self.cutouts / flux
        # Capped, or the brightest source alone would make the PSF.
        weight = np.minimum(flux, np.quantile(flux, 0.75)) ** 2
        departure = (shapes - np.median(shapes, axis=0)) ** 2 * weight
        weight = weight / (1 + departure / (9 * np.median(departure, axis=0) + 1e-30)) ** 2
        psf = (shapes * weight).sum(axis=0) / weight.sum(axis=0)
        return psf / psf.sum()


def find_points(
    image: np.ndarray,
    missing: np.ndarray | None = None,
    reach: tuple[int, ...] | None = None,
    clipped: bool = False,
) -> Points:
    """The sources in `image` that show its PSF. `reach` is the cut-outs' radius along each axis.

    Saturated ones are left out, unless those that are `clipped` are asked for.
    """
    image = image.astype(np.float64)
    nothing = Points(np.empty((0,) * (image.ndim + 1)), np.empty((0, image.ndim)), 0)
    peaks, heights = _peaks(image)
    if len(peaks) == 0:
        return nothing
    sigma = np.quantile([_rough_sigma(image, peak) for peak in peaks[:60]], 0.3, axis=0)
    reach = reach or tuple(int(r) for r in np.ceil(2.5 * FWHM_PER_SIGMA * sigma + 2))
    # The brightest sources must fit in the frame, as a lone bead in a small stack barely does.
    room = np.minimum(peaks[:20], np.array(image.shape) - 1 - peaks[:20]).max(axis=0) - 1
    reach = tuple(int(r) for r in np.minimum(reach, room))
    if min(reach) < 3:
        return nothing
    unusable = (_saturated(image) & (not clipped)) | (False if missing is None else missing)
    tree = spatial.KDTree(peaks / (2 * FWHM_PER_SIGMA * sigma))
    measured = []
    for number, peak in enumerate(peaks[:MOST_SOURCES]):
        box = tuple(slice(p - r - 1, p + r + 2) for p, r in zip(peak, reach, strict=True))
        whole = all(s.start >= 0 and s.stop <= n for s, n in zip(box, image.shape, strict=True))
        near = tree.query_ball_point(tree.data[number], 1.0)
        if (
            not whole
            or unusable[box].any()
            or (heights[near] > NEIGHBOUR * heights[number]).sum() > 1
        ):
            continue
        cutout = image[box] - _rim_level(image[box])
        centre, widths = _adaptive_moments(cutout, sigma)
        if np.abs(centre).max() < 1.5 * max(1, sigma.max() / 2) and widths.min() > LEAST_SIGMA:
            measured.append((cutout, centre, peak + centre, widths))
    if not measured:
        return nothing
    cutouts, centres, positions, sizes = map(np.array, zip(*measured, strict=True))
    alike, inner = _smallest_common_size(np.log(sizes)), (slice(1, -1),) * image.ndim
    centred = [
        _moved(cutout, -centre)[inner]
        for cutout, centre in zip(cutouts[alike], centres[alike], strict=True)
    ]
    return Points(np.array(centred), positions[alike], len(measured))


def bright_places(image: np.ndarray) -> np.ndarray:
    """Where there are sources of any kind that could spoil the PSF that a bright one shows."""
    peaks, heights = _peaks(image.astype(np.float64))
    return peaks[heights > NEIGHBOUR * np.median(heights[heights > NEIGHBOUR * heights[0]])]


def _moved(cutout: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """By a quintic spline. A stack goes along one axis at a time, which is far quicker."""
    if cutout.ndim < 3:
        return ndimage.shift(cutout, shift, order=5, mode="nearest")
    for length, by in zip(cutout.shape, shift, strict=True):
        taps = [ndimage.shift(one, by, order=5, mode="nearest") for one in np.eye(length)]
        cutout = np.tensordot(cutout, taps, (0, 0))
    return cutout


def _peaks(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions and heights of the significant maxima, highest first."""
    smooth, envelope = lower_envelope(image, 15)
    excess = smooth - envelope
    low, median = np.quantile(excess, [0.1587, 0.5])
    threshold = median + max(DETECTION * (median - low), 1e-4 * excess.max())
    peaks = np.argwhere((excess > threshold) & (smooth == filters.box_maximum(smooth, 5)))
    heights = excess[tuple(peaks.T)] - median
    order = np.argsort(-heights, kind="stable")
    return peaks[order], heights[order]


def _rough_sigma(image: np.ndarray, peak: np.ndarray) -> list[float]:
    """A source's σ along each axis, from where the lines through its peak fall to half."""
    sigmas = []
    for axis, at in enumerate(peak):
        line = image[(*peak[:axis], slice(max(at - 25, 0), at + 26), *peak[axis + 1 :])]
        labels, _ = ndimage.label(line >= (image[tuple(peak)] + np.quantile(line, 0.25)) / 2)
        sigmas.append(max((labels == labels[min(at, 25)]).sum(), 1.5) / FWHM_PER_SIGMA)
    return sigmas


def _saturated(image: np.ndarray) -> np.ndarray:
    """Pixels at a ceiling: the highest value, if several share it."""
    top = image >= image.max() - 1e-3 * np.ptp(image)
    return top & (np.count_nonzero(image == image.max()) >= 3)


def _rim_level(cutout: np.ndarray) -> float:
    rim = np.ones(cutout.shape, bool)
    rim[(slice(2, -2),) * cutout.ndim] = False
    return float(np.median(cutout[rim]))


def _adaptive_moments(cutout: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset from the middle, and the σ along each axis, of the best-matching Gaussian."""
    places, axes = [np.arange(n) - n // 2 for n in cutout.shape], range(cutout.ndim)
    centre, widths = np.zeros(cutout.ndim), sigma
    for _ in range(12):
        bells = (np.exp(-0.5 * ((places[a] - centre[a]) / widths[a]) ** 2) for a in axes)
        weight = cutout * math.prod(np.ix_(*bells))
        if weight.sum() <= 0:
            return centre, 0 * widths
        weight /= weight.sum()
        lines = [weight.sum(tuple(b for b in axes if b != a)) for a in axes]
        centre = np.array([lines[a] @ places[a] for a in axes])
        variances = np.array([lines[a] @ (places[a] - centre[a]) ** 2 for a in axes])
        widths = np.sqrt(np.clip(2 * variances, 0.09, 9 * sigma**2))
    return centre, widths


def _smallest_common_size(log_sizes: np.ndarray) -> np.ndarray:
    """Which sources belong to the smallest size that many share."""
    alike = np.abs(log_sizes[:, None] - log_sizes).max(axis=2) < SIZE_TOLERANCE
    company = alike.sum(axis=1)
    common = np.flatnonzero(company >= 0.6 * company.max())
    return alike[common[np.argmin(log_sizes[common].sum(axis=1))]]


def shines_in_points(image: np.ndarray) -> bool:
    """Whether the fine structure is mostly bright specks, where a photograph has dark ones too."""
    return detail_skew(image) > LEAST_SKEW
