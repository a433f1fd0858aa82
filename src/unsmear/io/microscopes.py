"""Zeiss CZI, Nikon ND2 and Leica LIF, through the `microscopes` extra. The first image is read."""

from importlib import import_module
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import limits
from unsmear.io.image import ChannelInfo, Image


def read(path: Path) -> Image:
    library, reader = {".czi": ("czifile", _czi), ".nd2": ("nd2", _nd2), ".lif": ("liffile", _lif)}[
        path.suffix.lower()
    ]
    try:
        module = import_module(library)
    except ImportError:
        raise FileError(
            f'Reading {path} needs an extra. In unsmear\'s folder, run: pip install ".[microscopes]"'
        ) from None
    return reader(module, path)


def _nd2(nd2: Any, path: Path) -> Image:
    with nd2.ND2File(path) as file:
        limits.check_size(path, file.nbytes)
        voxel, channels = file.voxel_size(), file.metadata.channels or []
        optics = {}
        if channels:
            lens = channels[0].microscope
            optics = {
                "numerical_aperture": lens.objectiveNumericalAperture,
                "immersion_index": lens.immersionRefractiveIndex,
                "confocal": any("onfocal" in flag for flag in lens.modalityFlags),
            }
        return Image(
            file.to_dask(),
            "".join(name[0] for name in file.sizes),
            {axis: getattr(voxel, axis.lower()) for axis in "ZYX" if axis in file.sizes},
            MICROMETRE,
            channels=tuple(
                ChannelInfo(
                    c.channel.name, c.channel.emissionLambdaNm, c.channel.excitationLambdaNm
                )
                for c in channels
            ),
            optics={name: value for name, value in optics.items() if value},
        )


def _lif(liffile: Any, path: Path) -> Image:
    with liffile.LifFile(path) as file:
        image = file.images[0]
        limits.check_size(path, image.nbytes, image.nbytes)
        metres = {
            axis: abs(float(v[1] - v[0]))
            for axis, v in image.coords.items()
            if axis in "TZYX" and len(v) > 1
        }
        return Image(
            image.asarray(),
            "".join(name[0] if name[0].isascii() else "L" for name in image.dims),
            {axis: 1e6 * size for axis, size in metres.items() if axis != "T"},
            MICROMETRE,
            metres.get("T"),
            notes=(f"The file holds {len(file.images)} images; the first was read.",)
            * (len(file.images) > 1),
        )


def _czi(czifile: Any, path: Path) -> Image:
    with czifile.CziFile(path) as file:
        size = int(np.prod(file.shape, dtype=float)) * file.dtype.itemsize
        limits.check_size(path, size, size)
        # In a CZI, S numbers the scenes and 0 the colours.
        letters = file.axes.replace("S", "P").replace("0", "S")
        data, root = file.asarray(), ElementTree.fromstring(file.metadata() or "<none/>")
    kept = [(axis, n) for axis, n in zip(letters, data.shape, strict=True) if n > 1 or axis in "YX"]

    def number(node: Any, where: str) -> float | None:
        return float(text) if (text := node.findtext(where)) else None

    sizes = {
        axis: number(root, f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis, _ in kept
    }
    aperture = number(root, ".//Objectives/Objective/LensNA")
    return Image(
        data.reshape([n for _, n in kept]),
        "".join(axis for axis, _ in kept),
        {axis: 1e6 * size for axis, size in sizes.items() if size},
        MICROMETRE,
        channels=tuple(
            ChannelInfo(
                c.get("Name"), number(c, "EmissionWavelength"), number(c, "ExcitationWavelength")
            )
            for c in root.findall(".//Information/Image/Dimensions/Channels/Channel")
        ),
        optics={"numerical_aperture": aperture} if aperture else {},
    )
