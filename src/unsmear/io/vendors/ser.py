"""SER, version 3: the video of planetary cameras, read by region."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.io import limits, optics
from unsmear.io.image import Image
from unsmear.io.raw import RawArray
from unsmear.io.views import Flipped

_HEADER = struct.Struct("<14x4x6i40s40s40s16x")
_MOSAICS = {
    8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR", 16: "CYYM", 17: "YCMY", 18: "YMCY", 19: "MYYC",
}  # fmt: skip
_MONO, _RGB, _BGR = 0, 100, 101
_TICKS_PER_SECOND = 10**7


def read(path: Path, cut: bool = False) -> list[Image]:
    """Of a file that is known to be `cut` short, the frames that are whole."""
    limits.check_length(path, _HEADER.size)
    with path.open("rb") as file:
        colour, flag, width, height, bits, frames, *texts = _HEADER.unpack(file.read(_HEADER.size))
    if colour not in (_MONO, _RGB, _BGR, *_MOSAICS) or not 1 <= bits <= 16:
        raise ValueError(f"its header gives the colour code {colour} and {bits} bits")
    if min(width, height, frames) < 1:
        raise ValueError(f"its header gives {frames} frames of {width} × {height}")
    shape = (frames, height, width, *[3] * (colour in (_RGB, _BGR)))
    # Nearly every program writes 0 for little-endian, though the specification says 1.
    dtype = np.dtype("u1" if bits <= 8 else ">u2" if flag else "<u2")
    stored = RawArray(path, _HEADER.size, shape, dtype)
    if cut:
        whole = (path.stat().st_size - stored.offset) * frames // stored.nbytes
        stored = RawArray(path, stored.offset, shape := (max(whole, 1), *shape[1:]), dtype)
    limits.check_length(path, stored.offset + stored.nbytes)
    notes: tuple[str, ...] = ()
    if _is_swapped(stored):
        stored = RawArray(path, stored.offset, shape, dtype.newbyteorder())
        notes = (
            "The byte order was taken from the pixels, which show the header's to be reversed.",
        )
    data: Any = Flipped(stored, 3) if colour == _BGR else stored
    said = [text.partition(b"\0")[0].decode("latin-1").strip() for text in texts]
    fields = {k: v for k, v in zip(("Observer", "Instrument", "Telescope"), said, strict=True) if v}
    return [
        Image(
            data,
            "TYXS"[: len(shape)],
            time_step=_time_step(stored),
            headers={"text": fields},
            notes=notes,
            mosaic=_MOSAICS.get(colour),
        )
    ]


def _is_swapped(stored: RawArray) -> bool:
    """Programs disagree on the flag. In the wrong order, a picture's noise fills the whole range."""
    if stored.dtype.itemsize == 1 or stored.shape[2] < 3:
        return False
    middle = [slice(max(n // 2 - 128, 0), n // 2 + 128) for n in stored.shape[1:]]
    patch = stored[(slice(0, 1), *middle)]
    # Against the next pixel but one, which in a mosaic has the same colour. As a share of the spread,
    # so that 8 bits in either half of a word are left as the flag has them.
    roughness = [
        np.abs(values[:, :, 2:] - values[:, :, :-2]).mean() / (values.std() or 1)
        for values in (patch.astype(float), patch.byteswap().astype(float))
    ]
    return bool(roughness[1] < roughness[0] / 2)


def _time_step(stored: RawArray) -> float | None:
    """From the time stamps that may follow the frames."""
    stamps = RawArray(stored.path, stored.offset + stored.nbytes, stored.shape[:1], np.dtype("<i8"))
    if stored.path.stat().st_size < stamps.offset + stamps.nbytes:
        return None
    ticks = stamps[(slice(None),)].tolist()
    step = optics.mean_step(ticks) if min(ticks) > 0 else None
    return step and step / _TICKS_PER_SECOND
