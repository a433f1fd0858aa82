"""The frames to combine, by number. They are read one at a time, as often as they are needed."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby
from typing import Any

import numpy as np

from unsmear.core.errors import InputError
from unsmear.frames.account import NO_FRAME
from unsmear.frames.bands import Band, bands_of
from unsmear.frames.sources import Source
from unsmear.io import Image
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.corrections import Calibration
from unsmear.pipeline.sampling import Patch

# Registration needs this many rows and columns.
LEAST_LENGTH = 16


@dataclass(frozen=True)
class Frame:
    """`pixels` has its channels and colours along one first axis, and NaN for what is bad.

    `stored` is the same before any correction, and `image` has the metadata.
    """

    number: int
    pixels: np.ndarray
    stored: np.ndarray
    image: Image

    @cached_property
    def clipped(self) -> np.ndarray | None:
        """The pixels at the header's ceiling, or at a top that far more share than the next value."""
        values, top = self.stored, np.fmax.reduce(self.stored, axis=None)
        if top >= (ceiling := self.image.camera.get("saturation", np.inf)):
            return np.asarray(values >= ceiling) if np.isfinite(top) else None
        at_top = values == top
        if (count := np.count_nonzero(at_top)) <= 3 or count == values.size:
            return None
        below = np.fmax.reduce(values[~at_top])
        return at_top if count > 3 * np.count_nonzero(values == below) else None


@dataclass(frozen=True)
class Series:
    """`faults` has the name of each input that cannot be used, and the reason.

    If there are `calibrations`, each layer has one.
    """

    sources: Sequence[Source]
    faults: Sequence[tuple[str, str]]
    mosaic: bool = False
    calibrations: Sequence[Calibration] = ()

    @classmethod
    def of(cls, sources: Sequence[Source], faults: Sequence[tuple[str, str]]) -> "Series":
        """The sources whose frames have the commonest size."""
        if not sources:
            reason = f" {faults[0][1]}" if faults else ""
            raise InputError(f"There is no frame to combine.{reason}")
        sizes = Counter[tuple[int, ...]]()
        for source in sources:
            sizes[source.shape] += source.count
        usual = sizes.most_common(1)[0][0]
        others = [
            (one.name, f"Its size is {_by(one.shape)}, and that of the others is {_by(usual)}.")
            for one in sources
            if one.shape != usual
        ]
        series = cls([one for one in sources if one.shape == usual], [*faults, *others])
        if len(series) + len(series.faults) < 2:
            raise InputError("There is only one frame. Give several, or use restore.")
        if min(series.space[-2:]) < LEAST_LENGTH:
            raise InputError(
                f"Frames of {_by(series.space)} pixels are too small to register; "
                f"they need {LEAST_LENGTH} rows and columns."
            )
        return series

    def calibrated(self, dark: Any, flat: Any) -> "Series":
        """With the camera's `dark` and `flat` frames, of which either may be None."""
        if dark is None and flat is None:
            return self
        layout = Layout.of(self.sources[0].shape, self.sources[0].axes)
        planes = np.ndindex(
            *(1 if a in "ZYX" else n for a, n in zip(layout.axes, layout.shape, strict=True))
        )
        each = [Calibration.of(dark, flat, layout, layout.band(at), self.mosaic) for at in planes]
        return replace(self, calibrations=each)

    def with_uncertainty(self, uncertainty: Any) -> "Series":
        """With one for all the frames of a single array, or for any one frame."""
        if uncertainty is None:
            return self
        return replace(
            self,
            sources=[replace(one, uncertainty=one.checked(uncertainty)) for one in self.sources],
        )

    def __len__(self) -> int:
        return self._starts[-1]

    @cached_property
    def _starts(self) -> list[int]:
        return [0, *accumulate(source.count for source in self.sources)]

    @cached_property
    def _order(self) -> list[int]:
        """A frame's axes, with the spatial ones last."""
        axes = self.sources[0].axes
        return sorted(range(len(axes)), key=lambda n: "ZYX".find(axes[n]))

    @cached_property
    def space(self) -> tuple[int, ...]:
        """A frame's lengths along Y and X, and before them along Z if it is a stack."""
        lengths = dict(zip(self.sources[0].axes, self.sources[0].shape, strict=True))
        return tuple(lengths[axis] for axis in "ZYX" if lengths.get(axis, 1) > 1)

    @property
    def layers(self) -> int:
        """The number of channels, times that of the colours."""
        return math.prod(self.sources[0].shape) // math.prod(self.space)

    @property
    def bands(self) -> list[Band]:
        return bands_of(self.layers, self.mosaic)

    def name(self, number: int) -> str:
        which = bisect_right(self._starts, number) - 1
        return self.sources[which].name_of(number - self._starts[which])

    def some(self, most: int) -> list[int]:
        """Up to `most` numbers, spread evenly from the first to the last."""
        return np.linspace(0, len(self) - 1, min(most, len(self))).round().astype(int).tolist()

    def read(self, numbers: Sequence[int]) -> Iterator[tuple[int, Frame | str]]:
        """Each of these rising `numbers`, with its frame or the reason why there is none."""
        for which, group in groupby(numbers, lambda n: bisect_right(self._starts, n) - 1):
            own = list(group)
            images = self.sources[which].read([n - self._starts[which] for n in own])
            for number, image in zip(own, images, strict=True):
                yield number, self._frame(number, image) if isinstance(image, Image) else str(image)

    def first(self) -> Frame:
        """The first frame that can be read."""
        if (frame := next(self.frames(range(len(self))), None)) is None:
            raise InputError(NO_FRAME)
        return frame

    def frames(self, numbers: Sequence[int]) -> Iterator[Frame]:
        """Those of these frames that can be read."""
        return (frame for _, frame in self.read(numbers) if isinstance(frame, Frame))

    def as_stored(self, pixels: np.ndarray) -> np.ndarray:
        """An array like a frame's `pixels`, of any size across, with the input's axes."""
        lengths = [self.sources[0].shape[axis] for axis in self._order][:-2]
        arranged = pixels.reshape(*lengths, *pixels.shape[-2:])
        return np.ascontiguousarray(arranged.transpose(np.argsort(self._order)))

    def _layered(self, stored: np.ndarray) -> np.ndarray:
        return stored.transpose(self._order).reshape(self.layers, *self.space)

    def _frame(self, number: int, image: Image) -> Frame | str:
        stored = self._layered(image.data)
        with np.errstate(over="ignore"):
            pixels = stored.astype(np.float32)
        whole = tuple(slice(0, n) for n in self.space)
        for layer, calibration in zip(pixels, self.calibrations, strict=False):
            layer[...] = calibration.taken_out(Patch(layer, (), whole))
        if image.uncertainty is not None:
            stated = self._layered(image.uncertainty)
            pixels[(stated == 0) | ~np.isfinite(stated)] = np.nan
        if stored.dtype.kind == "f" or self.calibrations or image.uncertainty is not None:
            pixels[np.isinf(pixels)] = np.nan
            if np.isnan(pixels).all():
                return "It has no finite pixel."
        return Frame(number, pixels, stored, image.without_pixels())


def _by(shape: tuple[int, ...]) -> str:
    return " × ".join(map(str, shape))
