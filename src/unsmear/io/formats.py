"""The formats, and which one a name stands for."""

import glob
import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

USUAL_TYPES = ("float32", "float64", "uint8", "uint16", "int16", "int32")


@dataclass(frozen=True)
class Format:
    """The modules of `unsmear.io` that read and write one format. They load on first use.

    An output of a format that `holds_several` takes all of a file's images. `types` are those that
    it can be written in.
    """

    name: str
    suffixes: tuple[str, ...]
    reader: str
    writer: str | None = None
    types: tuple[str, ...] = USUAL_TYPES
    holds_several: bool = False


_FITS = (*(f".{a}{b}" for a in ("fits", "fit", "fts") for b in ("", ".gz", ".bz2", ".fz")), ".fz")
_TIFF = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8", ".tif", ".tiff", ".btf", ".tf8")
_CAMERAS = (".dng", ".cr2", ".cr3", ".nef", ".nrw", ".arw", ".orf", ".raf", ".rw2", ".pef", ".srw")
_OME_TYPES = (*USUAL_TYPES, "int8", "uint32")
_XISF_TYPES = ("float32", "float64", "uint8", "uint16", "uint32")
FORMATS = (
    Format("TIFF", _TIFF, "tiff.reader", "tiff.writer", _OME_TYPES, True),
    Format("FITS", _FITS, "fits.reader", "fits.writer", holds_several=True),
    Format("XISF", (".xisf",), "fits.xisf_reader", "fits.xisf_writer", _XISF_TYPES, True),
    Format("PNG", (".png",), "plain.picture", "plain.picture", ("uint8", "uint16")),
    Format("JPEG", (".jpg", ".jpeg"), "plain.picture"),
    Format("Zarr", (".ome.zarr", ".zarr"), "ome.zarr_reader", "ome.zarr_writer", _OME_TYPES, True),
    Format("NPY", (".npy",), "plain.npy", "plain.npy", (*_OME_TYPES, "float16")),
    Format("CSV", (".csv", ".tsv", ".txt", ".dat"), "plain.spectra", "plain.spectra"),
    Format("OME companion", (".companion.ome",), "tiff.reader"),
    Format("LSM", (".lsm",), "tiff.reader"),
    Format("MetaMorph STK", (".stk",), "tiff.reader"),
    Format("CZI", (".czi",), "vendors.czi"),
    Format("ND2", (".nd2",), "vendors.nd2"),
    Format("LIF", (".lif",), "vendors.lif"),
    Format("DeltaVision or MRC", (".dv", ".r3d", ".mrc", ".mrcs", ".map"), "vendors.mrc"),
    Format("Imaris", (".ims",), "vendors.imaris"),
    Format("ICS", (".ics",), "vendors.ics"),
    Format("SER", (".ser",), "vendors.ser"),
    Format("camera RAW", _CAMERAS, "vendors.camera_raw"),
)
# For a file that is named, and whose suffix is none of those above.
ANY_OTHER = Format("bioio", (), "vendors.other")


def recognise(path: Path) -> tuple[Format, str] | None:
    """The format that a name stands for, and the name without its suffix."""
    name = path.name.lower()
    for candidate in FORMATS:
        for suffix in candidate.suffixes:
            if name.endswith(suffix):
                return candidate, path.name[: -len(suffix)]
    if is_zarr(path):
        return next(candidate for candidate in FORMATS if candidate.name == "Zarr"), path.name
    return None


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_folder(path: Path) -> bool:
    """Whether `path` is a folder of images, and not one Zarr."""
    return path.is_dir() and recognise(path) is None


def is_pattern(path: Path) -> bool:
    return any(sign in str(path) for sign in "*?") and not split_part(path)[0].exists()


def listed(path: Path) -> list[Path]:
    """The images in a folder, or those that a pattern matches, by name."""
    found = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
    return sorted(one for one in found if one.name[0] != "." and recognise(one))


def output_suffix(source: Path) -> str:
    """The suffix that keeps a file's format, or the nearest that can be written."""
    kind, stem = recognise(source) or (None, source.name)
    suffix = source.name[len(stem) :].lower()
    if kind is None or kind.writer is None:
        return ".png" if kind and kind.name == "JPEG" else ".ome.tif"
    return ".fits" if suffix.endswith(".fz") else suffix or ".zarr"


def split_part(name: str | PathLike[str]) -> tuple[Path, str | None]:
    """``file.fits[SCI]`` as the file, and the image within it."""
    path = Path(name)
    found = re.fullmatch(r"(.+)\[([^\[\]]+)\]", path.name)
    return (path.with_name(found[1]), found[2]) if found and not path.exists() else (path, None)
