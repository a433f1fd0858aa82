"""Undo a widefield stack's blur in two parts: its haze on a coarse grid, and then its core.

The haze holds most of the light and reaches far, but it is smooth, so pixels twice as wide will do
for it. Once it is known it is only a background. What is left is a compact PSF, which needs little
room around the frame and settles in few steps.
"""

from collections.abc import Callable, Sequence

import numpy as np

from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.counts import LEAST_LIGHT, Counts, Tally

# The core fades out at this many times the FWHM, along Z, Y and X.
CORE_REACH = (1.4, 2.2, 2.2)
# The shares of the steps that the haze and the core get, and of the weight that the haze gets.
HAZE_STEPS, CORE_STEPS, HAZE_WEIGHT = 0.75, 0.3, 0.4
# The share of the time that the haze takes.
HAZE_TIME = 0.6


def solved_through_haze(
    tally: Tally,
    psf: np.ndarray,
    widths: Sequence[float],
    margin: Sequence[int],
    shares: Sequence[float],
    weight: float,
    steps: int,
    report: Callable[[float], None],
) -> Counts:
    """The problem of the core after its last step. `widths` are the PSF's; see `Counts` for the rest."""
    psf = (psf / psf.sum()).astype(np.float32)
    reach = [int(times * width) + 1 for times, width in zip(CORE_REACH, widths, strict=True)]
    core, odd = _core(psf, reach), [start % 2 for start in tally.origin or (0, 0, 0)]
    room = [margin[0], *(m // 2 + 1 for m in margin[1:])]
    coarse = Counts(_binned(tally, odd), _halved(psf), room, shares)
    coarse.run(HAZE_WEIGHT * weight, _some(HAZE_STEPS, steps), lambda t: report(HAZE_TIME * t))
    frame, root = coarse.frame, coarse.root / 2
    del coarse
    haze = Convolution.of(_halved(psf - core), frame.transform)(root**2)
    haze = np.maximum(_finer(haze, frame, tally.data.shape, (0, 0, 0), odd), 0)

    def start(own: Frame) -> np.ndarray:
        return np.maximum(_finer(root, frame, own.grid, own.margin, odd), LEAST_LIGHT**0.5 / 2)

    counts = Counts(tally.less(haze), core, [r // 2 + 2 for r in reach], shares, start)
    del haze
    counts.run(weight, _some(CORE_STEPS, steps), lambda t: report(HAZE_TIME + (1 - HAZE_TIME) * t))
    return counts


def _some(share: float, steps: int) -> int:
    return max(round(share * steps), 1)


def _core(psf: np.ndarray, reach: Sequence[int]) -> np.ndarray:
    fades = (
        np.sin(np.pi * np.clip(1 - np.abs(np.arange(n) - n // 2) / r, 0, 0.5)) ** 2
        for n, r in zip(psf.shape, reach, strict=True)
    )
    return psf * np.einsum("i,j,k", *fades).astype(np.float32)


def _halved(psf: np.ndarray) -> np.ndarray:
    """The same light on pixels that are twice as wide."""
    for axis in (1, 2):
        fine = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        coarse = np.arange(fine[0] // 2, 1 - fine[0] // 2)[:, None]
        weights = np.maximum(1 - np.abs(coarse - fine / 2), 0).astype(np.float32)
        psf = np.moveaxis(np.tensordot(weights, psf, (1, axis)), 0, axis)
    return psf


def _binned(tally: Tally, odd: Sequence[int]) -> Tally:
    """Sums of four pixels. The bins lie on the whole image's grid, so that tiles agree."""
    shape = tally.data.shape
    pads = [(0, 0), *((o, (n + o) % 2) for o, n in zip(odd[1:], shape[1:], strict=True))]

    def sums(values: np.ndarray) -> np.ndarray:
        values = np.pad(values, pads) if any(map(any, pads)) else values
        rows = np.add(values[:, ::2], values[:, 1::2], dtype=np.float32)
        return rows[..., ::2] + rows[..., 1::2]

    known = np.ones(shape, bool) if tally.known is None else tally.known
    count, clipped = sums(known), sums(known & (tally.data >= tally.ceiling))
    scale = 4 / np.maximum(count, 1)
    pedestal = (
        scale * sums(tally.pedestal * known) if np.ndim(tally.pedestal) else 4 * tally.pedestal
    )
    # A bin that is clipped in part is neither a measurement nor a known lower limit.
    usable = (count > 0) & ((clipped == 0) | (clipped == count))
    return Tally(scale * sums(tally.data * known), pedestal, usable, 4 * tally.ceiling)


def _finer(
    values: np.ndarray,
    frame: Frame,
    shape: Sequence[int],
    margin: Sequence[int],
    odd: Sequence[int],
) -> np.ndarray:
    """`values` of the coarse `frame` on fine pixels, from `margin` before the image on. It is cubic."""
    values = values.take(np.arange(shape[0]) - margin[0] + frame.margin[0], 0, mode="wrap")
    weights = []
    for axis in (1, 2):
        at = (np.arange(shape[axis]) - margin[axis] + odd[axis] - 0.5) / 2 + frame.margin[axis]
        below, t = np.floor(at).astype(int), (at % 1).astype(np.float32)
        shares = [-t * (t - 1) * (t - 2) / 6, (t + 1) * (t - 1) * (t - 2) / 2]
        shares += [-(t + 1) * t * (t - 2) / 2, (t + 1) * t * (t - 1) / 6]
        weights.append(list(zip((below - 1, below, below + 1, below + 2), shares, strict=True)))
    fine = np.empty(shape, np.float32)
    for plane, coarse in zip(fine, values, strict=True):
        wide = sum(coarse.take(index, 1, mode="wrap") * share for index, share in weights[1])
        plane[:] = sum(
            np.take(wide, index, 0, mode="wrap") * share[:, None] for index, share in weights[0]
        )
    return fine
