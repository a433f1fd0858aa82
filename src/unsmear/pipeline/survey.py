"""Look at each channel once, before any restorer does: its faults, its noise, and what it shows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.kind import Kind
from unsmear.core.units import ARCSECOND
from unsmear.measure.blemishes import Blemishes
from unsmear.measure.kind import are_separate_dyes, is_deconvolved, likeliest
from unsmear.measure.regions import busiest_part
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.parallel import copied
from unsmear.pipeline import mosaic, sampling, tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.corrections import Band, Calibration, Correction, finders
from unsmear.pipeline.corrections.clipping import Clipping
from unsmear.pipeline.corrections.protocol import corrected
from unsmear.pipeline.measuring import NOISE_PIXELS, Measured, measured, missing_in
from unsmear.pipeline.method import Method
from unsmear.pipeline.sampling import Patch
from unsmear.pipeline.stated import Stated
from unsmear.psf.proofs import shows_a_camera_s_blur, shows_points, shows_stars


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
    corrections: tuple[Correction, ...] = ()
    looks: dict[str, float] = field(default_factory=dict, repr=False)
    # Measures the `looks`, until that has been done.
    look: Callable[[], dict[str, float]] | None = field(default=None, repr=False)
    # While the kind waits to be asked for, this gives the survey that has it.
    decided: "Callable[[], Survey] | None" = field(default=None, repr=False)

    @property
    def constant(self) -> bool:
        return self.low == self.high

    def looked_at(self) -> "Survey":
        return replace(self, looks=self.look(), look=None) if self.look else self

    def corrected(self, patch: Patch) -> Patch:
        return corrected(patch, self.corrections)

    def calibrated_only(self) -> "Survey":
        """For an image that is handed back as it was: only the user's own frames are applied."""
        kept = tuple(one for one in self.corrections if isinstance(one, Calibration))
        return replace(self, corrections=kept)

    def prepare(
        self, patch: Patch, keep: tuple[slice, ...] | None = None
    ) -> tuple[np.ndarray, Context]:
        """The part `keep` of `patch` as a restorer gets it: a finite copy, and its context."""
        patch = self.corrected(patch)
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
    # The atmosphere and the optics blur each colour of a star by its own amount.
    if not (are_separate_dyes(colours) or shows_points(colours[1])):
        return layout, methods
    return replace(layout, dyes=True), methods * 3


def survey(
    source: Any,
    layout: Layout,
    methods: Sequence[Method],
    stated: Stated,
    run: Context,
    fit_on: tuple[slice, ...] | None = None,
    stored: Sequence[Mapping[str, Any] | None] = (),
    kind_may_wait: bool = False,
) -> list[tuple[Survey, ...]]:
    """For each channel, a survey of each of its colours.

    `run` holds the callbacks, and `stored` the `corrections` of each channel's model, if it has one.
    For `kind_may_wait`, see `can_wait_for_its_kind`.
    """
    stated.check(layout)
    fit_on = fit_on and _checked_region(fit_on, layout, methods[0])
    samples: list[Patch] = []

    def of_all(plainly: bool) -> list[tuple[Survey, ...]]:
        found = []
        for number, method in enumerate(methods):
            kept = stored[number] if stored else None
            earlier, colours = bool(stored) and kept is None, []
            for band in ((number, colour) for colour in range(layout.colours)):
                sample, probes = sampling.sample(
                    source, layout, band, method.needs_whole_planes, run.step, fit_on
                )
                if kind_may_wait:  # by then the caller may have changed the image
                    samples.append(sample := replace(sample, pixels=sample.pixels.copy()))
                seen = Band(source, layout, sample, stated.calibration(layout, band, kept))
                for find in finders({} if earlier or plainly else kept, stated.even_light):
                    if correction := find(seen):
                        seen = replace(seen, corrections=(*seen.corrections, correction))
                one = _of_band(seen, probes, stated, earlier, _needs_looks(layout, stated, stored))
                one = replace(one, fit_on=bool(fit_on))
                colours.append(one if kind_may_wait else one.looked_at())
            found.append(tuple(colours))
        return found

    surveys = of_all(plainly=False)
    faulty = any(one.corrections != one.calibrated_only().corrections for c in surveys for one in c)
    if kind_may_wait and not faulty:
        later = partial(_decided, surveys[0][0], samples[0], layout, methods, stated)
        return [(replace(surveys[0][0], decided=later),)]
    surveys = [tuple(one.looked_at() for one in colours) for colours in surveys]
    kind = _kind_of(surveys, partial(sampling.read, source, layout), layout, methods, stated, run)
    # Such an image may show stripes, or be black.
    if faulty and not stored and kind in ("photograph", "other"):
        surveys = of_all(plainly=True)
    return [
        tuple(
            _of_kind(one, "other" if n in stated.transmitted else kind, stated) for one in colours
        )
        for n, colours in enumerate(surveys)
    ]


