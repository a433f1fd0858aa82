"""How the air has moved and blurred each region of a video frame.

Frames are halved, and matched with a steady picture of the scene in ever smaller windows (Lucas and
Kanade 1981). The windows overlap, so regions have no borders.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

from unsmear.frames import air_loops as loops
from unsmear.measure.noise import finest_detail
from unsmear.numerics.interpolation import CUBIC, LINEAR, enlarged
from unsmear.numerics.peaks import highest
from unsmear.numerics.robust import scatter
from unsmear.numerics.windows import window

# Movement and sharpness are kept for cells of this many halved pixels.
CELL = 4
# The σ of each step's window, in cells, and the movement that it expects, in halved pixels.
WINDOWS = ((2.0, 0.7), (1.0, 0.4), (0.6, 0.3))
# The same for sharpness, which is expected to differ by this much within a frame.
SHARPNESS_WINDOW, SHARPNESS_SPREAD = 3.0, 0.1
# Smoothings of the picture, as σ in halved pixels, whose differences make up another blur.
SIGMAS = (0.5, 1.5, 4.0)
# A frame shows the scene if it has this share of the picture's broad detail.
LEAST_LIKENESS = 0.35
# Without noise, the model's own errors would be trusted. They are about this share of the detail.
LEAST_NOISE = 0.05
# The air shifts a whole frame by up to this many times as much as it warps it.
BY_AIR = 2.5
ROUNDS = 2


@dataclass(frozen=True)
class Track:
    """One frame against the picture. Its `flow` leads from each cell to its place in the frame.

    `sharpness` is each cell's gain in fine detail, and `likeness` the whole frame's in broad detail.
    """

    flow: np.ndarray
    sharpness: np.ndarray
    brightness: float
    likeness: float

    @property
    def matches(self) -> bool:
        return self.likeness > LEAST_LIKENESS


class Picture:
    """The steady scene, halved, and all that matching a frame with it needs. Frames have this `noise`.

    It lies where the frames do in the mean, unless they drift and it is `anchored` on the first.
    """

    def __init__(self, plane: np.ndarray, noise: float, anchored: bool = False) -> None:
        self.anchored = anchored
        copies = [ndimage.gaussian_filter(plane, sigma) for sigma in SIGMAS]
        fine, broad = (finer - coarser for finer, coarser in pairwise(copies))
        self.plane, light = copies[0], copies[0] - copies[0].mean()
        # A frame is a sum of these terms, apart from its flow.
        self._terms = np.array([light, fine, broad, np.full_like(plane, light.std())]).reshape(
            4, -1
        )
        gram = self._terms.astype(float) @ self._terms.T
        self._solve, self._gram = np.linalg.pinv(gram, 1e-14, hermitian=True), gram
        self._probes = down, across, _ = np.array([*np.gradient(copies[0]), fine])
        self._variance = np.float32(noise**2 + (LEAST_NOISE * float(fine.std())) ** 2 + 1e-30)
        bends = np.array([*_cells(self._probes[:2], down), *_cells(across[None], across)])
        bends /= self._variance
        self.texture = (bends[0] + bends[2]) / (float((bends[0] + bends[2]).sum()) or 1)
        *self._windows, self._wide = (
            _Window(bends.shape[1:], sigma) for sigma in (*dict(WINDOWS), SHARPNESS_WINDOW)
        )
        self._steps = [
            _inverse(near(bends), spread**-2)
            for near, (_, spread) in zip(self._windows, WINDOWS, strict=True)
        ]
        self._leak, (power,) = np.split(_cells(self._probes, fine), [2])
        self._sharpen = 1 / (self._wide(power) + self._variance / SHARPNESS_SPREAD**2)
        self._fade = window(halved(plane).shape, 0.15).astype(np.float32)
        rows, columns = self._fade.shape
        square = np.add.outer(fft.fftfreq(rows) ** 2, fft.rfftfreq(columns) ** 2).astype(np.float32)
        # The shift is found by detail that is a few pixels wide, and not by a planet's whole disc.
        self._match = self._spectrum(plane).conj() * square**0.5 * np.exp(-20 * square)

    @classmethod
    def of(cls, planes: Sequence[np.ndarray]) -> tuple["Picture", list[Track]]:
        """From a few halved frames, on the grid of the first that matches; and their tracks."""
        noise = float(np.median([scatter(finest_detail(plane)) for plane in planes]))
        levels = [float(ndimage.laplace(halved(halved(plane))).std()) for plane in planes]
        picture = cls(planes[np.argsort(levels)[len(planes) // 2]], noise)
        for _ in range(ROUNDS):
            tracks = [picture.track(plane) for plane in planes]
            sound = [pair for pair in zip(planes, tracks, strict=True) if pair[1].matches]
            if not sound:
                return picture, tracks
            plane, anchored = picture._steadied(*zip(*sound, strict=True))
            picture = cls(plane, noise, anchored)
        return picture, [picture.track(plane) for plane in planes]

    def track(self, plane: np.ndarray) -> Track:
        flow = self._shift(plane)[:, None, None] + np.zeros_like(self.texture)
        seen, inside = np.empty_like(plane), np.empty(plane.shape, bool)
        for near, (a, b, c) in zip(self._windows, self._steps, strict=True):
            brightness = loops.undo(plane, self._enlarged(flow), self.plane, seen, inside)
            weights = self._solve @ (self._terms @ seen.ravel())
            gain = max(float(weights[0]), 0.1)
            left = seen - (weights.astype(np.float32) @ self._terms).reshape(seen.shape)
            pulls = _cells(self._probes, left) / gain
            # A region that is sharper than the rest would otherwise seem to have moved.
            local = self._wide(pulls[2]) * self._sharpen
            down, across = near(pulls[:2] - local * self._leak) / self._variance
            flow = flow - np.clip([a * down + b * across, b * down + c * across], -1, 1)
        # How much of the picture's fine and broad detail the frame has.
        fine, broad = self._gram[1:3, :3] @ weights[:3] / np.maximum(self._gram[1:3, 0], 1e-30)
        sharpness = np.float32(fine / gain) + local
        if not inside.all():  # what lies outside was filled in from the picture itself
            filled = np.average(~inside, weights=self._terms[2].reshape(seen.shape) ** 2 + 1e-30)
            broad = (broad - filled * max(brightness, 0)) / max(1 - filled, 0.1)
        return Track(flow, sharpness, brightness, float(broad))

    def middle(self, cells: np.ndarray) -> np.ndarray:
        """The mean over the cells, of which those with no detail do not count."""
        return np.asarray((cells * self.texture).sum(axis=(-2, -1)))

    def _steadied(
        self, planes: Sequence[np.ndarray], tracks: Sequence[Track]
    ) -> tuple[np.ndarray, bool]:
        """The mean of the sharper frames, in the shape that all have in the mean; and if it is anchored."""
        usual = np.mean([one.flow for one in tracks], axis=0)
        moved = np.array([one.flow for one in tracks]) - usual
        shifts = self.middle(moved)[..., None, None]
        # The air alone moves the first frame this far, and the mean is then nearer the truth.
        warp = np.sqrt(self.middle((moved - shifts) ** 2).mean())
        start = shifts[0] * (np.abs(shifts[0]).max() > BY_AIR * warp)
        # What the picture shows at a cell belongs this far away.
        moves = usual + start
        cells = np.indices(self.texture.shape) - moves / CELL
        sharpness = [float(self.middle(one.sharpness)) for one in tracks]
        total, count = np.zeros_like(self.plane), np.zeros_like(self.plane)
        for plane, track, sharp in zip(planes, tracks, sharpness, strict=True):
            flow = np.array([LINEAR.sample(one, cells) for one in track.flow - moves])
            places = np.indices(plane.shape, np.float32) + self._enlarged(flow)
            spans = zip(places, plane.shape, strict=True)
            inside = np.logical_and(*(np.abs(at - (n - 1) / 2) < n / 2 for at, n in spans))
            weight = inside + np.float32(1e-6)
            weight *= 1 if sharp >= np.median(sharpness) else 1e-3
            total += weight * CUBIC.sample(plane, places)
            count += weight
        return total / count, bool(start.any())

    def _enlarged(self, flow: np.ndarray) -> np.ndarray:
        return enlarged(flow, self.plane.shape, 0.5 / CELL - 0.5, 1 / CELL)

    def _spectrum(self, plane: np.ndarray) -> np.ndarray:
        small = halved(plane)
        return np.asarray(fft.rfft2((small - small.mean()) * self._fade))

    def _shift(self, plane: np.ndarray) -> np.ndarray:
        match = fft.irfft2(self._spectrum(plane) * self._match, self._fade.shape)
        return 2 * highest(match)


def halved(plane: np.ndarray) -> np.ndarray:
    """The means of squares of four pixels, so a mosaic becomes grey."""
    rows, columns = (n // 2 * 2 for n in plane.shape)
    pairs = plane[:rows:2] + plane[1:rows:2]
    return np.asarray(0.25 * (pairs[:, :columns:2] + pairs[:, 1:columns:2]))


def _cells(planes: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Each cell's sum of each of the `planes`, times `factor`."""
    sums = np.empty((len(planes), *(n // CELL for n in factor.shape)), np.float32)
    loops.gather(planes, factor, CELL, sums)
    return sums


class _Window:
    """Sums cells under a Gaussian of height 1. On so few, matrices are quicker than a filter."""

    def __init__(self, shape: tuple[int, ...], sigma: float) -> None:
        gaps = (np.subtract.outer(np.arange(n), np.arange(n)) / sigma for n in shape)
        self._down, self._across = (np.float32(np.exp(-(x**2) / 2) * (abs(x) < 4)) for x in gaps)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        return np.asarray(self._down @ cells @ self._across)


def _inverse(bends: np.ndarray, prior: float) -> np.ndarray:
    """Of each cell's symmetric matrix, with `prior` added to its diagonal."""
    a, b, c = bends[0] + np.float64(prior), bends[1].astype(float), bends[2] + np.float64(prior)
    return (np.array([c, -b, a]) / (a * c - b * b)).astype(np.float32)
