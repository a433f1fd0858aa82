"""Any other format, through bioio and whichever of its readers the user has installed."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.formats import FORMATS
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.libraries import library
from unsmear.io.vendors.handles import kept_open
from unsmear.io.views import squeezed

# It logs the failures that its error then names.
logging.getLogger("bioio").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class _Scene:
    path: Path
    number: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        file = kept_open(self.path, _open)
        file.set_scene(self.number)
        return np.asarray(file.dask_data[region].compute(scheduler="synchronous"))


def read(path: Path) -> list[Image]:
    file, images = _open(path), []
    for number, name in enumerate(file.scenes):
        file.set_scene(number)
        pixels, interval = file.dask_data, file.time_interval
        limits.check_size(path.parent, pixels.nbytes)
        sizes = optics.known(
            **{a: optics.number(getattr(file.physical_pixel_sizes, a)) for a in "ZYX"}
        )
        image = Image(
            _Scene(path, number, pixels.shape, np.dtype(pixels.dtype)),
            lettered(file.dims.order),
            sizes,
            MICROMETRE if sizes else "",
            optics.number(
                interval.total_seconds() if hasattr(interval, "total_seconds") else interval
            ),
            tuple(ChannelInfo(str(one)) for one in file.channel_names or ()),
            notes=("The file was read by bioio, which does not give its optics.",),
            name=str(name),
        )
        images.append(squeezed(image))
    return images


def _open(path: Path) -> Any:
    known = ", ".join(kind.name for kind in FORMATS)
    refusal = f"{path} has no suffix that unsmear reads by itself ({known})"
    advice = f"{refusal}. For other formats, install bioio and its reader for that format."
    bioio = library("bioio", path, advice)
    try:
        return bioio.BioImage(path)
    except library("bioio_base.exceptions", path).UnsupportedFileFormatError:
        raise FileError(
            f"{refusal}, and none of bioio's readers takes it. Install bioio's reader for that format."
        ) from None
