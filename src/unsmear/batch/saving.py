"""Save an image as it is, in any format, one plane or tile at a time."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.atomic import remove_folder, replace_folder
from unsmear.core.errors import FileError, one_line
from unsmear.io.encoding import Encoding
from unsmear.io.formats import is_zarr
from unsmear.io.image import Image
from unsmear.io.writing import create_image, writer_for
from unsmear.numerics.parallel import cut

SIDE = 2048


def save_image(path: Path, image: Image, record: str, encoding: Encoding | None = None) -> int:
    """Whole or not at all. Returns the count of pixels that the `encoding` could not hold.

    With no encoding, whole numbers keep their type where the format has it.
    """
    kind, name = writer_for(path, image), np.dtype(image.data.dtype).name
    encoding = encoding or Encoding(np.dtype(name if name in kind.types else "float32"))
    dtype = encoding.dtype
    tile = tuple(
        min(SIDE, n) if a in "YX" else n if a == "S" else 1
        for a, n in zip(image.axes, image.shape, strict=True)
    )
    if kind.name != "Zarr":
        with create_image(path, image, dtype, record) as target:
            return _copy(image, target, encoding, tile)[0]
    from unsmear.io.ome.zarr_writer import Pyramid, check_room

    if path.exists() and not is_zarr(path):
        raise FileError(f"{path} is no Zarr, and will not be replaced.")
    check_room(path, math.prod(image.shape) * dtype.itemsize)
    try:
        folder = Path(tempfile.mkdtemp(prefix=".unsmear-", dir=path.parent))
        try:
            pyramid = Pyramid.at(folder / "new", path.name, image, None)
            pyramid.create(dtype, tile)
            clipped, value_range = _copy(image, pyramid, encoding, tile)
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
    return clipped


def _copy(
    image: Image, target: Any, encoding: Encoding, tile: tuple[int, ...]
) -> tuple[int, tuple[float, float]]:
    """Returns the count of clipped pixels, and the lowest and highest values."""
    low, high, clipped = np.inf, -np.inf, 0
    for region in cut(image.shape, tile):
        values = np.asarray(image.data[region])
        if values.dtype.kind == "f":
            values, count = encoding(values)
            clipped += count
        target[region] = values = values.astype(encoding.dtype)
        if (finite := values[np.isfinite(values)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return clipped, (low, high) if low <= high else (0.0, 1.0)
