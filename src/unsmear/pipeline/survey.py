"""Measure a channel's noise, background and scale, once, before any restorer sees it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.noise import estimate_noise
from unsmear.pipeline.blemishes import Blemishes
from unsmear.pipeline.sampling import Patch

# The background is flat if this share of the image lies at its darkest level.
FLAT_SHARE = 0.15


@dataclass(frozen=True)
class Survey:
    """What holds for every tile of one channel and colour, and where its sample lay."""

    context: Context
    blemishes: Blemishes
    low: float
    high: float
    plane: tuple[int, ...]
    region: tuple[slice, ...]

    @property
    def constant(self) -> bool:
        return self.low == self.high

    def prepare(
        self, pixels: np.ndarray, origin: tuple[int, ...], keep: tuple[slice, ...] = ()
    ) -> tuple[np.ndarray, Context]:
        """The part `keep` of `pixels` as a restorer gets it: a finite copy, and its context."""
        missing = self.blemishes.find(pixels)
        clean = pixels if missing is None else fill_holes(pixels, missing)
        if missing is not None:
            missing = missing[keep] if missing[keep].any() else None
        return clean[keep].copy(), replace(self.context, origin=origin, missing=missing)


def survey(sample: Patch, probes: list[Patch], base: Context) -> Survey:
    """`base`, with the measurements of `sample` and of `probes` of the rest of the image."""
    patches = [patch.pixels for patch in (sample, *probes)]
    noise = estimate_noise(sample.pixels, ~np.isfinite(sample.pixels))
    blemishes = Blemishes.of(patches, noise.sigma)
    masks = [blemishes.find(patch) for patch in patches]
    if masks[0] is not None:
        noise = estimate_noise(sample.pixels, masks[0])
    values, levels = [], []
    for patch, mask in zip(patches, masks, strict=True):
        known = ... if mask is None else ~mask
        clean = patch if mask is None else fill_holes(patch, mask)
        values.append(patch[known].ravel())
        levels.append(ndimage.uniform_filter(clean, _side(patch.ndim))[known].ravel()[::3])
    everything = np.concatenate(values)
    low, high = (float(everything.min()), float(everything.max())) if everything.size else (0, 0)
    if low == high:
        flat = replace(base, scale=abs(low) or 1.0, background=low, flat_background=True)
        return Survey(flat, blemishes, low, high, sample.plane, sample.region)
    background, is_flat = _background(np.concatenate(levels), noise.sigma, low, high)
    context = replace(
        base,
        noise=noise.sigma,
        noise_model="poisson" if noise.gain else "gaussian",
        gain=noise.gain,
        dark_variance=noise.dark_variance,
        saturation=high
        if np.count_nonzero(everything == high) > _usual_count(everything, high)
        else None,
        scale=high - low,
        background=background,
        flat_background=is_flat,
    )
    return Survey(context, blemishes, low, high, sample.plane, sample.region)


def _usual_count(values: np.ndarray, high: float) -> int:
    """How many pixels could share the highest value without being clipped to it."""
    below = values[values < high]
    return 3 * int(np.count_nonzero(below == below.max())) + 3


def _side(ndim: int) -> int:
    """Of a box that holds about 25 pixels, whose mean has a fifth of the noise."""
    return round(25 ** (1 / ndim))


def _background(levels: np.ndarray, noise: float, low: float, high: float) -> tuple[float, bool]:
    """A floor for the sharp scene, and whether it is a flat level that the image shows."""
    darkest, dark, common = np.quantile(levels, [0.001, 0.02, FLAT_SHARE])
    if common - darkest < 0.8 * noise + 0.002 * (np.quantile(levels, 0.99) - darkest):
        return float(dark), True
    # The sharp scene has darker pixels than the blurred one, so its minimum is no floor. Light is
    # never negative; data that are get room below them.
    return (0.0 if darkest > -noise else low - 0.25 * (high - low)), False
