"""A time-lapse that is read as its blended frames. Any tile of any frame can be made on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.core.errors import ParameterError
from unsmear.measure.blemishes import Blemishes
from unsmear.measure.regions import busiest_part
from unsmear.numerics.holes import fill_holes
from unsmear.numerics.parallel import Region, cores, lengths
from unsmear.pipeline import mosaic, sampling, tiling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.corrections.protocol import corrected
from unsmear.pipeline.measuring import measured, missing_in
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.together.blending import BIN, MARGIN, blended
from unsmear.pipeline.together.drift import Drift

# A frame borrows from up to this many before it, and as many after.
REACH = 8
# Drift is measured on about this many pixels.
DRIFT_PIXELS = 192**2
# The solver is told of a noise that falls with this power of the number of frames. The true power, a
# half, would have it smooth a flash more than it does a frame on its own.
NOISE_POWER = 0.25
# A survey reads the same frames several times, so the latest are kept, up to this many pixels.
KEPT_PIXELS, KEPT_STEPS = 2**21, 256

Plane = tuple[int, ...]


@dataclass(frozen=True)
class Camera:
    """What is known of one band's raw frames. Drift is measured in their `window`."""

    noise: Detector | None
    blemishes: Blemishes
    ceiling: float | None
    window: Region
    mosaic: bool
    calibration: tuple[Any, ...] = ()

    @classmethod
    def of(
        cls,
        source: Any,
        layout: Layout,
        band: tuple[int, int],
        stated: Stated,
        stored: Any,
        run: Context,
    ) -> "Camera":
        calibration = stated.calibration(layout, band, stored)
        sample = corrected(sampling.sample(source, layout, band, False, run.step)[0], calibration)
        found = measured(sample.with_uncertainty(stated.uncertainty, layout), [], Context())
        seen, pixels = (
            stated.with_camera(found.context),
            np.nan_to_num(sample.pixels, posinf=0, neginf=0),
        )
        sites = mosaic.looks_like_one(pixels) if stated.mosaic is None else bool(stated.mosaic)
        if sites and pixels.ndim == 2:
            site = replace(sample, pixels=sample.pixels[::2, 1::2])
            seen = replace(seen, detector=measured(site, [], Context()).context.detector)
        window = busy_part(pixels, sample.region)
        return cls(seen.detector, found.blemishes, seen.saturation, window, sites, calibration)


def busy_part(pixels: np.ndarray, region: Region, size: int = DRIFT_PIXELS) -> Region:
    """Where in the plane the busiest of these `pixels` lie, which fill that `region` of it."""
    spans = zip(region, busiest_part(pixels, size), strict=True)
    return tuple(slice(outer.start + at.start, outer.start + at.stop) for outer, at in spans)


