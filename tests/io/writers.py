"""Small files in the formats that no library here writes, laid out by their specifications."""

import gzip
import struct

import h5py
import numpy as np


def mrc(path, pixels, order="<", group=1, depth=None):
    """Voxels of 0.5 × 0.1 × 0.1 µm, and an extended header of 64 bytes. `depth` is a volume's."""
    sizes, header = pixels.shape[::-1], bytearray(1024)
    samples = (*sizes[:2], depth or sizes[2])
    cell = np.multiply(samples, (1000, 1000, 5000))
    words = (*sizes, 6, 0, 0, 0, *samples, *cell, 90, 90, 90, 1, 2, 3, 0, 0, 0, group, 64)
    struct.pack_into(f"{order}10i6f3i3f2i", header, 0, *words)
    header[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    path.write_bytes(header + bytes(64) + pixels.astype(f"{order}u2").tobytes())


def imaris(path, pixels, dye="dye"):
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
                Name=f"{dye} {c}",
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


def ics(path, pixels, version=2, packed=False, software="any"):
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
        f"history software {software}",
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


def ser(path, frames, colour=0, flag=0, order="<", interval=None):
    """`frames` are TYX or TYXS. With an `interval` in seconds, time stamps follow them."""
    count, height, width = frames.shape[:3]
    figures = (0, colour, flag, width, height, 8 * frames.itemsize, count)
    header = struct.pack("<14s7i40s40s40s16x", b"LUCAM-RECORDER", *figures, b"", b"ASI224", b"C11")
    ticks = [638 * 10**15 + round(1e7 * interval * n) for n in range(count)] if interval else []
    pixels = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    path.write_bytes(header + pixels + np.array(ticks, "<i8").tobytes())


def xisf(path, block, within="", **attributes):
    """One image, whose data `block` is attached. `within` is the XML of its children."""
    attributes = {"location": f"attachment:4096:{len(block)}"} | attributes
    listed = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    xml = (
        '<?xml version="1.0" encoding="UTF-8"?><xisf version="1.0" xmlns="http://www.pixinsight.com/xisf">'
        f"<Image {listed}>{within}</Image></xisf>"
    ).encode()
    path.write_bytes((b"XISF0100" + struct.pack("<I4x", len(xml)) + xml).ljust(4096, b"\0") + block)


def dng(path, counts, pattern):
    """A raw mosaic of 12 bits. `pattern` has 0, 1 and 2 for red, green and blue."""
    import tifffile

    tags = [
        (33421, "H", 2, pattern.shape, True),  # CFARepeatPatternDim
        (33422, "B", pattern.size, pattern.ravel().tolist(), True),  # CFAPattern
        (50706, "B", 4, (1, 4, 0, 0), True),  # DNGVersion
        (50708, "s", 0, "Any camera", True),  # UniqueCameraModel
        (50717, "H", 1, 4095, True),  # WhiteLevel
    ]
    tifffile.imwrite(path, counts, photometric="cfa", metadata=None, extratags=tags)
