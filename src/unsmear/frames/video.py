"""Video to one image: the sharpest frames of each region, with the air's warping undone.

A sample of the frames gives the steady picture and the bar for sharpness. All are then read once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.frames.account import ELSEWHERE, NO_FRAME, Entry, Sum, too_dim
from unsmear.frames.air import CELL, Picture, Track, halved
from unsmear.frames.air_loops import add_unwarped
from unsmear.frames.bands import Band, brightness, filled
from unsmear.frames.grid import Grid
from unsmear.frames.series import Frame, Series
from unsmear.frames.spreading import Crew, counted
from unsmear.numerics.interpolation import CUBIC, SINC, enlarged

# The sample has up to this many frames; and, down to the least, this many pixels.
MOST_SAMPLED, LEAST_SAMPLED, SAMPLED_PIXELS = 48, 12, 2**26
# A region's weight rises from 0 to 1 between these quantiles of its sharpness, so about a third of the
# frames count. The rise is no narrower than the last, so that in steady air they all do.
BAR, LEAST_RISE = (0.45, 0.9), 0.15
# The first frame has this weight at the least, so that every pixel is covered.
LEAST_WEIGHT = 1e-3
# The frames count as warped if regions move this many pixels against each other, and so many match.
LEAST_WARP, LEAST_MATCHING, PROBED = 0.4, 0.75, 8
# A frame with less than this share of the usual light lies behind cloud.
DIMMEST = 0.3
LEAST_LENGTH = 32
# The fine detail by which frames are ranked fades by 1/e under a blur of this variance, in pixels.
FADING_VARIANCE = 12.0


def suits_video(series: Series) -> bool:
    return len(series.space) == 2 and min(series.space) >= LEAST_LENGTH


def warp_of(series: Series) -> float:
    """How far regions move against each other, in pixels, beyond any turn or stretch of the whole.

    It is measured twice, on alternate rows, so that noise adds nothing. 0 if the frames do not match.
    """
    greys = [brightness(one.pixels, series.mosaic) for one in series.frames(series.some(PROBED))]
    if len(greys) < 3:
        return 0.0
    picture, tracks = Picture.of([halved(grey) for grey in greys])
    if np.mean([one.matches for one in tracks]) < LEAST_MATCHING:
        return 0.0
    root = np.sqrt(picture.texture).ravel()
    terms = root * np.vstack([np.indices(picture.texture.shape).reshape(2, -1), root**0])
    flows = []
    for row in (0, 1):
        planes = [halved(grey[row::2].repeat(2, 0))[: len(picture.plane)] for grey in greys]
        flow = np.array([picture.track(plane).flow for plane in planes])
        flow = root * (flow - flow.mean(axis=0)).reshape(-1, root.size)
        flows.append(flow - flow @ np.linalg.pinv(terms) @ terms)
    return 2 * float(np.sqrt(max(np.median((flows[0] * flows[1]).sum(axis=1)), 0)))


@dataclass(frozen=True)
class Ranking:
    """What every frame is compared with. A region counts from the sharpness `low` up to `high`."""

    series: Series
    scale: int
    picture: Picture
    low: np.ndarray
    high: np.ndarray
    first: int
    unit: float

    def summed(
        self, numbers: Sequence[int], run: Context
    ) -> tuple[np.ndarray, np.ndarray, list[Entry]]:
        """These frames' sums of light, weight and squared weight; that of their flows; their entries."""
        sums = np.zeros((3, self.series.layers, *np.multiply(self.series.space, self.scale)), "f4")
        flows = np.zeros((2, *self.picture.texture.shape))
        entries = [
            self._add(frame, sums, flows)
            if isinstance(frame, Frame)
            else Entry(self.series.name(n), frame)
            for n, frame in counted(self.series.read(numbers), len(numbers), run)
        ]
        return sums, flows, entries

    def in_true_shape(self, values: np.ndarray, band: Band, flow: np.ndarray) -> np.ndarray:
        """A band of the sum, moved by the mean `flow` of all the frames.

        The picture has the mean shape of a sample, in which some of the air's warping is left.
        """
        if self.picture.anchored:
            flow = flow - self.picture.middle(flow)[:, None, None]
        cell = 2 * CELL * self.scale
        first = (np.array(band.corner) + 0.5) / cell - 0.5
        moves = enlarged(flow, values.shape, first, band.step / cell)
        return SINC.sample(
            values, np.indices(values.shape, "f4") - 2 * self.scale / band.step * moves
        )

    def _add(self, frame: Frame, sums: np.ndarray, flows: np.ndarray) -> Entry:
        name, track = self.series.name(frame.number), self.picture.track(_small(frame))
        if not track.matches:
            dim = 0 <= track.brightness < DIMMEST
            return Entry(name, too_dim(track.brightness) if dim else ELSEWHERE)
        flows += track.flow
        weights = np.clip((track.sharpness - self.low) / (self.high - self.low), 0, 1)
        light = _transparency(track) / self.unit
        if frame.number == self.first:
            weights = np.maximum(weights, LEAST_WEIGHT)
        if weights.any():
            for band in self.series.bands:
                self._add_band(frame, band, track.flow, weights, light, sums)
        sharpness = max(float(self.picture.middle(track.sharpness)), 0.02)
        return Entry(
            name,
            weight=float(self.picture.middle(weights)),
            shift=(2 * self.picture.middle(track.flow)).tolist(),
            transparency=light,
            registered_by="regions",
            wider=-FADING_VARIANCE * float(np.log(sharpness)),
        )

    def _add_band(
        self,
        frame: Frame,
        band: Band,
        flow: np.ndarray,
        weights: np.ndarray,
        light: float,
        sums: np.ndarray,
    ) -> None:
        parts, on_nodes, on_values = tuple(band.of(one) for one in sums), [], []
        for corner, count, cells in zip(band.corner, parts[0].shape, weights.shape, strict=True):
            middles = (corner + 0.5 + band.step * np.arange(count, dtype="f4")) / self.scale
            on_nodes.append(np.clip(middles / (2 * CELL) - 0.5, 0, cells - 1))
            on_values.append((middles - 0.5 - corner) / band.step)
        values = np.ascontiguousarray(band.of(frame.pixels)) / np.float32(light)
        add_unwarped(
            filled(values) if np.isnan(values.sum()) else values,
            np.array([*(2 * flow / band.step), weights], np.float32),
            tuple(on_nodes),
            tuple(on_values),
            CUBIC.table,
            np.float32(max(values.shape) if frame.number == self.first else 0.5),
            parts,
        )


