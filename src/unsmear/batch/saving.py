"""Save an image as it is, in any format, one plane or tile at a time."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import remove_folder, replace_folder
from unsmear.core.errors import FileError, one_line
from unsmear.io.formats import is_zarr
from unsmear.io.image import Image
from unsmear.io.writing import create_image, writer_for
from unsmear.numerics.parallel import cut

SIDE = 2048


def save_image(path: Path, image: Image, record: str) -> None:
    """Whole or not at all. Whole numbers keep their type where the format has it."""
    kind, name = writer_for(path, image), np.dtype(image.data.dtype).name
    dtype = np.dtype(name if name in kind.types else "float32")
    tile = tuple(
        min(SIDE, n) if a in "YX" else n if a == "S" else 1
        for a, n in zip(image.axes, image.shape, strict=True)
    )
    if kind.name != "Zarr":
        with create_image(path, image, dtype, record) as target:
            _copy(image, target, dtype, tile)
        return
    from unsmear.io.ome.zarr_writer import Pyramid, check_room

    if path.exists() and not is_zarr(path):
        raise FileError(f"{path} is no Zarr, and will not be replaced.")
    check_room(path, math.prod(image.shape) * dtype.itemsize)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".unsmear-", dir=path.parent))
        try:
            pyramid = Pyramid.at(folder / "new", path.name, image, None)
            pyramid.create(dtype, tile)
            value_range = _copy(image, pyramid, dtype, tile)
            for level, shape in list(enumerate(pyramid.shapes))[1:]:
                for region in cut(shape, pyramid.level(level).chunks):
                    pyramid.halve(level, region)
            pyramid.describe(record, value_range)
            replace_folder(pyramid.folder, path, folder / "old")
        finally:
            if path.exists() or not (folder / "old").exists():  # else that is the only copy
                with suppress(OSError):
                    remove_folder(folder)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror or one_line(error)}.") from error


def _copy(image: Image, target: Any, dtype: np.dtype, tile: tuple[int, ...]) -> tuple[float, float]:
    """Returns the lowest and highest values."""
    low, high = np.inf, -np.inf
    for region in cut(image.shape, tile):
        target[region] = values = np.asarray(image.data[region]).astype(dtype)
        if (finite := values[np.isfinite(values)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return (low, high) if low <= high else (0.0, 1.0)
