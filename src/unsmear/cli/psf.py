"""`unsmear psf`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.batch.extras import write_array
from unsmear.cli.restoring import parse_settings, parse_sizes
from unsmear.cli.terminal import print_table
from unsmear.core.errors import FileError, InputError, ParameterError
from unsmear.core.units import MICROMETRE
from unsmear.core.version import __version__
from unsmear.io import Image, open_image
from unsmear.io.views import in_usual_order
from unsmear.io.writing import writer_for
from unsmear.pipeline.optics import with_optics
from unsmear.psf.measure import fwhm
from unsmear.report.summary import lengths_in_words
from unsmear.restorers.bead_psf import POOR_FIT, BeadPsf, psf_from_beads
from unsmear.restorers.theory_psf import microscope_psf

Sizes = tuple[float, ...] | None


def write_psf(
    path: Path,
    shape: str | None,
    pixel_size: str | None,
    settings: list[str],
    overwrite: bool,
    beads: Path | None = None,
) -> None:
    sizes, optics, lengths = parse_sizes(pixel_size), parse_settings(settings), _lengths(shape)
    if writer_for(path).name == "Zarr":
        raise FileError(f"Cannot write {path}: only a restored image is written as Zarr.")
    if beads and path.exists() and beads.exists() and path.samefile(beads):
        raise FileError(f"{path} is the stack of beads; write the PSF to another file.")
    if path.exists() and not overwrite:
        raise FileError(f"{path} exists; pass --overwrite to replace it.")
    rows: list[tuple[str, str]] = []
    if beads:
        found, sizes = _of_beads(beads, sizes, dict(optics), lengths)
        psf, rows = found.psf, _findings(found, sizes)
    elif sizes:
        psf = microscope_psf(lengths or (63,) * (3 if len(sizes) == 3 else 2), sizes, **optics)
        sizes = (sizes * psf.ndim)[-psf.ndim :]
    else:
        raise ParameterError("Give a stack of beads, or --pixel-size for a theoretical PSF.")
    axes = "ZYX"[-psf.ndim :]
    image = Image(psf, axes, dict(zip(axes, sizes or (), strict=False)), MICROMETRE * bool(sizes))
    record = json.dumps({"version": __version__, "method": "psf", "parameters": optics})
    write_array(path, image, record)
    width = lengths_in_words(fwhm(psf), sizes, MICROMETRE)
    print_table([("PSF", f"{width} wide (FWHM)"), *rows, ("Wrote", str(path))])


def _lengths(shape: str | None) -> tuple[int, ...] | None:
    try:
        return tuple(int(n) for n in shape.split(",")) if shape else None
    except ValueError:
        raise ParameterError(
            f"--shape takes whole numbers, as in 31,63,63. Got {shape!r}."
        ) from None


def _of_beads(
    path: Path, voxel: Sizes, settings: dict[str, Any], shape: tuple[int, ...] | None
) -> tuple[BeadPsf, Sizes]:
    """What the beads show, and the voxel of its PSF."""
    image = in_usual_order(open_image(path))
    axes = "".join(a for a, n in zip(image.axes, image.shape, strict=True) if n > 1)
    if len(axes) != 3 or axes[0] in "CS" or axes[1:] != "YX":
        raise InputError(
            f"{path} has the axes {axes}; the beads must be one stack, of one channel."
        )
    if not voxel and image.unit == MICROMETRE and image.pixel_size.keys() >= set("ZYX"):
        voxel = tuple(image.pixel_size[axis] for axis in "ZYX")
    wanted = parse_sizes(str(settings.pop("to_pixel_size", "")))
    for sizes in (voxel, wanted, shape):
        if sizes and not (len(sizes) == 3 and all(0 < size < np.inf for size in sizes)):
            raise ParameterError(
                "With beads, a pixel size or a shape is three positive numbers: Z,Y,X."
            )
    settings = with_optics(image, "optics", settings)
    return psf_from_beads(image.read().squeeze(), voxel, settings, shape, wanted), wanted or voxel


def _findings(found: BeadPsf, sizes: Sizes) -> list[tuple[str, str]]:
    rows = [("Beads", str(len(found.beads))), *(("Note", note) for note in found.notes)]
    if found.theory:
        rows.append(("Theory", f"{lengths_in_words(found.theory, sizes, MICROMETRE)} wide"))
    if found.pupil and found.misfit > POOR_FIT:
        rows.append(("Pupil", "None fits. Check the NA, the pixel size and the modality."))
    elif found.pupil:
        largest = sorted(found.pupil.aberrations.items(), key=lambda term: -abs(term[1]))
        named = ", ".join(f"{name} {amount:+.2f}" for name, amount in largest)
        rows.append(("Pupil", f"explains the beads to within {found.misfit:.0%}"))
        rows.append(("Aberrations", f"{named} (radians RMS)"))
    for axis, (first, last) in found.widths_over_field.items():
        rows.append((f"Along {axis}", f"the width goes from {first:.0%} to {last:.0%} of the mean"))
    return rows
