"""The Image Cytometry Standard (Dean et al. 1990), versions 1 and 2, with Huygens' sensor fields."""

import gzip
import math
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE, micrometres, seconds
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image, lettered
from unsmear.io.raw import RawArray
from unsmear.io.views import Flipped, squeezed

MOST_HEADER_BYTES = 4 * limits.MIB
_LETTERS = {
    "x": "X",
    "y": "Y",
    "z": "Z",
    "t": "T",
    "time": "T",
    "c": "C",
    "ch": "C",
    "channel": "C",
    "p": "C",
    "probe": "C",
}

Fields = dict[str, list[str]]


def read(path: Path) -> list[Image]:
    fields, end = _header(path)
    try:
        names, (bits, *lengths) = fields["layout order"][1:], map(int, fields["layout sizes"])
    except KeyError:
        raise ValueError("its header gives no layout") from None
    if len(names) != len(lengths) or min(lengths, default=0) < 1:
        raise ValueError("its layout has no size for some axis")
    axes = lettered(_LETTERS.get(name.lower(), "?") for name in names)
    if not set(axes) & set("ZYX"):
        raise ValueError("its layout has no axis named x, y or z")
    scales = dict(
        zip(axes, map(optics.number, fields.get("parameter scale", [])[1:]), strict=False)
    )
    units = dict(zip(axes, fields.get("parameter units", [])[1:], strict=False))
    sizes = {
        a: s * f for a, s in scales.items() if a in "ZYX" and s and (f := micrometres(units.get(a)))
    }
    step, factor = scales.get("T"), seconds(units.get("T"))
    data = _pixels(path, fields, end, tuple(lengths[::-1]), _type(fields, bits))
    # SVI's Huygens starts with the bottom row, and Fiji shows its files so.
    if "Y" in axes and "SVI" in " ".join(fields.get("history software", ())):
        data = Flipped(data, axes[::-1].index("Y"))
    image = Image(
        data,
        axes[::-1],
        sizes,
        MICROMETRE if sizes else "",
        step and factor and step * factor,
        **_microscope(fields, dict(zip(axes, lengths, strict=True)).get("C", 1)),
    )
    return [squeezed(image)]


def files_of(path: Path) -> list[Path]:
    beside = path.with_suffix(".IDS" if path.suffix.isupper() else ".ids")
    return [path, *(one for one in (beside, beside.with_name(f"{beside.name}.gz")) if one.exists())]


def _header(path: Path) -> tuple[Fields, int | None]:
    """Each line's values by its leading words, and where the data start if they are in this file."""
    with path.open("rb") as file:
        content = file.read(MOST_HEADER_BYTES)
    if b"ics_version" not in content[:32]:
        raise ValueError("it does not start with ics_version")
    fields, at = Fields(), 0
    for line in content.split(b"\n" if content[1:2] == b"\r" else content[1:2]):
        at += len(line) + 1
        words = [
            word.strip() for word in line.decode("latin-1").split(chr(content[0])) if word.strip()
        ]
        if words == ["end"]:
            return fields, at
        depth = 3 if words[:2] == ["sensor", "s_params"] else 2
        if words[depth:]:
            fields.setdefault(" ".join(words[:depth]), words[depth:])
    return fields, None


def _type(fields: Fields, bits: int) -> np.dtype:
    def said(key: str) -> str:
        return " ".join(fields.get(f"representation {key}", []))

    kind = {"real": "f", "complex": "c"}.get(
        said("format"), "i" if said("sign") == "signed" else "u"
    )
    if bits not in (8, 16, 32, 64, 128) or (kind, bits) == ("f", 8):
        raise ValueError(f"its values have {bits} bits")
    return np.dtype(f"{'<' if said('byte_order')[:1] in ('1', '') else '>'}{kind}{bits // 8}")


def _pixels(
    path: Path, fields: Fields, end: int | None, shape: tuple[int, ...], dtype: np.dtype
) -> Any:
    source, offset = path, end or 0
    if "source file" in fields:
        source, offset = (
            path.parent / Path(fields["source file"][0]).name,
            int(fields.get("source offset", ["0"])[0]),
        )
    elif end is None or end >= path.stat().st_size:
        source, offset = [path.with_suffix(".ids"), *files_of(path)[1:]][-1], 0
    if not source.is_file():
        raise FileError(f"{path} is truncated, or its data file {source.name} is missing.")
    packing = (
        "gzip"
        if source.suffix == ".gz"
        else fields.get("representation compression", ["uncompressed"])[0]
    )
    size = math.prod(shape) * dtype.itemsize
    if packing == "uncompressed":
        limits.check_length(source, offset + size)
        return RawArray(source, offset, shape, dtype)
    if packing != "gzip":
        raise FileError(f"{path} is packed with {packing}; save it uncompressed, or with gzip.")
    limits.check_size(source, size, size)
    with source.open("rb") as file:
        file.seek(offset)
        content = gzip.GzipFile(fileobj=file).read(size)
    limits.check_length(source, size, len(content))
    return np.ndarray(shape, dtype, content)


def _microscope(fields: Fields, count: int) -> dict[str, Any]:
    def of(key: str, number: int) -> str | None:
        values = fields.get(key)
        return values[min(number, len(values) - 1)] if values else None

    channels = []
    for n in range(count if any(key.startswith("sensor") for key in fields) else 0):
        emission, excitation, aperture, immersion, sample, radius = (
            optics.number(of(f"sensor s_params {key}", n))
            for key in (
                "LambdaEm",
                "LambdaEx",
                "NumAperture",
                "RefrInxLensMedium",
                "RefrInxMedium",
                "PinholeRadius",
            )
        )
        modality = optics.modality_in(of("sensor type", n))
        if (optics.number(of("sensor s_params ExPhotonCnt", n)) or 1) > 1:
            modality = "two-photon"
        # The radius is that in the sample: in nm, or in µm from some programs.
        diameter = (
            radius
            and modality not in ("widefield", "two-photon")
            and 2 * radius / (1000 if radius > 10 else 1)
        )
        facts = optics.known(
            numerical_aperture=aperture,
            immersion_index=immersion,
            sample_index=sample,
            modality=modality,
            pinhole=optics.airy_units(diameter or None, aperture, emission),
        )
        channels.append(ChannelInfo(None, emission, excitation, optics=facts))
    return optics.microscope(channels)
