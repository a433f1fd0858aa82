"""Register frames by their stars, and take each frame's seeing from them."""

from dataclasses import dataclass

import numpy as np
from scipy import spatial

from unsmear.core.context import Context
from unsmear.frames.placement import Placement
from unsmear.measure.spots import Spots, find_spots
from unsmear.psf.trend import fit_trend

# Pairs of the brightest few propose a placement, and more of them vote on it.
PROPOSING, VOTING = 16, 60
# Two sightings of one star lie within this many pixels.
NEAR = 1.5
# A placement needs this many stars, and this share of those that both frames should show.
LEAST_MATCHES, LEAST_SHARE = 6, 0.3
# With this many, the scale and the shear are fitted too, which refraction changes.
MANY_MATCHES = 40
# A centre is never taken to be known better than this, in pixels.
LEAST_ERROR = 0.01
# Stars share one size to within this, as a log. It is the limit that `StarField` has for the sky.
ALIKE = 0.15


@dataclass(frozen=True)
class Stars:
    """A plane's compact sources, the brightest first."""

    spots: Spots
    shape: tuple[int, ...]

    @classmethod
    def of(cls, plane: np.ndarray, clipped: np.ndarray | None) -> "Stars":
        sky, span = float(np.median(plane[::2, ::2])), float(np.ptp(plane)) or 1.0
        spots = find_spots([(plane, Context(background=sky, scale=span, missing=clipped))])
        return cls(spots[np.argsort(-spots.heights * np.exp(2 * spots.shapes[:, 0]))], plane.shape)

    def seeing(self) -> np.ndarray | None:
        """The shape, as in `Spots`, that the points among the sources share; None if they do not."""
        if len(self.spots) < LEAST_MATCHES:
            return None
        trend = fit_trend(self.spots, self.shape, False)
        if trend.scatter > ALIKE or np.count_nonzero(trend.points) < LEAST_MATCHES:
            return None
        return np.asarray(trend.at(np.array([self.shape]) / 2)[0])

    def place(self, other: "Stars", guess: Placement | None) -> Placement | None:
        """Where the frame that has the `other` stars lies on this one; None if they do not match."""
        if min(len(self.spots), len(other.spots)) < LEAST_MATCHES:
            return None
        found = guess and self._fitted(other, guess)
        if found is None and (voted := self._voted(other)) is not None:
            found = self._fitted(other, voted)
        return found

    def _voted(self, other: "Stars") -> Placement | None:
        """Any two pairs of stars that are equally far apart give a turn and a shift."""
        ours, theirs = (one.spots.positions @ [1, 1j] for one in (self, other))
        a, b = np.triu_indices(min(len(ours), PROPOSING), 1)
        c, d = np.nonzero(~np.eye(min(len(theirs), PROPOSING), dtype=bool))
        here, there = ours[b] - ours[a], theirs[d] - theirs[c]
        alike = np.abs(np.abs(here)[:, None] - np.abs(there)) < NEAR
        first, second = np.nonzero(alike & (np.abs(here)[:, None] > 8 * NEAR))
        if not first.size:
            return None
        turns = np.exp(1j * np.angle(there[second] / here[first]))
        shifts = theirs[c[second]] - turns * ours[a[first]]
        moved = turns[:, None] * ours[:VOTING] + shifts[:, None]
        tree = spatial.KDTree(other.spots.positions[: 2 * VOTING])
        gaps = tree.query(np.stack([moved.real, moved.imag], -1), distance_upper_bound=NEAR)[0]
        best = np.argmax(np.isfinite(gaps).sum(axis=1))
        return _placement(turns[best], shifts[best])

    def _fitted(self, other: "Stars", placed: Placement) -> Placement | None:
        ours, tree = self.spots, spatial.KDTree(other.spots.positions)
        for reach in (2 * NEAR, NEAR, NEAR, NEAR):
            gaps, nearest = tree.query(placed.moved(ours.positions.T).T)
            near = gaps < reach
            if np.count_nonzero(near) < LEAST_MATCHES:
                return None
            here, there = ours[near], other.spots[nearest[near]]
            errors = np.hypot(np.hypot(_error(here), _error(there)), LEAST_ERROR)
            misses = gaps[near] / errors
            weights = 1 / errors**2 / (1 + (misses / (3 * np.median(misses) + 1e-9)) ** 4)
            placed = _least_squares(here.positions, there.positions, weights)
        shown = min(self._within(placed), other._within(placed.inverse))
        return placed if np.count_nonzero(near) >= LEAST_SHARE * shown else None

    def _within(self, placed: Placement) -> int:
        at = placed.moved(self.spots.positions.T).T
        return int(((at >= 0) & (at < self.shape)).all(axis=1).sum())


def _error(spots: Spots) -> np.ndarray:
    """Of each centre, in pixels."""
    return np.asarray(spots.errors * np.exp(spots.shapes[:, 0]))


def _least_squares(here: np.ndarray, there: np.ndarray, weights: np.ndarray) -> Placement:
    if len(here) >= MANY_MATCHES:
        root = np.sqrt(weights)[:, None]
        terms = np.column_stack([here, np.ones(len(here))])
        return Placement(np.vstack([np.linalg.lstsq(terms * root, there * root)[0].T, [0, 0, 1]]))
    ours, theirs = here @ [1, 1j], there @ [1, 1j]
    a, b = (np.average(one, weights=weights) for one in (ours, theirs))
    turn = np.exp(1j * np.angle(np.sum(weights * (theirs - b) * np.conj(ours - a))))
    return _placement(turn, b - turn * a)


def _placement(turn: complex, shift: complex) -> Placement:
    rows = [[turn.real, -turn.imag, shift.real], [turn.imag, turn.real, shift.imag], [0, 0, 1]]
    return Placement(np.array(rows))
