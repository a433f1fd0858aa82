"""How to restore files: the settings that the command line and recipes share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core import parameters, registry
from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.io import Image, open_image
from unsmear.io.formats import split_part
from unsmear.io.limits import check_size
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

    def __post_init__(self) -> None:
        if self.models and (self.parameters or self.method != "auto"):
            raise ParameterError("A saved model has its own method and parameters; leave them out.")

    @property
    def files(self) -> list[Path]:
        """The files that the settings refer to."""
        values = [
            one
            for value in self.parameters.values()
            for one in (value.values() if isinstance(value, dict) else [value])
        ]
        return [*self.models, *(split_part(v)[0] for v in values if isinstance(v, Path))]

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
            return _grey(open_image(value), value) if isinstance(value, Path) else value

        return {name: load(name, value) for name, value in self.parameters.items()}, notes


def interpret(method: str, texts: dict[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Parameters as typed: "auto" is left to the method, and an image is named by its file."""
    known = parameters.parameters(registry.lookup(method))
    if isinstance(estimator := texts.get("psf_from"), str):
        known = parameters.parameters(registry.lookup(estimator)) | known

    def convert(name: str, value: Any) -> Any:
        parameter = known.get(name)
        if isinstance(value, dict):
            return {channel: convert(name, one) for channel, one in value.items()}
        if parameter is None or not isinstance(value, str) or value in parameter.choices:
            return value
        if parameter.optional and value.lower() in ("auto", "automatic", "none"):
            return None
        if "," in value and parameter.takes_several:
            return value.split(",")
        return folder / Path(value).expanduser() if parameter.takes_array else value

    return {name: convert(name, value) for name, value in texts.items()}


def _grey(image: Image, path: Path) -> np.ndarray:
    """A PSF, mask or reference has one value for each pixel, though it may be saved in colour."""
    check_size(path, 0, 8 * int(np.prod(image.shape, dtype=float)))
    pixels = image.read()
    if "S" in image.axes:
        samples = np.moveaxis(pixels, image.axes.index("S"), 0)
        return samples[: 3 if len(samples) > 2 else 1].mean(axis=0)
    return pixels.astype(pixels.dtype.newbyteorder("="))
