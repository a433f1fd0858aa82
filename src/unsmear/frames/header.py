"""What FITS headers say of where frames lie, and the header of their combination."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.frames.placement import Placement
from unsmear.io import Image
from unsmear.io.fits.header import celestial

# Cards that give a length or an angle for each pixel.
_PER_PIXEL = re.compile(
    r"(CD[12]_[12]|CDELT[12])[A-Z]?|PIXELSCL|PIXSCALE?|PIXSCAL[12]|SECPIX[12]?|IM_SCALE|[XY]PIXSZ|[XY]PIXELSZ"
)
# Cards about the noise and the ceiling of one frame, which a combination does not have.
_OF_ONE_FRAME = ("EGAIN", "GAIN", "CCDGAIN", "RDNOISE", "READNOIS", "RON", "SATURATE", "SATLEVEL")


def sky_of(image: Image) -> Any:
    """The WCS of an image's rows and columns; None if it has none."""
    return celestial(image.headers["fits"].header) if "fits" in image.headers else None


def by_coordinates(ours: Any, theirs: Any, shape: tuple[int, ...]) -> Placement | None:
    """Where a frame lies by the WCS of both; None if one has none, or they do not overlap."""
    if ours is None or theirs is None:
        return None
    rows, columns = np.indices((5, 5)).reshape(2, -1) * (np.array(shape[-2:])[:, None] - 1) / 4
    try:
        with np.errstate(all="ignore"):
            there = np.array(theirs.world_to_pixel(ours.pixel_to_world(columns, rows))[::-1])
    except Exception:  # wcslib's errors have no common base
        return None
    if not ((there > -1) & (there < np.array(shape[-2:])[:, None])).all(axis=0).any():
        return None
    if not np.isfinite(there).all():
        return None
    terms = np.column_stack([rows, columns, np.ones(rows.size)])
    return Placement(np.vstack([np.linalg.lstsq(terms, there.T)[0].T, [0, 0, 1]]))


def described(first: Image, pixels: np.ndarray, count: int, scale: int) -> Image:
    """The `pixels` that `count` frames gave, with the metadata of the `first` on their grid."""
    sizes = {axis: size / (scale if axis in "YX" else 1) for axis, size in first.pixel_size.items()}
    headers = {kind: one for kind, one in first.headers.items() if kind != "labels"}
    if origin := headers.get("fits"):
        header, primary = origin.header.copy(), origin.primary and origin.primary.copy()
        for cards in filter(None, (header, primary)):
            for key in _OF_ONE_FRAME:
                cards.remove(key, ignore_missing=True, remove_all=True)
            _refine(cards, scale)
        header["NCOMBINE"] = (count, "number of frames that were combined")
        # With no file behind it, the first frame's error and mask planes are not copied.
        headers["fits"] = replace(origin, header=header, primary=primary, path=Path())
    notes = tuple(note for note in first.notes if "--axes" not in note)
    return replace(
        first,
        data=pixels,
        pixel_size=sizes,
        headers=headers,
        camera={},
        time_step=None,
        notes=notes,
    )


def _refine(header: Any, scale: int) -> None:
    """Make the WCS that of a grid with `scale` pixels for each one."""
    if scale == 1:
        return
    if "CTYPE1" in header and not any(key.startswith(("CD1_", "CDELT1")) for key in header):
        header["CDELT1"] = header["CDELT2"] = 1.0
    for key in list(header):
        if type(value := header[key]) not in (int, float):
            continue
        if _PER_PIXEL.fullmatch(key):
            header[key] = value / scale
        elif re.fullmatch(r"CRPIX[12][A-Z]?", key):
            header[key] = (value - 0.5) * scale + 0.5
        elif re.fullmatch(r"CNPIX[12]", key):
            header[key] = value * scale
        elif powers := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", key):  # SIP distortion
            header[key] = value * float(scale) ** (1 - int(powers[1]) - int(powers[2]))
