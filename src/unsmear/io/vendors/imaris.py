"""Imaris 5.5 (.ims): HDF5 with a padded stack for each time and channel."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE, micrometres
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image
from unsmear.io.libraries import library
from unsmear.io.views import spans_of, squeezed

# The filters that h5py has by itself. Imaris also packs with LZ4, which hdf5plugin adds.
_BUILT_IN = {1, 2, 3, 4, 5, 6, 32000}


@dataclass(frozen=True)
class _Stacks:
    """`finest` is the group of a data set's full resolution."""

    path: Path
    finest: str
    needs_plugin: bool
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        times, channels, *spans = spans_of(region, self.shape)
        box = tuple(slice(span.start, span.stop) for span in spans)
        if self.needs_plugin:
            library("hdf5plugin", self.path)
        with library("h5py", self.path).File(self.path, "r") as file:
            return np.array(
                [
                    [file[f"{self.finest}/TimePoint {t}/Channel {c}/Data"][box] for c in channels]
                    for t in times
                ]
            )


def read(path: Path) -> list[Image]:
    with library("h5py", path).File(path, "r") as file:
        # The first data set has no number.
        numbers = [found[1] for name in file if (found := re.fullmatch(r"DataSet(\d*)", name))]
        if not numbers:
            raise ValueError("it holds no data set")
        numbers.sort(key=lambda number: int(number or 0))
        return [_image(path, file, n, f"Data set {n or 0}" * (len(numbers) > 1)) for n in numbers]


def _image(path: Path, file: Any, suffix: str, name: str) -> Image:
    finest = f"DataSet{suffix}/ResolutionLevel 0"
    first = file[f"{finest}/TimePoint 0/Channel 0"]
    info = {key: _texts(group) for key, group in file.get(f"DataSetInfo{suffix}", {}).items()}
    whole, own, stack = info.get("Image", {}), _texts(first), first["Data"]
    lengths = [
        int(own.get(f"ImageSize{a}") or whole.get(a) or n)
        for a, n in zip("ZYX", stack.shape, strict=True)
    ]
    shape, dtype = (len(file[finest]), len(file[f"{finest}/TimePoint 0"]), *lengths), stack.dtype
    if any(not 0 < n <= stored for n, stored in zip(lengths, stack.shape, strict=True)):
        raise ValueError("its stated size is not that of its data")
    limits.check_size(
        path, math.prod(shape) * dtype.itemsize, math.prod(stack.chunks or (1,)) * dtype.itemsize
    )
    packing = stack.id.get_create_plist()
    needs_plugin = any(
        packing.get_filter(n)[0] not in _BUILT_IN for n in range(packing.get_nfilters())
    )
    factor, sizes, position = micrometres(whole.get("Unit") or "um"), {}, {}
    for number, (axis, length) in enumerate(zip("XYZ", lengths[::-1], strict=True)):
        low, high = (float(whole.get(f"Ext{end}{number}") or 0) for end in ("Min", "Max"))
        if factor and high != low:
            sizes[axis], position[axis] = factor * abs(high - low) / length, factor * low
    channels = [whole | info.get(f"Channel {number}", {}) for number in range(shape[1])]
    image = Image(
        _Stacks(path, finest, needs_plugin, shape, dtype),
        "TCZYX",
        sizes,
        MICROMETRE if sizes else "",
        _time_step(info.get("TimeInfo", {}), shape[0]),
        name=name,
        position=position,
        **optics.microscope(
            [
                _channel(facts, "Name" in info.get(f"Channel {n}", {}))
                for n, facts in enumerate(channels)
            ]
        ),
    )
    return squeezed(image)


def _texts(group: Any) -> dict[str, str]:
    """Imaris writes each attribute as an array of single characters."""
    return {
        name: np.asarray(value).tobytes().decode(errors="replace").strip("\0 ")
        if np.asarray(value).dtype.kind == "S"
        else str(value)
        for name, value in group.attrs.items()
    }


def _channel(facts: dict[str, str], named: bool) -> ChannelInfo:
    name, colour = facts["Name"] if named else None, facts.get("Color", "").split()
    return ChannelInfo(
        name,
        optics.number(facts.get("LSMEmissionWavelength")),
        optics.number(facts.get("LSMExcitationWavelength")),
        optics.colour_of(map(float, colour), 1) if len(colour) == 3 else None,
        optics.known(
            numerical_aperture=optics.number(facts.get("NumericalAperture")),
            immersion_index=optics.number(facts.get("RefractionIndexImmersion")),
            sample_index=optics.number(facts.get("RefractionIndexEmbedding")),
            modality=optics.modality_in(facts.get("MicroscopeMode")),
        ),
        optics.is_transmitted(name),
    )


def _time_step(times: dict[str, str], count: int) -> float | None:
    try:
        first, last = (datetime.fromisoformat(times[f"TimePoint{n}"]) for n in (1, count))
    except (KeyError, ValueError):
        return None
    return optics.number((last - first).total_seconds() / max(count - 1, 1))