def sum_video(series: Series, scale: int, crew: Crew, run: Context) -> Sum:
    count = int(np.clip(SAMPLED_PIXELS // np.prod(series.space), LEAST_SAMPLED, MOST_SAMPLED))
    numbers, planes, images = [], [], []
    for frame in counted(series.frames(series.some(count)), count, run.part(0, 0.05)):
        numbers.append(frame.number)
        planes.append(_small(frame))
        images.append(frame.image)
    picture, tracks = Picture.of(planes) if planes else (None, [])
    sound = [n for n, track in enumerate(tracks) if track.matches]
    if picture is None or not sound:
        raise InputError(NO_FRAME)
    low, high = np.quantile([tracks[n].sharpness for n in sound], BAR, axis=0).astype(np.float32)
    first, unit = numbers[sound[0]], _transparency(tracks[sound[0]])
    ranking = Ranking(series, scale, picture, np.minimum(low, high - LEAST_RISE), high, first, unit)
    shares = crew.share(ranking.summed, range(len(series)), run.part(0.1, 1))
    total, weight, squares = reduce(np.add, (sums for sums, _, _ in shares))
    entries = [entry for _, _, some in shares for entry in some]
    pixels, frames = total / weight, weight**2 / squares
    flow = np.sum([one for _, one, _ in shares], axis=0) / sum(not one.left_out for one in entries)
    for band in series.bands:
        values = ranking.in_true_shape(np.ascontiguousarray(band.of(pixels)), band, flow)
        band.of(pixels)[...] = _whitened(values) if scale == 1 else values
    usual = np.average(
        [one.wider or 0 for one in entries], weights=[one.weight + 1e-9 for one in entries]
    )
    entries = [
        one if one.wider is None else replace(one, wider=one.wider - usual) for one in entries
    ]
    notes = [
        "The frames were taken for video. Each region was unwarped, and has the light of about "
        f"{np.median(frames):.0f} of its sharpest frames."
    ]
    if first:
        notes.append(f"The result has the grid and the units of {series.name(first)}.")
    return Sum(pixels, images[sound[0]], entries, frames / np.median(frames), notes)


def _small(frame: Frame) -> np.ndarray:
    planes = [halved(layer) for layer in frame.pixels]
    return filled(planes[0] if len(planes) == 1 else np.mean(planes, axis=0))


def _transparency(track: Track) -> float:
    """Frames whose dark level has been taken off may have no mean to speak of."""
    return track.brightness if DIMMEST < track.brightness < 1 / DIMMEST else 1.0


def _whitened(values: np.ndarray) -> np.ndarray:
    """With the fine detail, and so the noise, that interpolation took put back."""
    grid, phases = Grid(values.shape), np.linspace(0, 1, 16, endpoint=False)
    down, across = (
        CUBIC.passed_power(phases, f.ravel()).reshape(f.shape) for f in grid.frequencies
    )
    level = values.mean()
    return level + grid.back(grid.forward(values - level) / np.sqrt(down * across))
