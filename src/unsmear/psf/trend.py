"""How the shape of point sources changes across a frame.

Points are the smallest sources, and share one shape at each place. That shape is a low polynomial
of the position, whose degree is chosen by Schwarz's criterion. Galaxies and pairs are outliers.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.core.field import PsfField
from unsmear.measure.spots import Spots, fwhm_of, stretch

# No log width is known better than this, however bright the star.
LEAST_ERROR = 0.02
# A source counts as another kind of thing beyond this many deviations, of its three figures together.
OUTLIER = 4.0
# Many things are a little wider than a star, and none is narrower, so that counts for more.
SIZE_ONLY, WIDER = np.array([True, False, False]), 1.6
# Less change than this across the frame, in log width, is not worth following.
SLIGHT = 0.09
# Unasked, a trend takes more than this many sources, and leaves less than this share of their variance.
SURE, UNEXPLAINED = 11, 0.3
# Each number of the polynomial needs this many sources.
SOURCES_PER_TERM = 1.3
NODES = 9
KINDS = ("constant", "radial", "linear", "quadratic")


@dataclass(frozen=True)
class Trend:
    """`points` marks the spots that follow it, and `scatter` is how closely the clear ones do."""

    kind: str
    terms: np.ndarray
    frame: tuple[int, ...]
    limits: np.ndarray
    points: np.ndarray
    scatter: float
    cost: float

    @property
    def varies(self) -> bool:
        return self.kind != "constant"

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The shapes there. They go little beyond what any source showed."""
        return np.clip(_design(self.kind, positions, self.frame) @ self.terms, *self.limits)

    @property
    def nodes(self) -> np.ndarray:
        along = [np.linspace(0, n - 1, NODES) for n in self.frame]
        return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1).reshape(-1, 2)

    @property
    def widths(self) -> tuple[float, float]:
        """The least and greatest FWHM in the frame, along any direction."""
        shapes = self.at(self.nodes)
        longer = np.exp(np.hypot(shapes[:, 1], shapes[:, 2]))
        return float((fwhm_of(shapes) / longer).min()), float((fwhm_of(shapes) * longer).max())

    def warps(self, positions: np.ndarray, base: np.ndarray) -> np.ndarray:
        """For each position, the matrix from offsets there to those in a source of shape `base`."""
        return stretch(base) @ stretch(-self.at(positions))

    def field(self, psf: np.ndarray, base: np.ndarray, fineness: int = 1) -> PsfField:
        """`psf`, whose shape is `base`, stretched for each node. It has `fineness` samples to a pixel."""
        warps, middle = self.warps(self.nodes, base), np.array(psf.shape[-2:]) // 2
        growth = np.abs(np.linalg.inv(warps)).max()
        radius = math.ceil(min(growth, 1.4) * (middle.max() // fineness))
        offsets = fineness * (np.indices((2 * radius + 1,) * 2) - radius)
        planes = [ndimage.spline_filter(plane) for plane in psf.reshape(-1, *psf.shape[-2:])]
        psfs = []
        for warp in warps:
            places = np.tensordot(warp, offsets, 1) + middle[:, None, None]
            moved = [ndimage.map_coordinates(plane, places, prefilter=False) for plane in planes]
            psfs.append(np.maximum(moved if psf.ndim == 3 else moved[0], 0))
        return PsfField(psfs, self.nodes)


def fit_trend(spots: Spots, frame: tuple[int, ...], varying: bool | None = None) -> Trend:
    """The trend of at least one spot. With `varying` true, a constant is the last resort."""
    best = constant = _fitted("constant", spots, frame)
    least = np.inf if varying else constant.cost
    for kind in KINDS[1:] if varying is not False else ():
        trend = _fitted(kind, spots, frame)
        if trend.points.sum() < SOURCES_PER_TERM * trend.terms.size + 2 or trend.cost >= least:
            continue
        # Real stars scatter more than their errors say, so the trend must explain most of that too.
        places, shapes = spots.positions[trend.points], spots.shapes[trend.points]
        left, whole = (
            np.mean((shapes - one) ** 2) for one in (trend.at(places), shapes.mean(axis=0))
        )
        change = np.linalg.norm(np.ptp(trend.at(places), axis=0))
        if varying or (
            change > SLIGHT and left < UNEXPLAINED * whole and trend.points.sum() > SURE
        ):
            best, least = trend, trend.cost
    return best


def _design(kind: str, positions: np.ndarray, frame: tuple[int, ...]) -> np.ndarray:
    """For each position and each of the three figures of a shape, the polynomial's terms."""
    y, x = ((positions - (np.array(frame) - 1) / 2) / (max(frame) / 2)).T
    powers = {"linear": [y**0, y, x], "quadratic": [y**0, y, x, y * y, y * x, x * x]}.get(
        kind, [y**0]
    )
    design = np.concatenate([p[:, None, None] * np.eye(3) for p in powers], axis=2)
    if kind != "radial":
        return design
    # Wider, and drawn out along or across the radius, as with a lens's curvature and astigmatism.
    lens = [[y * y + x * x, 0 * y], [0 * y, y * y - x * x], [0 * y, 2 * y * x]]
    return np.concatenate([design, np.moveaxis(np.array(lens), -1, 0)], axis=2)


def _fitted(kind: str, spots: Spots, frame: tuple[int, ...]) -> Trend:
    design, shapes = _design(kind, spots.positions, frame), spots.shapes
    ridge = np.diag((np.arange(design.shape[2]) > 2) * 4.0 + 1e-9)

    def solve(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weighted = (design * weights[:, :, None]).reshape(-1, design.shape[2]).T
        normal = weighted @ design.reshape(-1, design.shape[2]) + ridge
        terms = np.linalg.solve(normal, weighted @ shapes.ravel())
        return terms, shapes - design @ terms

    # First a low quantile of the sizes, among the clear sources; then the mean of those near it.
    errors = np.hypot(spots.errors, LEAST_ERROR)[:, None]
    terms, off = solve(np.ones(shapes.shape) / errors**2)
    for _ in range(12):
        side = np.where((off > 0) & SIZE_ONLY, 0.35, 1.0)
        terms, off = solve(side / errors / np.maximum(np.abs(off), errors))
    clear = errors[:, 0] <= np.quantile(errors, 0.5)
    # Galaxies are drawn out at random, so the roundest sources show how alike the stars are.
    spread = 2 * np.quantile(np.abs(off[clear, 1:]), 0.35)
    errors = np.hypot(
        errors, np.sqrt(np.clip(spread**2 - np.median(errors[clear]) ** 2, 0, 0.06**2))
    )

    def distances() -> np.ndarray:
        return np.linalg.norm(off / errors * np.where((off > 0) & SIZE_ONLY, WIDER, 1), axis=1)

    for _ in range(6):
        share = distances()[:, None] / (1.3 * OUTLIER)
        terms, off = solve((np.maximum(1 - share**2, 0) ** 2 + 1e-6) / errors**2 * np.ones(3))
    distance = distances()
    points = distance <= max(OUTLIER, distance.min())
    cost = np.minimum(distance, OUTLIER) ** 2 + 6 * np.log(errors[:, 0])
    fitted = (design @ terms)[points]
    slack = 0.25 * np.ptp(fitted, axis=0)
    limits = np.array([fitted.min(axis=0) - slack, fitted.max(axis=0) + slack])
    scatter = (
        float(np.sqrt(np.mean(off[points & clear, 0] ** 2))) if (points & clear).any() else 0.1
    )
    price = terms.size * math.log(3 * len(spots) + 20)
    return Trend(kind, terms, frame, limits, points, scatter, float(cost.sum()) + price)
