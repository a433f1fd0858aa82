"""PNG and JPEG in; PNG out."""

import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits
from unsmear.io.image import Image, Output

_PNG_SIGNATURE = b"\x89PNG"
_BIT_DEPTH_AT, _AFTER_HEADER = 24, 33
# Below this many pixels per inch, a density describes a screen or a print, not a specimen.
_LEAST_REAL_DPI = 400


def read(path: Path) -> list[Image]:
    return [_image(path)]


def _image(path: Path) -> Image:
    with path.open("rb") as file:
        start = file.read(_AFTER_HEADER)
    is_png = start.startswith(_PNG_SIGNATURE)
    # Opened by class, so that the limits here stand in for Pillow's own, which are lower.
    opener = PngImagePlugin.PngImageFile if is_png else JpegImagePlugin.JpegImageFile
    with opener(path) as opened:
        deep = is_png and start[_BIT_DEPTH_AT] == 16
        size = opened.width * opened.height * len(opened.getbands()) * (1 + deep)
        limits.check_size(path, size, size)
        picture = ImageOps.exif_transpose(opened)
        if deep and len(picture.getbands()) > 1:  # Pillow keeps only 8 bits of 16-bit colour
            data = imagecodecs.png_decode(path.read_bytes())
        else:
            data = np.asarray(picture.convert(_plain_mode(picture)))
        info = dict(picture.info)
    if picture.mode == "P" and data.shape[-1] == 3 and (data == data[..., :1]).all():
        data = data[..., 0]
    headers: dict[str, Any] = {"text": {k: v for k, v in info.items() if isinstance(v, str)}}
    headers |= {key: info[key] for key in ("exif", "dpi") if info.get(key)}
    if picture.mode != "CMYK" and info.get("icc_profile"):
        headers["icc_profile"] = info["icc_profile"]
    axes = "YXS"[: data.ndim]
    across, down = map(float, info.get("dpi", (0, 0)))
    if min(across, down) >= _LEAST_REAL_DPI:
        sizes = {"X": 25400 / across, "Y": 25400 / down}
        return Image(data, axes, sizes, MICROMETRE, headers=headers)
    return Image(data, axes, headers=headers)


def _plain_mode(picture: Any) -> str:
    if picture.mode in ("P", "PA"):
        return "RGBA" if picture.has_transparency_data else "RGB"
    return {"1": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(picture.mode, picture.mode)


def check(name: str, image: Image) -> None:
    """Refuse what a PNG cannot hold."""
    axes = "".join(a for a, n in zip(image.axes, image.shape, strict=True) if n > 1 or a in "YX")
    if axes not in ("YX", "YXS") or (axes == "YXS" and image.shape[image.axes.index("S")] > 4):
        raise FileError(f"{name}: a PNG holds one plane, not axes {image.axes}; use TIFF or FITS.")


@contextmanager
def create(
    draft: Path, name: str, outputs: Sequence[Output], compress: bool
) -> Iterator[list[Any]]:
    image, record = outputs[0].image, outputs[0].record
    pixels = np.zeros(image.shape, outputs[0].dtype)
    yield [pixels]
    plane = [n for a, n in zip(image.axes, image.shape, strict=True) if a in "YX" or n > 1]
    encoded = bytes(imagecodecs.png_encode(pixels.reshape(plane)))
    draft.write_bytes(
        encoded[:_AFTER_HEADER] + b"".join(_metadata(image, record)) + encoded[_AFTER_HEADER:]
    )


def _metadata(image: Image, record: str) -> Iterator[bytes]:
    """Chunks as the specification has them. No encoder writes both these and 16-bit colour."""
    if profile := image.headers.get("icc_profile"):
        yield _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile))
    if exif := image.headers.get("exif"):
        yield _chunk(b"eXIf", exif.removeprefix(b"Exif\0\0"))
    per_metre = [float(dots) / 0.0254 for dots in image.headers.get("dpi", ())]
    if image.unit == MICROMETRE and {"X", "Y"} <= image.pixel_size.keys():
        per_metre = [1e6 / image.pixel_size[axis] for axis in "XY"]
    if per_metre and max(per_metre) < 2**31:
        yield _chunk(b"pHYs", struct.pack(">IIB", *map(round, per_metre), 1))
    texts = dict(image.headers.get("text", {}))
    if "fits" in image.headers:
        texts["FITS header"] = image.header_text()
    for key, text in (texts | {"unsmear": record}).items():
        keyword = key.replace("\0", "").encode("latin-1", "replace")[:79]
        yield _chunk(b"iTXt", keyword + b"\0" * 5 + str(text).encode(errors="replace"))


def _chunk(kind: bytes, content: bytes) -> bytes:
    return (
        struct.pack(">I", len(content))
        + kind
        + content
        + struct.pack(">I", zlib.crc32(kind + content))
    )
