"""Average a frame with its neighbours in time, at each place for as long as they agree with it.

Neighbours join in pairs, one from before and one from after, so what moves steadily stays in its place.
Each pair is compared with the average so far, and the first that differs by more than the noise ends
it (after Lepski 1991). A flash therefore reaches no other frame. No pixel is interpolated, so the noise
stays white.
"""

from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from scipy import ndimage

from unsmear.core.detector import Detector
from unsmear.numerics.interpolation import enlarged

# Frames are compared in squares of this many pixels, smoothed by these σ along Z, Y and X.
BIN, DETAIL = 2, (0.8, 0.8, 0.8)
# Slight movement is sought in the mean square of the difference, over this σ in those squares. In units
# of the noise's, it ends the average between these values.
POOLED, MOVED = (1.5, 4.0, 4.0), (1.1, 1.8)
# And a flash in each square, between these multiples of the noise. It then counts for this many around.
FLASHED, AROUND = (3.7, 4.7), 5
# How many pixels around a region, along Z, Y and X, have a say in it.
MARGIN = (10, 32, 32)


def blended(
    frame: np.ndarray, pairs: Iterable[Sequence[np.ndarray]], noise: Detector
) -> tuple[np.ndarray, np.ndarray]:
    """The average, and the number of frames that it is worth at each pixel.

    `pairs` are the neighbours from the nearest outwards, with NaN where they have no data. They are
    asked for only while some place still agrees.
    """
    total, weight, squares = frame.copy(), np.ones_like(frame), np.ones_like(frame)
    seen, count = _detail(frame), 1
    trust, variance = np.ones_like(seen), _variance(seen, noise)
    for pair in pairs:
        known = [np.isfinite(one) for one in pair]
        present = np.sum(known, axis=0, dtype=np.float32)
        light = reduce(
            np.add, (np.where(has, one, frame) for has, one in zip(known, pair, strict=True))
        )
        theirs = _detail(light / np.float32(len(pair)))
        level = (count * seen + len(pair) * theirs) / (count + len(pair))
        variance = _variance(level, noise) * (1 / len(pair) + 1 / count)
        trust = np.minimum(trust, _agreement((theirs - seen) ** 2 / variance))
        if not trust.any():
            break
        share = enlarged(trust, frame.shape, 0.5 / BIN - 0.5, 1 / BIN)
        total += share * (light - (len(pair) - present) * frame)
        weight += share * present
        squares += share * share * present
        seen, count = level, count + len(pair)
    return total / weight, weight * weight / squares


def _detail(frame: np.ndarray) -> np.ndarray:
    for axis in (-2, -1):
        lines = frame.swapaxes(0, axis)
        if len(lines) % BIN:
            lines = np.concatenate([lines, lines[-2:-1]])
        frame = ((lines[::BIN] + lines[1::BIN]) / BIN).swapaxes(0, axis)
    return np.asarray(
        ndimage.gaussian_filter(frame, DETAIL[-frame.ndim :], truncate=3, mode="mirror")
    )


def _variance(level: np.ndarray, noise: Detector) -> np.ndarray:
    """Of one frame's `_detail`."""
    passed = np.prod([1 / (2 * np.pi**0.5 * sigma) for sigma in DETAIL[-level.ndim :]]) / BIN**2
    # Where photons are few, one more is no rare event.
    return np.asarray(np.float32(passed) * (noise.variance(level) + 0.1 * noise.gain**2 + 1e-30))


def _agreement(squares: np.ndarray) -> np.ndarray:
    """From 1 where these squared differences are noise, to 0 where they surely are not."""
    ndim = squares.ndim
    pooled = ndimage.gaussian_filter(
        np.minimum(squares, FLASHED[1] ** 2), POOLED[-ndim:], truncate=2.5
    )
    flash = np.sqrt(ndimage.maximum_filter(squares, AROUND))
    still = (MOVED[1] - pooled) / (MOVED[1] - MOVED[0])
    steady = (FLASHED[1] - flash) / (FLASHED[1] - FLASHED[0])
    return np.asarray(np.clip(np.minimum(still, steady), 0, 1))
