"""Measure a channel's noise, background and scale, once, before any restorer sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.units import ARCSECOND
from unsmear.measure.blemishes import Blemishes
from unsmear.measure.detector import DARK_SHARE, measure_detector
from unsmear.measure.kind import GLOWING, are_separate_dyes, detail_skew, why_unfit
from unsmear.measure.noise import block_means, estimate_noise
from unsmear.measure.points import shines_in_points
from unsmear.measure.regions import busiest_part
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.parallel import copied
from unsmear.pipeline import mosaic, sampling, tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.told import Told
from unsmear.psf.stars.field import StarField

# The background is flat if this share of the image lies at its darkest level.
FLAT_SHARE = 0.15
# Levels are means over this many pixels, which have a fifth of the noise.
LEVEL_PIXELS = 25
# Enough to measure the noise to 1%.
NOISE_PIXELS = 512**2


@dataclass(frozen=True)
class Survey:
    """What holds for every tile of one channel and colour, where its sample lay, and its busiest part."""

    context: Context
    blemishes: Blemishes
    low: float
    high: float
    plane: tuple[int, ...]
    region: tuple[slice, ...]
    busiest: tuple[slice, ...]
    # The variance that one unit of the file's uncertainty stands for; weights have no unit.
    uncertain_unit: float = 1.0
    fit_on: bool = False
    holes: bool = False

    @property
    def constant(self) -> bool:
        return self.low == self.high

    def prepare(
        self, patch: Patch, keep: tuple[slice, ...] | None = None
    ) -> tuple[np.ndarray, Context]:
        """The part `keep` of `patch` as a restorer gets it: a finite copy, and its context."""
        pixels, missing, extra = patch.pixels, missing_in(patch, self.blemishes), None
        clean = pixels if missing is None else fill_holes(pixels, missing)
        if patch.uncertainty is not None and (seen := self.context.detector):
            stated = np.float32(self.uncertain_unit) * patch.uncertainty**2
            extra = stated - seen.variance(ndimage.uniform_filter(clean, 3))
            extra = np.where(patch.uncertainty > 0, np.nan_to_num(extra, posinf=0), 0).astype(
                np.float32
            )
        origin = tuple(span.start for span in patch.region)
        context = replace(self.context, origin=origin, missing=missing, extra_variance=extra)
        context = context.cut(keep) if keep else context
        if context.missing is not None and not context.missing.any():
            context = replace(context, missing=None)
        return copied(clean[keep or ()]), context


def missing_in(patch: Patch, blemishes: Blemishes) -> np.ndarray | None:
    """The blemishes, and the pixels that the file marks as bad."""
    found = blemishes.find(patch.pixels)
    if patch.uncertainty is None:
        return found
    bad = (patch.uncertainty == 0) | ~np.isfinite(patch.uncertainty)
    return bad if found is None else bad | found


def clearest(colours: Sequence[Survey]) -> Survey:
    """The colour that is fitted for all, since different blurs would leave coloured fringes."""
    return max(colours, key=lambda survey: survey.context.scale * (not survey.constant))


def with_dyes_apart(
    source: Any, layout: Layout, methods: list[Method], run: Context
) -> tuple[Layout, list[Method]]:
    """Make each colour a channel, if they show different dyes or stars, and the method can use that."""
    if layout.channels > 1 or layout.colours != 3 or not methods[0].supports.dyes:
        return layout, methods
    first = sampling.sample(source, layout, (0, 1), False, run.step)[0]
    part, axis = busiest_part(np.nan_to_num(first.pixels), NOISE_PIXELS), layout.axes.index("S")
    planes = [(*first.plane[:axis], n, *first.plane[axis + 1 :]) for n in range(3)]
    colours = [sampling.read(source, layout, plane, first.region).pixels[part] for plane in planes]
    if not (are_separate_dyes(colours) or _are_stars(colours[1])):
        return layout, methods
    return replace(layout, dyes=True), methods * 3


def _are_stars(plane: np.ndarray) -> bool:
    """The atmosphere and the optics blur each colour of a star by its own amount."""
    plane = np.nan_to_num(plane, posinf=0, neginf=0)
    if plane.ndim != 2 or not shines_in_points(plane):
        return False
    rough = Context(scale=float(np.ptp(plane)), saturation=float(plane.max()), sky=True)
    seen = StarField.of(plane, rough, None)
    return bool(seen and seen.are_stars(rough) and len(seen.stars) >= 6)


def survey(
    source: Any,
    layout: Layout,
    methods: Sequence[Method],
    told: Told,
    run: Context,
    fit_on: tuple[slice, ...] | None = None,
) -> list[tuple[Survey, ...]]:
    """For each channel, a survey of each of its colours. `run` holds the callbacks."""
    told.check(layout)
    sizes = told.spatial_sizes(layout)
    base = Context(pixel_size=sizes, unit=told.unit if sizes else "", shape=layout.plane_shape)
    fit_on = fit_on and _checked_region(fit_on, layout, methods[0])

    def of_band(channel: int, colour: int) -> Survey:
        whole = methods[channel].needs_whole_planes
        sample, probes = sampling.sample(source, layout, (channel, colour), whole, run.step, fit_on)
        sample = sample.with_uncertainty(told.uncertainty, layout)
        found = _measured(sample, probes, base)
        part = sample.pixels[tiling.within(found.busiest, sample.region)]
        kind = told.kind or ("deep-sky" if _is_sky(part, told) else "other")
        context = replace(told.with_camera(found.context), kind=kind, sky=kind == "deep-sky")
        grey = len(layout.spatial) == 2 and layout.colours == 1 and not layout.dyes
        if grey and (mosaic.looks_like_one(part) if told.mosaic is None else told.mosaic):
            context = replace(context, sites=_of_sites(sample, context, told))
        holes = not all(np.isfinite(patch.pixels).all() for patch in (sample, *probes))
        unit = _uncertain_unit(sample, context)
        return replace(
            found, context=context, uncertain_unit=unit, fit_on=bool(fit_on), holes=holes
        )

    colours = range(layout.colours)
    return [tuple(of_band(n, colour) for colour in colours) for n in range(layout.channels)]


def _is_sky(part: np.ndarray, told: Told) -> bool:
    """FITS holds the Moon and the planets too, which are like photographs."""
    if told.unit == ARCSECOND and told.pixel_size:
        return True
    return told.sky and detail_skew(np.nan_to_num(part, posinf=0, neginf=0)) > GLOWING


def _of_sites(sample: Patch, whole: Context, told: Told) -> tuple[Context, ...]:
    sizes = whole.pixel_size and tuple(2 * size for size in whole.pixel_size)
    sites = []
    for number, corner in enumerate(mosaic.SITES):
        shape = tuple((n + 1 - at) // 2 for n, at in zip(whole.shape, corner, strict=True))
        pixels = sample.pixels[mosaic.site_of(number, tuple(s.start for s in sample.region))]
        patch = Patch(pixels, sample.plane, tuple(slice(0, n) for n in pixels.shape))
        base = Context(pixel_size=sizes, unit=whole.unit, shape=shape, sky=whole.sky)
        sites.append(told.with_camera(_measured(patch, [], base).context))
    return tuple(sites)


def _uncertain_unit(sample: Patch, context: Context) -> float:
    if sample.uncertainty is None or context.detector is None:
        return 1.0
    usable = (sample.uncertainty > 0) & np.isfinite(sample.uncertainty) & np.isfinite(sample.pixels)
    if not usable.any():
        if not (sample.uncertainty < 0).any():
            raise InputError("The uncertainty or the mask marks every pixel as bad.")
        return 1.0
    stated = sample.uncertainty[usable].astype(np.float64) ** 2
    return float(np.median(context.detector.variance(sample.pixels[usable]) / stated))


def _measured(sample: Patch, probes: list[Patch], base: Context) -> Survey:
    """`base`, with the measurements of `sample` and of `probes` of the rest of the image."""
    patches = [patch.pixels for patch in (sample, *probes)]
    part = busiest_part(np.nan_to_num(sample.pixels, posinf=0, neginf=0), NOISE_PIXELS)
    spans = zip(sample.region, part, strict=True)
    busiest = tuple(slice(outer.start + s.start, outer.start + s.stop) for outer, s in spans)
    noise = estimate_noise(sample.pixels[part], ~np.isfinite(sample.pixels[part]))
    blemishes = Blemishes.of(patches, noise.sigma)
    masks = [missing_in(patch, blemishes) for patch in (sample, *probes)]
    if masks[0] is not None:
        noise = estimate_noise(sample.pixels[part], masks[0][part])
    values, levels = [], []
    for patch, mask in zip(patches, masks, strict=True):
        known = ... if mask is None else ~mask
        values.append(patch[known].ravel())
        levels.append(
            block_means(patch if mask is None else np.where(mask, np.nan, patch), LEVEL_PIXELS)
        )
    everything, unfit = np.concatenate(values), why_unfit(sample.pixels[part])
    low, high = (float(everything.min()), float(everything.max())) if everything.size else (0, 0)
    if low == high:
        flat = replace(
            base, scale=abs(low) or 1.0, background=low, flat_background=True, unfit=unfit
        )
        return Survey(flat, blemishes, low, high, sample.plane, sample.region, busiest)
    means = np.concatenate(levels)
    means = means[np.isfinite(means)] if np.isfinite(means).any() else everything
    background, is_flat = _background(means, noise.sigma, low, high)
    saturation = high if _is_ceiling(everything, high) else None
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
        unfit=unfit,
        detector=measure_detector(
            sample.pixels[part],
            None if masks[0] is None else masks[0][part],
            float(np.quantile(means, DARK_SHARE)),
            saturation,
        ),
    )
    return Survey(context, blemishes, low, high, sample.plane, sample.region, busiest)


def _is_ceiling(values: np.ndarray, high: float) -> bool:
    """Whether far more pixels share the highest value than the next."""
    at_top = np.count_nonzero(values == high)
    if at_top <= 6:
        return False
    below = values[values < high]
    return bool(at_top > 3 * np.count_nonzero(below == below.max()) + 3)


def _background(levels: np.ndarray, noise: float, low: float, high: float) -> tuple[float, bool]:
    """A floor for the sharp scene, and whether it is a flat level that the image shows."""
    darkest, dark, common = np.quantile(levels, [0.001, 0.02, FLAT_SHARE])
    if common - darkest < 0.8 * noise + 0.002 * (np.quantile(levels, 0.99) - darkest):
        return float(dark), True
    # The sharp scene has darker pixels than the blurred one, so its minimum is no floor. Light is
    # never negative; data that are get room below them.
    return (0.0 if darkest > -noise else low - 0.25 * (high - low)), False


def _checked_region(region: tuple[slice, ...], layout: Layout, method: Method) -> tuple[slice, ...]:
    shape = layout.plane_shape
    if method.needs_whole_planes:
        raise ParameterError(f"{method.name} fits on the whole image; leave fit_on out.")
    if not isinstance(region, tuple) or not all(isinstance(span, slice) for span in region):
        raise ParameterError("fit_on must be a tuple of slices, such as np.s_[0:200, 50:300].")
    spans = (*[slice(None)] * len(shape), *region)[-len(shape) :]
    spans = tuple(slice(*span.indices(n)[:2]) for span, n in zip(spans, shape, strict=True))
    if any(span.stop <= span.start for span in spans):
        raise ParameterError(f"The region to fit on lies outside the image, of shape {shape}.")
    return spans
