"""A camera's RAW file, through LibRaw: the sensor's counts, with nothing done to them."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.io import limits
from unsmear.io.image import Image
from unsmear.io.libraries import library


def read(path: Path) -> list[Image]:
    rawpy = library("rawpy", path)
    try:
        return _unpacked(rawpy, path)
    except rawpy.LibRawError as error:  # whose words are bytes
        raise ValueError(" ".join(map(os.fsdecode, error.args))) from error


def _unpacked(rawpy: Any, path: Path) -> list[Image]:
    with path.open("rb") as file, rawpy.RawPy() as raw:
        raw.open_buffer(file)
        size = 2 * raw.sizes.raw_height * raw.sizes.raw_width
        limits.check_size(path, size, 4 * size)
        counts, camera = raw.raw_image_visible, {"saturation": float(raw.white_level)}
        if counts.ndim == 3:  # already one value for each colour
            return [Image(counts[..., :3].copy(), "YXS", camera=camera)]
        if raw.num_colors == 1:
            return [Image(counts.copy(), "YX", camera=camera)]
        if raw.raw_pattern.shape == (2, 2):
            mosaic = "".join(chr(raw.color_desc[n]) for n in raw.raw_colors_visible[:2, :2].flat)
            return [Image(counts.copy(), "YX", camera=camera, mosaic=mosaic)]
        colours = raw.postprocess(
            gamma=(1, 1),
            no_auto_bright=True,
            output_bps=16,
            output_color=rawpy.ColorSpace.raw,
            user_wb=[1, 1, 1, 1],
            user_flip=0,
        )
    note = "The sensor's colours do not repeat every two pixels, so LibRaw interpolated them."
    return [Image(np.asarray(colours), "YXS", notes=(note,))]
