"""Write images to a file, whole or not at all, and say what its format cannot keep."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError
from unsmear.io.formats import FORMATS, Format, recognise
from unsmear.io.image import Image, Output
from unsmear.io.limits import check_room


def writer_for(path: Path, image: Image | None = None) -> Format:
    """The format in which `path` would be written; an error if it cannot be, or not for `image`."""
    found = recognise(path)
    if found is None or found[0].writer is None or path.name.lower().endswith(".fz"):
        known = ", ".join(f.suffixes[0].replace(".ome", "") for f in FORMATS if f.writer)
        raise FileError(f"Cannot write {path}: end its name with one of {known}.")
    if image is not None:
        module = import_module(f"unsmear.io.{found[0].writer}")
        if hasattr(module, "check"):
            module.check(str(path), image)
    return found[0]


def bytes_of(outputs: Sequence[Output]) -> int:
    return sum(math.prod(one.image.shape) * one.dtype.itemsize for one in outputs)


@contextmanager
def create_images(
    path: Path, outputs: Sequence[Output], compress: bool = False
) -> Iterator[list[Any]]:
    """`create_image` for several. With `compress`, a TIFF is packed without loss."""
    kinds = [writer_for(path, output.image) for output in outputs]
    module = import_module(f"unsmear.io.{kinds[0].writer}")
    if not hasattr(module, "create"):
        raise FileError(f"Cannot write {path}: only a restored image is written as Zarr.")
    # A packed file is made from a plain one, and for a moment both are there.
    packed = (compress and kinds[0].name == "TIFF") or path.suffix.lower() in (".gz", ".bz2")
    check_room(path, bytes_of(outputs) * (1 + packed))
    with (
        atomic_path(path) as draft,
        module.create(draft.absolute(), path.name, outputs, compress) as targets,
    ):
        yield targets


@contextmanager
def create_image(path: Path, image: Image, dtype: np.dtype, record: str) -> Iterator[Any]:
    """Yield an array-like to fill by slices. `path` appears only if the block ends without error.

    The file gets the shape and metadata of `image`, and `record`, the JSON of how it was made.
    """
    with create_images(path, [Output(image, np.dtype(dtype), record)]) as targets:
        yield targets[0]


def losses(kind: Format, image: Image) -> list[str]:
    """Notes on what `image` has that this format has no room for."""
    facts = {
        "pixel size": image.pixel_size and image.unit and kind.name != "PNG",
        "time step": image.time_step,
        "channel names and wavelengths": any(one.name or one.emission for one in image.channels)
        and kind.name != "CSV",
        "optics": image.optics,
        "stage position": image.position,
        "header": "fits" in image.headers and kind.name != "PNG",
    }
    lost = [name for name, present in facts.items() if present and not kind.holds_several]
    lost += (
        ["XISF properties"]
        if "xisf" in image.headers and image.headers["xisf"].elements and kind.name != "XISF"
        else []
    )
    lost += ["labels"] if image.headers.get("labels") and kind.name != "Zarr" else []
    lost += ["plate layout"] if image.headers.get("zarr_groups") and kind.name != "Zarr" else []
    lost += (
        ["error and mask planes"]
        if "fits" in image.headers and image.uncertainty is not None and kind.name != "FITS"
        else []
    )
    return [f"{kind.name} has no room for the input's {', '.join(lost)}."] if lost else []
