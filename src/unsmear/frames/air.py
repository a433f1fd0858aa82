"""How the air has moved and blurred each region of a video frame.

Frames are halved, and matched with a steady picture of the scene in ever smaller windows (Lucas and
Kanade 1981). The windows overlap, so regions have no borders.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage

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

    `sharpness` is each cell's gain in fine detail, and `plane` the frame with the flow undone.
    """

    flow: np.ndarray
    sharpness: np.ndarray
    brightness: float
    likeness: float
    plane: np.ndarray
    inside: np.ndarray

    @property
    def matches(self) -> bool:
        return self.likeness > LEAST_LIKENESS


class Picture:
    """The steady scene, halved, and all that matching a frame with it needs. Frames have this `noise`."""

    def __init__(self, plane: np.ndarray, noise: float) -> None:
        copies = [ndimage.gaussian_filter(plane, sigma) for sigma in SIGMAS]
        fine, broad = (finer - coarser for finer, coarser in pairwise(copies))
        self.plane, self.level = copies[0], float(plane.mean())
        terms = np.array([copies[0] - self.level, fine, broad, np.ones_like(plane)]).reshape(4, -1)
        self._terms, self._fine, self._broad = terms, fine, broad - broad.mean()
        self._solve = np.linalg.pinv(terms.astype(float) @ terms.T, 1e-14, hermitian=True)
        self._slopes = down, across = np.array(np.gradient(copies[0]))
        self._variance = noise**2 + (LEAST_NOISE * float(fine.std())) ** 2 + 1e-30
        bends = _cells(np.array([down * down, down * across, across * across])) / self._variance
        self.texture = (bends[0] + bends[2]) / (float((bends[0] + bends[2]).sum()) or 1)
        self._steps = [_inverse(_near(bends, sigma), spread**-2) for sigma, spread in WINDOWS]
        power = _near(_cells(fine * fine), SHARPNESS_WINDOW)
        self._sharpen = 1 / (power + np.float32(self._variance / SHARPNESS_SPREAD**2))
        self._places = np.indices(plane.shape, np.float32)
        self._fade = window(halved(plane).shape, 0.15).astype(np.float32)
        square = np.add.outer(
            fft.fftfreq(len(self._fade)) ** 2, fft.rfftfreq(self._fade.shape[1]) ** 2
        )
        self._match = self._spectrum(plane).conj() * (square**0.5 * np.exp(-20 * square)).astype(
            "f4"
        )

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
            picture = cls(picture._steadied(*zip(*sound, strict=True)), noise)
        return picture, [picture.track(plane) for plane in planes]

    def track(self, plane: np.ndarray) -> Track:
        flow = self._shift(plane)[:, None, None] + np.zeros_like(self.texture)
        for (sigma, _), (a, b, c) in zip(WINDOWS, self._steps, strict=True):
            seen, inside = self._undone(plane, flow)
            weights = (self._solve @ (self._terms @ seen.ravel())).astype(np.float32)
            gain = max(weights[0], np.float32(0.1))
            left = (seen - (weights @ self._terms).reshape(seen.shape)) / gain
            down, across = _near(_cells(self._slopes * left), sigma) / np.float32(self._variance)
            flow = flow - np.clip([a * down + b * across, b * down + c * across], -1, 1)
        local = _near(_cells(self._fine * left), SHARPNESS_WINDOW) * self._sharpen
        whole = _share(self._fine, (seen - weights[3]) / gain, self.plane - self.level)
        brightness = seen[inside].sum() / (self.plane[inside].sum() or np.inf)
        likeness = _share(self._broad * inside, seen - weights[3], self.plane - self.level)
        return Track(flow, whole + local, float(brightness), likeness, seen, inside)

    def middle(self, cells: np.ndarray) -> np.ndarray:
        """The mean over the cells, of which those with no detail do not count."""
        return np.asarray((cells * self.texture).sum(axis=(-2, -1)))

    def _steadied(self, planes: Sequence[np.ndarray], tracks: Sequence[Track]) -> np.ndarray:
        """The mean of the sharper frames, in the shape that all have in the mean."""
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
            places = self._moved(flow)
            weight = within(places, plane.shape) + np.float32(1e-6)
            weight *= 1 if sharp >= np.median(sharpness) else 1e-3
            total += weight * CUBIC.sample(plane, places)
            count += weight
        return total / count

    def _moved(self, flow: np.ndarray) -> np.ndarray:
        return self._places + enlarged(flow, self.plane.shape, 0.5 / CELL - 0.5, 1 / CELL)

    def _undone(self, plane: np.ndarray, flow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = self._moved(flow)
        seen, inside = LINEAR.sample(plane, places), within(places, plane.shape)
        light = seen.sum(where=inside) / (self.plane.sum(where=inside) or np.inf)
        return np.where(inside, seen, self.plane * np.clip(light, 0, 10)), inside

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


def within(places: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    (down, across), (rows, columns) = places, shape
    return np.asarray(
        (down > -0.5) & (down < rows - 0.5) & (across > -0.5) & (across < columns - 0.5)
    )


def _share(detail: np.ndarray, seen: np.ndarray, picture: np.ndarray) -> float:
    """How much of the `detail` is in what was `seen`, beside the `picture`."""
    return float(np.vdot(detail, seen) / (np.vdot(detail, picture) or np.inf))


def _cells(planes: np.ndarray) -> np.ndarray:
    rows, columns = (n // CELL * CELL for n in planes.shape[-2:])
    strips = sum(planes[..., n:rows:CELL, :] for n in range(CELL))
    return np.asarray(sum(strips[..., n:columns:CELL] for n in range(CELL)))


def _near(cells: np.ndarray, sigma: float) -> np.ndarray:
    """Sums under a Gaussian window of height 1."""
    mean = ndimage.gaussian_filter(cells, sigma, mode="constant", truncate=3, axes=(-2, -1))
    return np.asarray(np.float32(2 * np.pi * sigma**2) * mean)


def _inverse(bends: np.ndarray, prior: float) -> np.ndarray:
    """Of each cell's symmetric matrix, with `prior` added to its diagonal."""
    a, b, c = bends[0] + np.float64(prior), bends[1].astype(float), bends[2] + np.float64(prior)
    return (np.array([c, -b, a]) / (a * c - b * b)).astype(np.float32)
