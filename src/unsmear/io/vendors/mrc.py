"""DeltaVision, and MRC2014 (Cheng et al. 2015), which share the first words of their header."""

import math
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from unsmear.core.units import MICROMETRE
from unsmear.io import limits, optics
from unsmear.io.image import ChannelInfo, Image
from unsmear.io.libraries import library
from unsmear.io.raw import RawArray
from unsmear.io.views import Flipped, squeezed

HEADER_BYTES = 1024
_MODES = {0: "i1", 1: "i2", 2: "f4", 6: "u2", 12: "f2"}
_STACKS_OF_VOLUMES = range(401, 631)
_SEPARATE = "The file calls its planes separate images (TYX). For a Z stack, use --axes ZYX."


def read(path: Path) -> list[Image]:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    limits.check_length(path, HEADER_BYTES)
    order = {b"\xa0\xc0": "<", b"\xc0\xa0": ">"}.get(header[96:98])
    image = _delta_vision(path, header, order) if order else _mrc(path, header)
    # Both formats start with the bottom row, and Fiji shows them so.
    return [squeezed(replace(image, data=Flipped(image.data, image.axes.index("Y"))))]


def _mrc(path: Path, header: bytes) -> Image:
    order = ">" if header[212] == 0x11 else "<"
    words = struct.unpack_from(f"{order}10i6f3i3f2i", header)
    lengths, mode, samples, cell, mapping, extended = (
        words[:3],
        words[3],
        words[7:10],
        words[10:13],
        words[16:19],
        words[23],
    )
    if mode not in _MODES or min(lengths) < 1 or extended < 0:
        raise ValueError(f"its header gives the mode {mode} and the size {lengths}")
    # IMOD marks bytes that are unsigned.
    unsigned = mode == 0 and header[152:156] == b"IMOD" and not header[156] & 1
    dtype = np.dtype("u1" if unsigned else order + _MODES[mode])
    limits.check_length(path, HEADER_BYTES + extended + math.prod(lengths) * dtype.itemsize)
    axes = "".join("XYZ"[n - 1] for n in mapping[::-1]) if sorted(mapping) == [1, 2, 3] else "ZYX"
    sizes = {
        a: 1e-4 * size / n
        for a, size, n in zip("XYZ", cell, samples, strict=True)
        if 0 < size < math.inf and n > 0
    }
    shape, notes, group, depth = lengths[::-1], tuple[str, ...](), words[22], samples[2]
    # Before the standard of 2014, volumes had the space group 0 too, and a cell as deep as they were.
    standard = struct.unpack_from(f"{order}i", header, 108)[0] // 10 == 2014
    if group in _STACKS_OF_VOLUMES and depth > 0:
        if shape[0] % depth:
            raise ValueError(f"its {shape[0]} planes do not divide into volumes of {depth}")
        shape, axes = (shape[0] // depth, depth, *shape[1:]), "T" + axes
    elif path.suffix.lower() == ".mrcs" or (group == 0 and (standard or depth != shape[0])):
        axes = "T" + ("XY" if axes.index("X") < axes.index("Y") else "YX")
        notes = (_SEPARATE,) * (shape[0] > 1)
    data = RawArray(path, HEADER_BYTES + extended, shape, dtype)
    return Image(data, axes, sizes, MICROMETRE if sizes else "", notes=notes)


def _delta_vision(path: Path, header: bytes, order: str) -> Image:
    across, down, planes = struct.unpack_from(f"{order}3i", header)
    if min(across, down, planes) < 1:
        raise ValueError(f"its header gives the size {across, down, planes}")
    limits.check_length(
        path,
        HEADER_BYTES
        + max(struct.unpack_from(f"{order}i", header, 92)[0], 0)
        + across * down * planes,
    )
    with library("mrc", path).DVFile(path) as file:
        facts, sizes, voxel, lens = file.hdr, dict(file.sizes), file.voxel_size, file.lens
        data = RawArray(
            path, HEADER_BYTES + facts.ext_hdr_len, tuple(sizes.values()), np.dtype(file.dtype)
        )
    limits.check_length(path, data.offset + data.nbytes)
    waves = [getattr(facts, f"wave{n + 1}", 0) for n in range(sizes["C"])]
    # The filter for transmitted light has a wavelength of -50.
    channels = [
        ChannelInfo(f"{w} nm" if w > 0 else None, optics.number(w), transmitted=w < 0)
        for w in waves
    ]
    return Image(
        data,
        "".join(sizes),
        optics.known(
            **{axis: optics.number(f"{getattr(voxel, axis.lower()):.7g}") for axis in "ZYX"}
        ),
        MICROMETRE,
        **optics.microscope(
            channels,
            modality="widefield",
            numerical_aperture=optics.aperture_in(lens),
            immersion_index=optics.immersion_in(lens),
        ),
    )
