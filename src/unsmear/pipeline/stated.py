"""What a file or a caller says of an image, beside its pixels."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.kind import Kind
from unsmear.core.units import ARCSECOND, MICROMETRE
from unsmear.io.image import Image
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.corrections import Calibration
from unsmear.pipeline.method import Method

PixelSize = Mapping[str, float] | tuple[float, ...] | list[float] | float | None

# The parameters that only a microscope has, and the FITS keywords that only a telescope has.
_OPTICS = ("numerical_aperture", "modality", "confocal", "pinhole")
_POINTING = (
    "RA",
    "DEC",
    "OBJCTRA",
    "OBJCTDEC",
    "AIRMASS",
    "EQUINOX",
    "RADESYS",
    "TELESCOP",
    "IMAGETYP",
)
_OUR_RECORD = re.compile(r'"verdict":"(restored|doubtful)"')


@dataclass(frozen=True)
class Stated:
    """`Image` and `restore` describe the fields.

    `sky` is true if the header says that a telescope took it, and `deconvolved` if the file records
    that it was restored. Where `skew`, `keep_skew` or `align_channels` is None, a model decides.
    """

    pixel_size: PixelSize = None
    unit: str = MICROMETRE
    sky: bool = False
    camera: dict[str, float] = field(default_factory=dict)
    mosaic: str | bool | None = None
    uncertainty: Any = None
    transmitted: tuple[int, ...] = ()
    kind: Kind | None = None
    dark: Any = None
    flat: Any = None
    deconvolved: bool = False
    together: bool | None = None
    even_light: bool = True
    skew: float | None = None
    skew_in_file: float | None = None
    keep_skew: bool | None = None
    align_channels: Any = None

    @classmethod
    def by(cls, image: Image) -> "Stated":
        header = image.headers["fits"].header if "fits" in image.headers else ()
        sky = any(keyword in header for keyword in _POINTING)
        lamps = tuple(number for number, one in enumerate(image.channels) if one.transmitted)
        text = re.sub(r"\s+(HISTORY)?", "", image.header_text() + str(image.headers.get("ome", "")))
        return cls(
            *(
                image.pixel_size,
                image.unit,
                sky,
                image.camera,
                image.mosaic,
                image.uncertainty,
                lamps,
            ),
            deconvolved=image.headers.get("verdict") in ("restored", "doubtful")
            or ("unsmear" in text and bool(_OUR_RECORD.search(text))),
            skew_in_file=image.skew,
        )

    def kind_of(
        self, layout: Layout, methods: Sequence[Method], likeliest: Callable[[], list[Kind]]
    ) -> Kind:
        """The user's word; or else the likeliest kind that the header and the settings allow."""
        unit = self.unit if self.spatial_sizes(layout) else ""
        asked = [one for method in methods for one in (method, method.estimator) if one]
        if self.kind:
            return self.kind
        if any(one.settings.get(name) for one in asked for name in _OPTICS):
            return "fluorescence"
        if unit == ARCSECOND or (self.sky and unit != MICROMETRE):
            return next(kind for kind in likeliest() if kind in ("deep-sky", "planet"))
        if len(layout.spatial) == 3:
            return "fluorescence"
        if (
            unit == MICROMETRE
        ):  # under a microscope, what looks like a photograph is transmitted light
            return "other" if likeliest()[0] in ("photograph", "other") else "fluorescence"
        return likeliest()[0]

    def calibration(
        self, layout: Layout, band: tuple[int, int], stored: Mapping[str, Any] | None
    ) -> tuple[Calibration, ...]:
        """The dark and flat frames that were given, or else those that a model has `stored`."""
        if self.dark is not None or self.flat is not None:
            return (Calibration.of(self.dark, self.flat, layout, band, bool(self.mosaic)),)
        colours = (stored or {}).get(Calibration.name)
        return (
            (Calibration.from_stored(colours[band[1] % len(colours)], layout),) if colours else ()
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
