"""Register frames by the image itself: a search by correlation, then Gauss-Newton steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from unsmear.frames.bands import zoom
from unsmear.frames.placement import Placement
from unsmear.measure.detector import binned
from unsmear.measure.noise import estimate_noise
from unsmear.numerics.interpolation import CUBIC, LINEAR
from unsmear.numerics.peaks import vertex
from unsmear.numerics.windows import window

# Detail lies between one of these σ, in pixels, and a multiple of it.
SIGMAS, BROADER = (1.5, 3.0, 6.0), 4
# The finest σ is taken at which this share of the detail's power is the scene's.
CLEAR_SHARE = 0.6
# Noise alone seems to have such a share of up to this many times its σ over the frame's length.
CHANCE_SHARE = 16
# Frames of one field correlate at least this share as well as their noise allows, and this many
# times better than by chance.
LEAST_LIKENESS, LEAST_CERTAINTY = 0.6, 5.0
# Turns are sought on copies of about this length, in this many steps round the circle.
SMALL_LENGTH, TURNS = 96, 120
MOST_POINTS, MOST_STEPS = 60_000, 12
# A movement within this many of its errors is taken for none. The errors come from the scatter among
# this many blocks along each axis.
SIGNIFICANT, BLOCKS = 3.0, 6


@dataclass(frozen=True)
class Detail:
    """A plane's band-passed `values`, and the `share` of their power that is not noise."""

    values: np.ndarray
    share: float
    sigma: float

    @classmethod
    def of(cls, plane: np.ndarray, sigma: float) -> "Detail":
        plane = without_spikes(plane)
        values = ndimage.gaussian_filter(plane, sigma, truncate=3)
        values -= ndimage.gaussian_filter(plane, BROADER * sigma, truncate=3)
        passed = (1 + BROADER**-2 - 4 / (1 + BROADER**2)) / (4 * math.pi * sigma**2)
        noise = estimate_noise(plane).sigma * math.sqrt(passed)
        # Or one bright star, or a trail, would decide alone.
        top = np.float32(max(np.quantile(np.abs(values[::2, ::2]), 0.95), 4 * noise) or 1)
        values = np.arcsinh(values / top)
        power = float(values.var())
        return cls(values, max(1 - float(noise / top) ** 2 / power, 0.0) if power else 0.0, sigma)

    @classmethod
    def clearest(cls, plane: np.ndarray) -> "Detail":
        tried = [cls.of(plane, SIGMAS[0])]
        for sigma in SIGMAS[1:]:
            if tried[-1].share < CLEAR_SHARE and min(plane.shape) > 8 * BROADER * sigma:
                tried.append(cls.of(plane, sigma))
        return max(tried, key=lambda one: one.share * (not one.is_blank))

    @property
    def is_blank(self) -> bool:
        return self.share < min(CHANCE_SHARE * self.sigma / self.values.size**0.5, CLEAR_SHARE)

    def place(self, other: "Detail", guess: Placement | None) -> Placement | None:
        """Where the frame with the `other` detail lies on this one; None if they do not match."""
        for start in self._starts(other, guess):
            placed = self._refined(other, self._shifted(other, start)[0])
            # A round planet matches itself at any turn, so a fair match is enough to stop at.
            if placed and self._matches(other, placed):
                return placed
        return None

    def _starts(self, other: "Detail", guess: Placement | None) -> Iterator[Placement]:
        shape, still = self.values.shape, np.zeros(2)
        usual = [Placement(), *([guess] if guess else [])]
        length = max(round(max(shape) / SMALL_LENGTH), 1)
        small, theirs = (replace(one, values=binned(one.values, length)) for one in (self, other))
        grown = zoom(length, ((length - 1) / 2,) * 2)
        heights = [small._shifted(theirs, _seen_from(one, grown))[1] for one in usual]
        best = usual[int(np.argmax(heights))]
        flipped = Placement.rigid(shape, math.pi, still)
        turns = [flipped]
        if max(heights) < 0.9 * math.sqrt(self.share * other.share):
            turns = [Placement.rigid(shape, 2 * math.pi * n / TURNS, still) for n in range(TURNS)]
        found = [small._shifted(theirs, _seen_from(one, grown))[1] for one in turns]
        turned = turns[int(np.argmax(found))]
        yield from (turned, best) if max(found) > 1.1 * max(heights) else (best, turned)

    def _shifted(self, other: "Detail", start: Placement) -> tuple[Placement, float]:
        """`start`, moved to the whole pixel at which the two correlate best; and that correlation."""
        shape = self.values.shape
        theirs = start.fetch(other.values, shape, LINEAR) * start.covers(shape, shape)
        fade = window(shape, 0.1).astype(np.float32)
        ours, theirs = self.values * fade, theirs * fade
        grid = np.array([fft.next_fast_len(3 * n // 2, True) for n in shape])
        match = fft.irfft2(fft.rfft2(theirs, grid) * fft.rfft2(ours, grid).conj(), grid)
        peak = (np.array(np.unravel_index(match.argmax(), match.shape)) + grid // 2) % grid
        moved = start.matrix @ zoom(1, tuple(peak - grid // 2))
        norm = float(np.linalg.norm(ours) * np.linalg.norm(theirs))
        return Placement(moved), float(match.max()) / (norm or 1)

    def _refined(self, other: "Detail", placed: Placement) -> Placement | None:
        shape, slopes = self.values.shape, np.array(np.gradient(self.values))
        steep = np.hypot(*slopes)
        least = np.quantile(steep[::2, ::2], max(1 - MOST_POINTS / steep.size, 0.5))
        points = np.array(np.nonzero(steep >= least))
        for _ in range(MOST_STEPS):
            inside = self._is_inside(points) & self._is_inside(placed.moved(points))
            if np.count_nonzero(inside) < BLOCKS**2:
                return None
            step, errors = self._step(other, placed, points[:, inside], slopes)
            placed = Placement(placed.matrix @ Placement.rigid(shape, step[2], step[:2]).matrix)
            if np.abs(step * (1, 1, max(shape) / 2)).max() < 2e-3:
                break
        turn, shift = math.radians(placed.turn), np.array(placed.shift(shape))
        if not np.allclose(placed.matrix, Placement.rigid(shape, turn, shift).matrix, atol=1e-6):
            return placed  # a mirror or another scale, which only the headers can have given
        moved = np.abs([*shift, turn]) > SIGNIFICANT * errors
        return Placement.rigid(shape, turn * moved[2], shift * moved[:2].any())

    def _step(
        self, other: "Detail", placed: Placement, points: np.ndarray, slopes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change in (rows, columns, turn), and its standard errors.

        The curvature is the product of both frames' slopes, to which their noise adds nothing.
        """
        shape = np.array(self.values.shape)[:, None]

        def theirs(down: float, across: float) -> np.ndarray:
            return CUBIC.sample(other.values, placed.moved(points + np.array([[down], [across]])))

        def terms(down: np.ndarray, across: np.ndarray) -> np.ndarray:
            y, x = points - (shape - 1) / 2
            return np.array([down, across, across * y - down * x])

        ours, seen = self.values[tuple(points)], theirs(0, 0)
        gain = float(seen.std() / (ours.std() or 1)) or 1.0
        left = seen / gain - ours
        left -= np.median(left)
        trust = 1 / (1 + (left / (6 * np.abs(left).mean() + 1e-12)) ** 2)
        pulls = terms(*slopes[:, points[0], points[1]]) * trust
        bends = terms(theirs(0.5, 0) - theirs(-0.5, 0), theirs(0, 0.5) - theirs(0, -0.5)) / gain
        inverse = np.linalg.pinv(pulls @ bends.T)
        blocks = [BLOCKS, 1] @ (BLOCKS * points // shape)
        moves = -inverse @ np.array([np.bincount(blocks, pull * left) for pull in pulls])
        step = moves.sum(axis=1)
        longest = np.abs(step * (1, 1, shape.max() / 2)).max()
        return step / max(longest / (2 * self.sigma), 1), np.linalg.norm(moves, axis=1)

    def _is_inside(self, points: np.ndarray) -> np.ndarray:
        """Near a border the detail depends on what lies beyond it."""
        shape = np.array(self.values.shape)[:, None]
        rim = np.minimum(BROADER * self.sigma, shape // 8)
        return np.asarray(((points >= rim) & (points <= shape - 1 - rim)).all(axis=0))

    def _matches(self, other: "Detail", placed: Placement) -> bool:
        shape = self.values.shape
        both = placed.covers(shape, shape)
        ours, theirs = self.values[both], placed.fetch(other.values, shape, LINEAR)[both]
        likeness = float(ours @ theirs / (np.linalg.norm(ours) * np.linalg.norm(theirs) or 1))
        independent = ours.size / (4 * math.pi * self.sigma**2)
        by_chance = min(LEAST_CERTAINTY / math.sqrt(independent or 1), LEAST_LIKENESS)
        return likeness > max(LEAST_LIKENESS * math.sqrt(self.share * other.share), by_chance)


def _seen_from(placed: Placement, grown: np.ndarray) -> Placement:
    return Placement(np.linalg.inv(grown) @ placed.matrix @ grown)


def without_spikes(values: np.ndarray) -> np.ndarray:
    """With the pixels cut down that stand far above most of their neighbours, as hot ones do."""
    planes = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, "reflect")
    down = np.maximum(planes[..., :-2, 1:-1], planes[..., 2:, 1:-1])
    across = np.maximum(planes[..., 1:-1, :-2], planes[..., 1:-1, 2:])
    near, ground = np.minimum(down, across), ndimage.minimum_filter(values, 3, axes=(-2, -1))
    noise = np.abs(values - near).mean()
    return np.where(values - near > 4 * (near - ground) + 6 * noise, near, values)


def depth_shift(ours: np.ndarray, theirs: np.ndarray) -> float:
    """How many planes deeper the second of two stacks lies, which agree in rows and columns."""
    details = [
        ndimage.gaussian_filter(one, (0.7, 1.5, 1.5)) - ndimage.gaussian_filter(one, (0.7, 5, 5))
        for one in (ours, theirs)
    ]
    a, b = (one.reshape(len(one), -1) for one in details)
    count = len(a)
    lags, likeness = range(-(count // 3), count // 3 + 1), []
    for lag in lags:
        upper, lower = a[max(-lag, 0) : count - max(lag, 0)], b[max(lag, 0) : count + min(lag, 0)]
        norm = np.linalg.norm(upper) * np.linalg.norm(lower)
        likeness.append(np.vdot(upper, lower) / (norm or 1))
    best = int(np.argmax(likeness))
    if not 0 < best < len(lags) - 1:
        return 0.0
    return lags[best] + vertex(*likeness[best - 1 : best + 2])
