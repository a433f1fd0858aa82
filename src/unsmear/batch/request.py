"""How to restore files: the settings that the command line and recipes share."""

from dataclasses import dataclass, field, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.core.units import MICROMETRE
from unsmear.io import Image, open_image
from unsmear.io.formats import split_part
from unsmear.io.interleaved import split_channels
from unsmear.io.limits import check_size
from unsmear.pipeline.method import Method
from unsmear.pipeline.optics import known_parameters, with_optics
from unsmear.pipeline.tiling import TileSize
from unsmear.psf.resample import resampled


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

    def __post_init__(self) -> None:
        if self.models and (self.parameters or self.method != "auto"):
            raise ParameterError("A saved model has its own method and parameters; leave them out.")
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
        return [*self.models, *(split_part(v)[0] for v in values if isinstance(v, Path))]

    def open(self, path: Path) -> Image:
        """The image in `path`, with the user's axes and pixel size in place of the file's."""
        image = open_image(path).with_axes(self.axes)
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

        def load(name: str, value: Any) -> Any:
            if isinstance(value, dict):
                return {channel: load(name, one) for channel, one in value.items()}
            if not isinstance(value, Path):
                return value
            given = open_image(value)
            pixels, axes = _grey(given, value), given.axes.replace("S", "")
            if name == "psf" and image is not None and given.unit == image.unit != "":
                factors = [
                    given.pixel_size[a] / image.pixel_size[a]
                    if a in given.pixel_size.keys() & image.pixel_size
                    else 1.0
                    for a in axes
                ]
                if not np.allclose(factors, 1, rtol=0.01):
                    pixels = _on_grid(pixels, factors, value)
                    notes.append(
                        f"{value.name} has another pixel size, and was resampled by {factors[-1]:.3g}."
                    )
            if "C" in axes and pixels.shape[axes.index("C")] > 1:
                return dict(enumerate(np.moveaxis(pixels, axes.index("C"), 0)))
            return pixels

        values = {name: load(name, value) for name, value in self.parameters.items()}
        return with_optics(image, self.method, values), notes


def _on_grid(psf: np.ndarray, factors: list[float], path: Path) -> np.ndarray:
    if not all(0.02 < factor < 20 for factor in factors):
        raise ParameterError(
            f"{path} has a pixel size far from the image's; correct one of the two."
        )
    return resampled(np.nan_to_num(psf), factors) if np.nansum(psf) > 0 else psf


def interpret(method: str, texts: dict[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Parameters as typed: "auto" is left to the method, and an image is named by its file."""
    known = known_parameters(method, texts)

    def convert(name: str, value: Any) -> Any:
        parameter = known.get(name)
        if isinstance(value, dict):
            return {channel: convert(name, one) for channel, one in value.items()}
        if parameter is None:
            return value
        value = parameter.parse(value)
        return (
            folder / Path(value).expanduser()
            if parameter.takes_array and isinstance(value, str)
            else value
        )

    return {name: convert(name, value) for name, value in texts.items()}


def _grey(image: Image, path: Path) -> np.ndarray:
    """A PSF, mask or reference has one value for each pixel, though it may be saved in colour."""
    check_size(path, 0, 8 * int(np.prod(image.shape, dtype=float)))
    pixels = image.read()
    if "S" in image.axes:
        samples = np.moveaxis(pixels, image.axes.index("S"), 0)
        return samples[: 3 if len(samples) > 2 else 1].mean(axis=0)
    return pixels.astype(pixels.dtype.newbyteorder("="))