def can_wait_for_its_kind(layout: Layout, methods: Sequence[Method], stated: Stated) -> bool:
    """Whether it is one grey band whose kind is still to be measured, and matters only to the report."""
    plain = len(methods) == layout.colours == 1 and len(layout.spatial) == 2
    unused = not (methods[0].supports.uses_kind or methods[0].estimator)
    return plain and unused and not (stated.kind or stated.transmitted or stated.together)


def _is_from_a_telescope(stated: Stated) -> bool:
    return stated.sky or stated.unit == ARCSECOND


def _needs_looks(layout: Layout, stated: Stated, stored: Sequence[Any]) -> bool:
    """They tell the kind, and whether a fluorescence plane that is to be fitted was deconvolved."""
    is_stack = len(layout.spatial) == 3 and not _is_from_a_telescope(stated)
    return not is_stack and (not stated.kind or (stated.kind == "fluorescence" and not stored))


def _kind_of(
    surveys: Sequence[tuple[Survey, ...]],
    read: Callable[..., Patch],
    layout: Layout,
    methods: Sequence[Method],
    stated: Stated,
    run: Context,
) -> Kind:
    """`read` takes a plane and a region."""
    shining = [one for n, one in enumerate(surveys) if n not in stated.transmitted]

    def likeliest_kinds() -> list[Kind]:
        first = clearest((shining or surveys)[0])
        plane = cache(lambda: first.prepare(read(first.plane, first.region))[0])
        proofs: dict[Kind, Callable[[], bool | None]] = {
            "deep-sky": lambda: shows_stars(plane()),
            "photograph": lambda: shows_a_camera_s_blur(plane(), first.context.watched_by(run)),
        }
        looks = [clearest(one).looks for one in shining]
        return likeliest(looks, proofs, _is_from_a_telescope(stated))

    return stated.kind_of(layout, methods, likeliest_kinds)


def _decided(
    found: Survey, sample: Patch, layout: Layout, methods: Sequence[Method], stated: Stated
) -> Survey:
    found = found.looked_at()
    kind = _kind_of([(found,)], lambda *_: sample, layout, methods, stated, Context())
    return _of_kind(found, kind, stated)


def _of_band(band: Band, probes: list[Patch], stated: Stated, earlier: bool, look: bool) -> Survey:
    layout, sizes = band.layout, stated.spatial_sizes(band.layout)
    base = Context(pixel_size=sizes, unit=stated.unit if sizes else "", shape=layout.plane_shape)
    sample = band.sample.with_uncertainty(stated.uncertainty, layout)
    probes = [corrected(probe, band.corrections) for probe in probes]
    clipped = any(isinstance(one, Clipping) for one in band.corrections)
    found = measured(sample, probes, base, clipped, earlier)
    context, looking = stated.with_camera(found.context), found.look if look else None
    part = sample.pixels[tiling.within(found.busiest, sample.region)]
    grey = len(layout.spatial) == 2 and layout.colours == 1 and not layout.dyes
    if grey and (mosaic.looks_like_one(part) if stated.mosaic is None else stated.mosaic):
        sites = _of_sites(sample, context, earlier)
        context = replace(context, sites=tuple(stated.with_camera(one.context) for one in sites))
        looking = sites[1].look
    return Survey(
        *(
            context,
            found.blemishes,
            found.low,
            found.high,
            sample.plane,
            sample.region,
            found.busiest,
        ),
        uncertain_unit=_uncertain_unit(sample, context),
        holes=not all(np.isfinite(patch.pixels).all() for patch in (sample, *probes)),
        corrections=band.corrections,
        look=looking,
    )


def _of_sites(sample: Patch, whole: Context, earlier: bool) -> list[Measured]:
    sizes = whole.pixel_size and tuple(2 * size for size in whole.pixel_size)
    sites = []
    for number, corner in enumerate(mosaic.SITES):
        shape = tuple((n + 1 - at) // 2 for n, at in zip(whole.shape, corner, strict=True))
        pixels = sample.pixels[mosaic.site_of(number, tuple(s.start for s in sample.region))]
        patch = Patch(pixels, sample.plane, tuple(slice(0, n) for n in pixels.shape))
        base = Context(pixel_size=sizes, unit=whole.unit, shape=shape)
        sites.append(measured(patch, [], base, earlier=earlier))
    return sites


def _of_kind(found: Survey, kind: Kind, stated: Stated) -> Survey:
    found = found.looked_at()
    done = stated.deconvolved or (kind == "fluorescence" and is_deconvolved(found.looks))
    sites = tuple(replace(site, kind=kind) for site in found.context.sites)
    return replace(found, context=replace(found.context, kind=kind, deconvolved=done, sites=sites))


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
