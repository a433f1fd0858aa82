"""Pixels that are not measurements of the blurred scene: NaN, hot pixels and blank padding.

Restorers get smooth stand-ins for them, and the output gets their original values back.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from unsmear.numerics.holes import SMOOTHING
from unsmear.numerics.parallel import Region, in_parts
from unsmear.numerics.quantiles import quantile

# How far beyond a region one must look to find and fill its blemishes.
MARGIN = SMOOTHING + 4
# A hot pixel stands out from all its neighbours by this many times their own spread. The sharpest
# real PSF, of about one pixel's width, comes to a third of that.
HOT_CONTRAST = 15.0
# ... and by this share of the image's range, and this many deviations of the noise.
HOT_SHARE, HOT_DEVIATIONS = 0.5, 10.0
# Fewer specks than this may be the ragged corners of a turned or warped frame.
LEAST_SPECKS = 16


@dataclass(frozen=True)
class Blemishes:
    """The rules, settled once for a channel, that find its blemishes in any tile."""

    hot_step: float = np.inf
    zeros_are_blank: bool = False
    lone_zeros_too: bool = False

    @classmethod
    def of(cls, patches: list[np.ndarray], noise: float) -> "Blemishes":
        step = max(HOT_SHARE * _range_without_spikes(patches), HOT_DEVIATIONS * noise)
        lone = any(_zeros_stand_apart(patch) for patch in patches)
        lone = lone and not any(_noise_reaches_zero(patch) for patch in patches)
        padded = lone or any(_has_blank_padding(patch, noise) for patch in patches)
        if padded and any(_counts_single_photons(patch) for patch in patches):
            padded = lone = False
        return cls(step or np.inf, padded, lone)

    def find(self, image: np.ndarray) -> np.ndarray | None:
        """A mask of the blemishes in `image`, or None if it has none."""
        spikes, all_finite = _scan(image, self.hot_step)
        if all_finite and not self.zeros_are_blank and not len(spikes):
            return None
        found = ~np.isfinite(image)
        if self.zeros_are_blank:
            found |= image == 0 if self.lone_zeros_too else _zero_regions(image)
        found[tuple(spikes.T)] = True
        return found if found.any() else None


def _range_without_spikes(patches: list[np.ndarray]) -> float:
    lows, highs = [], []
    for patch in patches:
        line = patch[np.isfinite(patch)]
        if line.size > 1:
            lows.append(np.maximum(line[1:], line[:-1]).min())
            highs.append(np.minimum(line[1:], line[:-1]).max())
    return max(float(max(highs)) - float(min(lows)), 0.0) if lows else 0.0


def _scan(image: np.ndarray, step: float) -> tuple[np.ndarray, bool]:
    """The places of the spikes, one to a row, and whether all pixels are finite.

    Only pixels that differ by more than `step` from a neighbour in their row can be spikes.
    """
    spikes, finite = [np.empty((0, image.ndim), np.intp)], []

    def look(at: Region) -> None:
        part = image[at]
        with np.errstate(invalid="ignore", over="ignore"):
            jumps = np.diff(part, axis=-1) if part.shape[-1] > 1 else part - part
        largest = np.abs(jumps, out=jumps).max()
        finite.append(np.isfinite(largest))
        if not largest <= step:
            places = np.unravel_index(np.flatnonzero(jumps > step), jumps.shape)
            before = np.transpose(places) + [span.start for span in at]
            suspects = np.concatenate([before, before + np.eye(image.ndim, dtype=np.intp)[-1]])
            spikes.append(suspects[_stand_out(image, suspects, step)])

    in_parts(look, image.shape)
    return np.concatenate(spikes), all(finite)


def _stand_out(image: np.ndarray, places: np.ndarray, step: float) -> np.ndarray:
    """Which of the pixels at `places` no blur could have left so far from their neighbours."""
    offsets = np.array(list(itertools.product((0, 1, -1), repeat=image.ndim)))
    box = places + offsets[:, None]
    inside = box.clip(0, np.array(image.shape) - 1)
    values = image[tuple(np.moveaxis(inside, -1, 0))].astype(np.float64)
    values[(box != inside).any(axis=-1) | np.isinf(values)] = np.nan
    low, high = np.fmin.reduce(values[1:]), np.fmax.reduce(values[1:])
    excess = np.maximum(values[0] - high, low - values[0])
    return excess > np.maximum(step, HOT_CONTRAST * (high - low))


def _zero_regions(image: np.ndarray) -> np.ndarray:
    """The zeros that lie in a box of them, 3 pixels long."""
    return _grown(~_grown(image != 0))


def _grown(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Dilation by a box. Shifted copies take a twentieth of the time of `ndimage`'s filters."""
    for _, axis in itertools.product(range(steps), range(mask.ndim)):
        lines, mask = mask.swapaxes(0, axis), mask.copy()
        mask.swapaxes(0, axis)[1:] |= lines[:-1]
        mask.swapaxes(0, axis)[:-1] |= lines[1:]
    return mask


def _zeros_stand_apart(image: np.ndarray) -> bool:
    """Whether there are more zeros than dead pixels account for, as deskewing or stitching leaves."""
    return image.ndim > 1 and min(image.shape) <= int(np.count_nonzero(image == 0)) < image.size


def _counts_single_photons(image: np.ndarray) -> bool:
    """Whether many pixels have light where none beside them has. Padding has no such specks."""
    lit = np.isfinite(image) & (image != 0)
    alone = lit.copy()
    for axis in range(max(image.ndim - 2, 0), image.ndim):
        alone &= ~np.roll(lit, 1, axis) & ~np.roll(lit, -1, axis)
    return int(np.count_nonzero(alone)) >= LEAST_SPECKS


def _noise_reaches_zero(image: np.ndarray) -> bool:
    """Whether the darkest pixels, away from any zero, come anywhere near it."""
    values = image[~_grown(image == 0) & np.isfinite(image)]
    if values.size < 100:
        return bool(np.count_nonzero(image) > image.size // 10)
    darkest, dark = quantile(values, [0.001, 0.1])
    return not darkest > 1.5 * (dark - darkest) > 0


def _has_blank_padding(image: np.ndarray, noise: float) -> bool:
    """Whether regions of exact zeros end in a cliff. A dark sky fades into its sources instead."""
    if np.count_nonzero(image == 0) < 3**image.ndim:
        return False
    zeros = _zero_regions(image)
    if not zeros.any():
        return False
    near = _grown(zeros)
    far, finite = _grown(near, 2), np.isfinite(image)
    rim, inland = image[near & ~zeros & finite], image[_grown(far) & ~far & finite]
    if rim.size == 0 or inland.size == 0:
        return False
    edge, level = np.median(np.abs(rim)), np.median(np.abs(inland))
    return bool(level > 5 * noise and edge > 0.8 * level)
