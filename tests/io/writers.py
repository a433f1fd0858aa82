"""Small files in the formats that no library here writes, laid out by their specifications."""

import gzip
import struct

import h5py
import numpy as np


def mrc(path, pixels, order="<"):
    """Voxels of 0.5 × 0.1 × 0.1 µm, and an extended header of 64 bytes."""
    sizes, header = pixels.shape[::-1], bytearray(1024)
    cell = np.multiply(sizes, (1000, 1000, 5000))
    words = (*sizes, 6, 0, 0, 0, *sizes, *cell, 90, 90, 90, 1, 2, 3, 0, 0, 0, 1, 64)
    struct.pack_into(f"{order}10i6f3i3f2i", header, 0, *words)
    header[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    path.write_bytes(header + bytes(64) + pixels.astype(f"{order}u2").tobytes())


def imaris(path, pixels):
    """`pixels` are TCZYX, in voxels of 0.5 × 0.1 × 0.1 µm."""

    def say(name, **attributes):
        group = file.require_group(name)
        for key, value in attributes.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")
        return group

    z, y, x = pixels.shape[2:]
    with h5py.File(path, "w") as file:
        for t, c in np.ndindex(pixels.shape[:2]):
            name = f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}"
            group = say(name, ImageSizeX=x, ImageSizeY=y, ImageSizeZ=z)
            group.create_dataset("Data", data=np.pad(pixels[t, c], (0, 3)), compression="gzip")
            colour = f"{c} 1.000 0.000"
            say(
                f"DataSetInfo/Channel {c}",
                Name=f"dye {c}",
                Color=colour,
                LSMEmissionWavelength=f"{520 + 80 * c} nm",
            )
            say("DataSetInfo/TimeInfo", **{f"TimePoint{t + 1}": f"2020-01-01 10:0{t}:00.000"})
        ends = {
            "ExtMin0": 10,
            "ExtMax0": 10 + x / 10,
            "ExtMin1": 0,
            "ExtMax1": y / 10,
            "ExtMin2": 0,
            "ExtMax2": z / 2,
        }
        say(
            "DataSetInfo/Image",
            X=x,
            Y=y,
            Z=z,
            Unit="um",
            NumericalAperture=1.4,
            MicroscopeMode="Confocal",
            **ends,
        )


def ics(path, pixels, version=2, packed=False):
    """`pixels` are CZYX, in voxels of 0.5 × 0.1 × 0.1 µm."""
    lines = [
        "",
        f"ics_version {version}.0",
        "layout parameters 5",
        "layout order bits x y z ch",
        "layout sizes 16 " + " ".join(map(str, pixels.shape[::-1])),
        "representation format integer",
        "representation sign unsigned",
        "representation compression " + ("gzip" if packed else "uncompressed"),
        "representation byte_order 2 1",
        "parameter scale 1 0.1 0.1 500 1",
        "parameter units relative micrometers micrometers nm undefined",
        "sensor type IcsConfocal IcsConfocal",
        "sensor s_params LambdaEm 520 600",
        "sensor s_params NumAperture 1.4",
        "sensor s_params RefrInxLensMedium 1.515",
        "sensor s_params PinholeRadius 226.6 261.4",
    ] + ["end "] * (version == 2)
    header = (" " + "\n".join(lines) + "\n").replace(" ", "\t").encode()
    content = (gzip.compress if packed else bytes)(pixels.astype(">u2").tobytes())
    path.write_bytes(header + content * (version == 2))
    if version == 1:
        path.with_suffix(".ids").write_bytes(content)


def lsm(path, pixels):
    """One plane with Zeiss's private tag, in pixels of 0.1 µm, and its thumbnail."""
    import tifffile

    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"] = 67127628, info.itemsize
    info["DimensionY"], info["DimensionX"] = pixels.shape
    info["DimensionZ"] = info["DimensionChannels"] = info["DimensionTime"] = 1
    info["VoxelSizeX"] = info["VoxelSizeY"] = 1e-7
    with tifffile.TiffWriter(path) as file:
        file.write(
            pixels, metadata=None, extratags=[(34412, "B", info.itemsize, info.tobytes(), True)]
        )
        file.write(np.zeros((8, 8), np.uint8), metadata=None, subfiletype=1)
