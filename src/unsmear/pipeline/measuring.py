"""Measure one band's noise, background and scale on a sample of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.measure.blemishes import Blemishes
from unsmear.measure.colour import Bands
from unsmear.measure.detector import DARK_SHARE, earlier_detector, measured_only, white_detector
from unsmear.measure.kind import looks
from unsmear.measure.noise import block_means, estimate_noise
from unsmear.measure.noise_spectrum import coloured_detector
from unsmear.measure.regions import busiest_part
from unsmear.measure.unfit import why_unfit
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.quantiles import quantile
from unsmear.pipeline.corrections.clipping import Clipping
from unsmear.pipeline.sampling import Patch

# The background is flat if this share of the image lies at its darkest level.
FLAT_SHARE = 0.15
# Levels are means over this many pixels, which have a fifth of the noise.
LEVEL_PIXELS = 25
# Enough to measure the noise to 1%.
NOISE_PIXELS = 512**2


@dataclass(frozen=True)
class Measured:
    """`busiest` is the part of the image where the noise was measured, and `look` measures its `looks`."""

    context: Context
    blemishes: Blemishes
    low: float
    high: float
    busiest: tuple[slice, ...]
    look: Callable[[], dict[str, float]] = dict

    @property
    def looks(self) -> dict[str, float]:
        """What its kind is judged by."""
        return self.look()


def missing_in(patch: Patch, blemishes: Blemishes) -> np.ndarray | None:
    """The blemishes, and the pixels that the file marks as bad."""
    found = blemishes.find(patch.pixels)
    if patch.uncertainty is None:
        return found
    bad = (patch.uncertainty == 0) | ~np.isfinite(patch.uncertainty)
    return bad if found is None else bad | found


def measured(
    sample: Patch,
    probes: list[Patch],
    base: Context,
    clipped: bool = False,
    earlier: bool = False,
) -> Measured:
    """`base`, with the measurements of `sample` and of `probes` of the rest of the image.

    With `earlier`, the noise is measured as it was for models before version 3.
    """
    patches = [patch.pixels for patch in (sample, *probes)]
    part = busiest_part(np.nan_to_num(sample.pixels, posinf=0, neginf=0), NOISE_PIXELS)
    spans = zip(sample.region, part, strict=True)
    busiest = tuple(slice(outer.start + s.start, outer.start + s.stop) for outer, s in spans)
    noise = estimate_noise(sample.pixels[part], ~np.isfinite(sample.pixels[part]))
    blemishes = Blemishes.of(patches, noise.sigma)
    masks = [missing_in(patch, blemishes) for patch in (sample, *probes)]
    missing = None if masks[0] is None else masks[0][part]
    if missing is not None:
        noise = estimate_noise(sample.pixels[part], missing)
    values, levels = [], []
    for patch, mask in zip(patches, masks, strict=True):
        values.append(patch[... if mask is None else ~mask].ravel())
        levels.append(
            block_means(patch if mask is None else np.where(mask, np.nan, patch), LEVEL_PIXELS)
        )
    everything, base = np.concatenate(values), replace(base, unfit=why_unfit(sample.pixels[part]))
    low, high = (float(everything.min()), float(everything.max())) if everything.size else (0, 0)
    if low == high:
        flat = replace(base, scale=abs(low) or 1.0, background=low, flat_background=True)
        return Measured(flat, blemishes, low, high, busiest)
    means = np.concatenate(levels)
    means = means[np.isfinite(means)] if np.isfinite(means).any() else everything
    background, is_flat = _background(means, noise.sigma, low, high)
    saturation = high if _is_ceiling(everything, high) else None
    pixels = measured_only(sample.pixels[part], missing, saturation)
    detector = white_detector(pixels, float(quantile(means, DARK_SHARE)))
    bands = None if earlier else Bands.of(pixels, detector)
    look = partial(_looks, sample.pixels, masks[0], high - low, detector, bands)
    if clipped:
        detector = Clipping.detector(pixels) or detector
    elif bands:
        detector = coloured_detector(pixels, bands)
    elif earlier and detector:
        detector = earlier_detector(pixels, detector)
    context = replace(
        base,
        noise=noise.sigma,
        noise_model="poisson" if noise.gain else "gaussian",
        gain=noise.gain,
        dark_variance=noise.dark_variance,
        saturation=saturation,
        scale=high - low,
        background=background,
        flat_background=is_flat,
        detector=detector,
    )
    return Measured(context, blemishes, low, high, busiest, look)


def _looks(
    pixels: np.ndarray,
    missing: np.ndarray | None,
    scale: float,
    white: Detector | None,
    bands: Bands | None,
) -> dict[str, float]:
    whole = pixels if missing is None else fill_holes(pixels, missing)
    return looks(whole, scale, white) | (bands.measures if bands else {})


def _is_ceiling(values: np.ndarray, high: float) -> bool:
    """Whether far more pixels share the highest value than the next."""
    at_top = np.count_nonzero(values == high)
    if at_top <= 6:
        return False
    below = values[values < high]
    return bool(at_top > 3 * np.count_nonzero(below == below.max()) + 3)


def _background(levels: np.ndarray, noise: float, low: float, high: float) -> tuple[float, bool]:
    """A floor for the sharp scene, and whether it is a flat level that the image shows."""
    darkest, dark, common = quantile(levels, [0.001, 0.02, FLAT_SHARE])
    if common - darkest < 0.8 * noise + 0.002 * (quantile(levels, 0.99) - darkest):
        return float(dark), True
    # The sharp scene has darker pixels than the blurred one, so its minimum is no floor. Light is
    # never negative; data that are get room below them.
    return (0.0 if darkest > -noise else low - 0.25 * (high - low)), False
