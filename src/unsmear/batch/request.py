"""How to restore files: the settings that the command line and recipes share."""

from dataclasses import dataclass, field, replace
from itertools import cycle
from pathlib import Path
from typing import Any

from unsmear.batch.named_images import LISTINGS, FieldFiles, array_from, psf_from
from unsmear.core.errors import InputError, ParameterError
from unsmear.core.kind import checked_kind
from unsmear.core.model import Model
from unsmear.core.optics_names import as_fields
from unsmear.core.units import MICROMETRE
from unsmear.io import Image, open_image, open_images
from unsmear.io.formats import split_part
from unsmear.io.interleaved import split_channels
from unsmear.io.uncertainty import uncertainty_from
from unsmear.io.views import in_usual_order
from unsmear.pipeline.geometry.skew import checked_skew
from unsmear.pipeline.job import checked_sharpness
from unsmear.pipeline.method import Method
from unsmear.pipeline.optics import known_parameters, with_optics
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.tiling import TileSize


@dataclass(frozen=True)
class Request:
    """A method or saved models, with settings.

    Among the `parameters`, a path stands for the image in that file, and a dict gives each
    channel its own value.
    """

    method: str = "auto"
    parameters: dict[str, Any] = field(default_factory=dict)
    models: tuple[Path, ...] = ()
    axes: str | None = None
    tile: TileSize = None
    dtype: str | None = None
    overwrite: bool = False
    pixel_size: tuple[float, ...] | None = None
    fit_on: tuple[slice, ...] | None = None
    memory: int | None = None
    zarr_version: str | None = None
    # Not in the repr, of which the fingerprints of stored receipts were made.
    channels: int | None = field(default=None, repr=False)
    image: str | None = field(default=None, repr=False)
    compress: bool = field(default=False, repr=False)
    # Files of the image's errors, variances, weights or mask, by those kinds.
    planes: dict[str, Path] = field(default_factory=dict, repr=False)
    mosaic: bool | None = field(default=None, repr=False)
    kind: str | None = field(default=None, repr=False)
    sharpness: float | None = field(default=None, repr=False)
    dark: Path | None = field(default=None, repr=False)
    flat: Path | None = field(default=None, repr=False)
    fit_range: bool = field(default=False, repr=False)
    together: bool | None = field(default=None, repr=False)
    even_light: bool = field(default=True, repr=False)
    skew: float | None = field(default=None, repr=False)
    keep_skew: bool | None = field(default=None, repr=False)
    # True to measure on the image, or the file of the beads to measure on.
    align_channels: bool | Path | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        checked_kind(self.kind)
        checked_sharpness(self.sharpness)
        checked_skew(self.skew)
        if self.models and (self.parameters or self.method != "auto"):
            raise ParameterError("A saved model has its own method and parameters; leave them out.")
        if len(self.planes.keys() - {"mask"}) > 1:
            raise ParameterError("Give only one of error, variance and weight.")
        if self.zarr_version not in (None, "0.4", "0.5"):
            raise ParameterError(
                f"The OME-Zarr version must be 0.4 or 0.5. Got {self.zarr_version}."
            )

    def check(self) -> None:
        """Check all that can be without an image."""
        if self.model() is None:
            values = self.values(None)[0]
            first = {
                k: next(iter(v.values()), None) if isinstance(v, dict) else v
                for k, v in values.items()
            }
            Method.of(self.method, first)

    @property
    def named_parameters(self) -> dict[str, Any]:
        """The parameters, with each file's name in place of its path."""

        def named(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: named(one) for key, one in value.items()}
            if isinstance(value, FieldFiles):
                return {"files": [one.name for one in value.files], "positions": value.positions}
            return value.name if isinstance(value, Path) else value

        return dict(named(self.parameters))

    @property
    def files(self) -> list[Path]:
        """The files that the settings refer to."""
        values = [
            one
            for value in self.parameters.values()
            for one in (value.values() if isinstance(value, dict) else [value])
        ]
        fields = [one for one in values if isinstance(one, FieldFiles)]
        values += [path for one in fields for path in (*one.files, one.listing)]
        values += [self.dark, self.flat, self.align_channels]
        paths = [one for one in (*values, *self.planes.values()) if isinstance(one, Path)]
        return [*self.models, *(split_part(path)[0] for path in paths)]

    def absolute(self) -> "Request":
        """With paths that mean the same in a process that works in another folder."""

        def placed(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: placed(one) for key, one in value.items()}
            if isinstance(value, FieldFiles):
                return replace(
                    value, files=tuple(map(placed, value.files)), listing=placed(value.listing)
                )
            return value.absolute() if isinstance(value, Path) else value

        models = tuple(map(placed, self.models))
        names = ("parameters", "planes", "dark", "flat", "align_channels")
        paths = {name: placed(getattr(self, name)) for name in names}
        return replace(self, models=models, **paths)

    @property
    def later_settings(self) -> list[tuple[str, Any]]:
        """Those that the repr leaves out, if they are set."""
        planes = {kind: path.name for kind, path in self.planes.items()}
        values = {
            "channels": self.channels,
            "image": self.image,
            "compress": self.compress,
            "planes": planes,
            "kind": self.kind,
            "together": self.together,
            "sharpness": self.sharpness,
            "dark": self.dark and self.dark.name,
            "flat": self.flat and self.flat.name,
            "uneven_light": not self.even_light,
            "fit_range": self.fit_range,
        }
        listed = [(name, value) for name, value in values.items() if value]
        # Here 0 and False say something too.
        beads = self.align_channels
        stated = {
            "mosaic": self.mosaic,
            "skew": self.skew,
            "keep_skew": self.keep_skew,
            "align_channels": beads.name if isinstance(beads, Path) else beads,
        }
        return listed + [(name, value) for name, value in stated.items() if value is not None]

    def open(self, path: Path) -> list[Image]:
        """The images in `path` that are asked for, with what the user says in place of the file's word."""
        images = open_images(path) if self.image is None else [open_image(path, self.image)]
        if self.planes and len(images) > 1:
            raise ParameterError(
                f"{path} holds several images; choose the one that the planes are for with --image."
            )
        return [self._as_stated(image) for image in images]

    def stated(self, image: Image) -> Stated:
        dark, flat = (path and in_usual_order(open_image(path)) for path in (self.dark, self.flat))
        mosaic = image.mosaic if self.mosaic is None else self.mosaic
        return replace(
            Stated.by(image),
            mosaic=mosaic,
            kind=checked_kind(self.kind),
            dark=dark,
            flat=flat,
            together=self.together,
            even_light=self.even_light,
            skew=self.skew,
            keep_skew=self.keep_skew,
            align_channels=self.align_channels,
        )

    def _as_stated(self, image: Image) -> Image:
        if self.planes:
            planes = {kind: open_image(path).data for kind, path in self.planes.items()}
            if any(tuple(plane.shape) != image.shape for plane in planes.values()):
                raise InputError(
                    f"The {' and '.join(planes)} must have the image's shape, {image.shape}."
                )
            image = replace(image, uncertainty=uncertainty_from(planes))
        image = image.with_axes(self.axes) if self.axes else in_usual_order(image)
        if self.channels:
            image = split_channels(image, self.channels)
        if self.pixel_size is None:
            return image
        spatial = [axis for axis in image.axes if axis in "ZYX"]
        if len(self.pixel_size) not in (1, len(spatial)) or min(self.pixel_size) <= 0:
            raise ParameterError(f"The pixel size must be positive, once or for each of {spatial}.")
        sizes = dict(zip(spatial, cycle(self.pixel_size), strict=False))
        return replace(image, pixel_size=sizes, unit=MICROMETRE)

    def model(self) -> Model | None:
        """The saved model; several files are the models of an image's channels."""
        models = tuple(Model.load(path) for path in self.models)
        if len(models) > 1:
            return Model(ndim=models[0].ndim, channels=models)
        return models[0] if models else None

    def values(self, image: Image | None) -> tuple[dict[str, Any], list[str]]:
        """The parameters for `image`, with their files read, and notes on what that took."""
        notes: list[str] = []
        if image is not None and self.skew is not None:
            image = replace(image, skew=self.skew)

        def load(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {channel: load(name, one) for channel, one in value.items()}
            if not isinstance(value, Path | FieldFiles):
                return value
            return (
                psf_from(value, image, notes)
                if name == "psf" or not isinstance(value, Path)
                else array_from(value)
            )

        values = {name: load(name, value) for name, value in self.parameters.items()}
        return with_optics(image, self.method, values), notes


def interpret(method: str, texts: dict[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Parameters as typed: "auto" is left to the method, and an image is named by its file."""
    known = known_parameters(method, texts)

    def convert(name: str, value: Any) -> Any:
        parameter = known.get(name)
        if isinstance(value, dict) and name == "psf" and {"files", "positions"} & value.keys():
            return FieldFiles.of(value, folder)
        if isinstance(value, dict):
            return {channel: convert(name, one) for channel, one in value.items()}
        if parameter is None:
            return value
        value = parameter.parse(value)
        if not (parameter.takes_array and isinstance(value, str | Path)):
            return value
        path = folder / Path(value).expanduser()
        return FieldFiles.load(path) if name == "psf" and path.suffix.lower() in LISTINGS else path

    return {name: convert(name, value) for name, value in as_fields(texts, known).items()}
