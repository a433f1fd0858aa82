"""What a file or a caller says of an image, beside its pixels."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.kind import Kind
from unsmear.core.units import MICROMETRE
from unsmear.io.image import Image
from unsmear.pipeline.axes import Layout

PixelSize = Mapping[str, float] | tuple[float, ...] | list[float] | float | None


@dataclass(frozen=True)
class Told:
    """`Image` describes the fields. `sky` is true of a file that astronomers use."""

    pixel_size: PixelSize = None
    unit: str = MICROMETRE
    sky: bool = False
    camera: dict[str, float] = field(default_factory=dict)
    mosaic: str | bool | None = None
    uncertainty: Any = None
    transmitted: tuple[int, ...] = ()
    kind: Kind | None = None

    @classmethod
    def by(cls, image: Image) -> "Told":
        sky = "fits" in image.headers and image.unit != MICROMETRE
        lamps = tuple(number for number, one in enumerate(image.channels) if one.transmitted)
        return cls(
            image.pixel_size, image.unit, sky, image.camera, image.mosaic, image.uncertainty, lamps
        )

    def check(self, layout: Layout) -> None:
        if self.uncertainty is not None and tuple(self.uncertainty.shape) != layout.shape:
            raise InputError(
                f"The uncertainty has the shape {tuple(self.uncertainty.shape)}, and the image has "
                f"{layout.shape}."
            )

    def spatial_sizes(self, layout: Layout) -> tuple[float, ...] | None:
        letters, given = [layout.axes[axis] for axis in layout.spatial], self.pixel_size
        if given is None:
            return None
        if isinstance(given, Mapping):
            known = all(letter in given for letter in letters)
            return tuple(float(given[letter]) for letter in letters) if known else None
        sizes = np.ravel(given)[-len(letters) :]
        if sizes.size not in (1, len(letters)) or not (sizes > 0).all():
            raise ParameterError(
                f"pixel_size must be positive, once or for each of {len(letters)} axes."
            )
        return tuple(float(size) for size in np.broadcast_to(sizes, len(letters)))

    def with_camera(self, context: Context) -> Context:
        """`context` with the header's figures, as far as the noise that was measured bears them out.

        Headers often hold a camera's setting for its gain, or one frame's figures for a stack of many.
        """
        seen, ceiling = context.detector, self.camera.get("saturation")
        if ceiling is not None and ceiling > context.background + 20 * context.noise:
            context = replace(context, saturation=min(ceiling, context.saturation or np.inf))
        if seen is None or not self.camera.get("gain"):
            return context
        gain = 1 / self.camera["gain"]
        read = (gain * self.camera.get("read_noise", 0)) ** 2
        all_photons = 0.5 < (read + gain * max(seen.dark, 0)) / seen.dark_variance < 2
        if read > 2 * seen.dark_variance or not (
            all_photons or seen.gain / 3 < gain < 3 * (seen.gain or gain)
        ):
            return context
        variance = max(seen.dark_variance, read)
        return replace(
            context, detector=replace(seen, gain=gain, dark_variance=variance, stated=True)
        )