class Lapse:
    """Takes the slices that `Layout.index` gives. `cameras` has one for each channel and colour."""

    def __init__(
        self, source: Any, layout: Layout, cameras: dict[tuple[int, int], Camera], uncertainty: Any
    ) -> None:
        self.source, self.layout, self.cameras, self.given = source, layout, cameras, uncertainty
        self.shape, self.time = layout.shape, layout.axes.index("T")
        self._kept: dict[Any, tuple[np.ndarray, np.ndarray]] = {}
        self._steps: dict[Plane, Drift] = {}

    @classmethod
    def of(
        cls, source: Any, layout: Layout, stated: Stated, stored: Sequence[Any], run: Context
    ) -> "Lapse":
        """`stored` has the corrections of each channel's model, if there is one."""
        if not is_lapse(layout):
            raise ParameterError(
                f"together needs several frames of planes or stacks, and this image has the axes "
                f"{layout.axes} and the shape {layout.shape}. If one of them is time, name it T."
            )
        stated.check(layout)
        cameras = {
            (n, colour): Camera.of(source, layout, (n, colour), stated, stored and stored[n], run)
            for n, colour in np.ndindex(layout.channels, layout.colours)
        }
        return cls(source, layout, cameras, stated.uncertainty)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lapse, (self.source, self.layout, self.cameras, self.given)

    def __getitem__(self, index: Region) -> np.ndarray:
        return self.blend(*self.place_of(index))[0].reshape(lengths(index))

    def place_of(self, index: Region) -> tuple[Plane, Region]:
        spatial = self.layout.spatial
        plane = tuple(0 if axis in spatial else at.start for axis, at in enumerate(index))
        return plane, tuple(index[axis] for axis in spatial)

    def blend(self, plane: Plane, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """The pixels as the camera would have had them with more light, and the frames that each is worth."""
        key = plane, tuple((at.start, at.stop) for at in region)
        if (found := self._kept.get(key)) is None:
            found = self._kept[key] = self._blend(plane, region)
            for old in list(self._kept)[: -max(KEPT_PIXELS // found[0].size, 2 * cores())]:
                self._kept.pop(old, None)
        return found

    def _blend(self, plane: Plane, region: Region) -> tuple[np.ndarray, np.ndarray]:
        camera = self.cameras.get(self.layout.band(plane))
        if camera is None or camera.noise is None:  # alpha, or frames with no noise to be rid of
            pixels = sampling.read(self.source, self.layout, plane, region).pixels
            return pixels, np.ones_like(pixels)
        grown = tiling.grown(region, MARGIN[-len(region) :], self.layout.plane_shape)
        wide = tuple(slice(at.start // BIN * BIN, at.stop) for at in grown)
        raw, own = self.read(plane, wide, camera)
        alone = ~np.isfinite(own)
        values, count = blended(
            fill_holes(own, alone), self._pairs(plane, wide, camera), camera.noise
        )
        # The pipeline takes the dark and flat frames out itself, and knows a blemish by its value.
        for one in camera.calibration:
            values = values if one.flat is None else values * one.flat[wide[-one.flat.ndim :]]
            values = values if one.dark is None else values + one.dark[wide[-one.dark.ndim :]]
        inner = tiling.within(region, wide)
        return np.where(alone, raw, values)[inner], count[inner]

    def read(self, plane: Plane, region: Region, camera: Camera) -> tuple[np.ndarray, np.ndarray]:
        """The raw pixels; and the same calibrated, with NaN for those that measure nothing."""
        raw = sampling.read(self.source, self.layout, plane, region)
        patch = corrected(raw.with_uncertainty(self.given, self.layout), camera.calibration)
        bad = missing_in(patch, camera.blemishes)
        if camera.ceiling is not None:
            bad = (patch.pixels >= camera.ceiling) | (False if bad is None else bad)
        return raw.pixels, patch.pixels if bad is None else np.where(bad, np.nan, patch.pixels)

    def _pairs(self, plane: Plane, region: Region, camera: Camera) -> Iterator[list[np.ndarray]]:
        now, count = plane[self.time], self.shape[self.time]
        drifts = dict.fromkeys((-1, 1), Drift(np.zeros(len(region))))
        for lag in range(1, min(REACH, max(now, count - 1 - now)) + 1):
            pair = []
            for sign in drifts:
                if 0 <= (then := now + sign * lag) < count:
                    step = self._step(self.at(plane, min(then, then - sign)), camera)
                    drifts[sign] = drifts[sign].then(step if sign > 0 else step.inverse)
                    pair.append(self._aligned(self.at(plane, then), region, drifts[sign], camera))
            yield pair

    def _aligned(self, plane: Plane, region: Region, drift: Drift, camera: Camera) -> np.ndarray:
        """What another frame shows of `region`, to the nearest pixel of the same colour."""
        step = 2 if camera.mosaic else 1
        shift = (step * np.round(drift.shift / step)).astype(int).tolist()
        wanted = tuple(
            slice(at.start + by, at.stop + by) for at, by in zip(region, shift, strict=True)
        )
        there = tiling.grown(wanted, [0] * len(wanted), self.layout.plane_shape)
        aligned = np.full(lengths(region), np.nan, np.float32)
        if min(lengths(there)) > 0:
            values = self.read(plane, there, camera)[1]
            aligned[tiling.within(there, wanted)] = (values - float(drift.offset)) / float(
                drift.gain
            )
        return aligned

    def _step(self, plane: Plane, camera: Camera) -> Drift:
        """From this frame to the next."""
        if (found := self._steps.get(plane)) is None:
            planes = plane, self.at(plane, plane[self.time] + 1)
            frames = [self.read(one, camera.window, camera)[1] for one in planes]
            found = self._steps[plane] = Drift.between(
                *(fill_holes(x, np.isnan(x)) for x in frames)
            )
            for old in list(self._steps)[:-KEPT_STEPS]:
                self._steps.pop(old, None)
        return found

    def at(self, plane: Plane, time: int) -> Plane:
        return (*plane[: self.time], time, *plane[self.time + 1 :])


@dataclass(frozen=True)
class Uncertainty:
    """That of each pixel of a `lapse`, which is read as the lapse is."""

    lapse: Lapse

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lapse.shape

    def __getitem__(self, index: Region) -> np.ndarray:
        lapse, (plane, region) = self.lapse, self.lapse.place_of(index)
        pixels, count = lapse.blend(plane, region)
        camera = lapse.cameras[lapse.layout.band(plane)]
        if lapse.given is not None:
            single = sampling.read(lapse.given, lapse.layout, plane, region).pixels
        elif camera.noise is None:
            single = np.full_like(count, -1)
        else:
            level = corrected(sampling.Patch(pixels, plane, region), camera.calibration).pixels
            level = ndimage.uniform_filter(np.nan_to_num(level, posinf=0, neginf=0), 3)
            single = np.sqrt(camera.noise.variance(level) + 1e-30)
        return np.asarray(single / count**NOISE_POWER).reshape(lengths(index))


def as_lapse(
    source: Any, layout: Layout, stated: Stated, run: Context, stored: Sequence[Any] = ()
) -> tuple[Any, Stated]:
    """What to read in place of `source`, and what is known of that, if frames are restored together."""
    if not stated.together:
        return source, stated
    lapse = Lapse.of(source, layout, stated, stored, run)
    # The camera's gain and read noise are those of one frame.
    camera = {key: value for key, value in stated.camera.items() if key == "saturation"}
    return lapse, replace(stated, uncertainty=Uncertainty(lapse), camera=camera)


def is_lapse(layout: Layout) -> bool:
    return (
        "T" in layout.axes and layout.shape[layout.axes.index("T")] > 1 and len(layout.spatial) > 1
    )
