"""`unsmear psf`."""

import json
from pathlib import Path

from unsmear.batch.extras import write_array
from unsmear.cli.restoring import parse_settings, parse_sizes
from unsmear.cli.terminal import print_table
from unsmear.core.errors import FileError, ParameterError
from unsmear.core.units import MICROMETRE
from unsmear.core.version import __version__
from unsmear.io import Image
from unsmear.io.writing import writer_for
from unsmear.psf.measure import fwhm
from unsmear.report.summary import lengths_in_words
from unsmear.restorers.optics.theory import microscope_psf


def write_psf(
    path: Path, shape: str | None, pixel_size: str, settings: list[str], overwrite: bool
) -> None:
    sizes, optics = parse_sizes(pixel_size) or (), parse_settings(settings)
    try:
        usual = "63,63,63" if len(sizes) == 3 else "63,63"
        lengths = tuple(int(n) for n in (shape or usual).split(","))
    except ValueError:
        raise ParameterError(
            f"--shape takes whole numbers, as in 31,63,63. Got {shape!r}."
        ) from None
    if writer_for(path).name == "Zarr":
        raise FileError(f"Cannot write {path}: only a restored image is written as Zarr.")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists; pass --overwrite to replace it.")
    psf = microscope_psf(lengths, sizes, **optics)
    axes, sizes = "ZYX"[-psf.ndim :], (sizes * psf.ndim)[-psf.ndim :]
    record = json.dumps({"version": __version__, "method": "psf", "parameters": optics})
    write_array(path, Image(psf, axes, dict(zip(axes, sizes, strict=True)), MICROMETRE), record)
    width = lengths_in_words(fwhm(psf), sizes, MICROMETRE)
    print_table([("PSF", f"{width} wide (FWHM)"), ("Wrote", str(path))])
