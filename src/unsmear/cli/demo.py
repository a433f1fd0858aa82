"""`unsmear demo`."""

from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from unsmear import simulate
from unsmear.batch.files import FileJob
from unsmear.batch.outputs import Outputs
from unsmear.batch.request import Request
from unsmear.cli.restoring import restore_one
from unsmear.core.atomic import atomic_path
from unsmear.core.errors import FileError
from unsmear.core.units import MICROMETRE
from unsmear.io import open_image
from unsmear.measure.metrics import isnr
from unsmear.report.figures import before_and_after
from unsmear.report.views import Scale
from unsmear.restorers.theory_psf import microscope_psf

# Marks a folder whose files the demo may replace.
MARKER = ".unsmear-demo"
PIXEL = 0.065


def run_demo(folder: Path) -> None:
    source, figure = folder / "blurred.png", folder / "before-after.png"
    outputs = Outputs(folder / "restored.tif", folder / "report.html", folder / "psf.tif")
    for path in (source, figure, *outputs.paths):
        if path.exists() and not (folder / MARKER).exists():
            raise FileError(f"{path} exists and is not the demo's; choose another folder with -o.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()
    seen = _specimen()
    sharp, blurred = seen.truth, seen.image.astype(np.uint16)
    with atomic_path(source) as draft:
        Pillow.fromarray(blurred).save(draft, "PNG")
    outcome = restore_one(FileJob(source, outputs, Request(overwrite=True, pixel_size=(PIXEL,))))
    assert outcome is not None
    restored = open_image(outputs.image).read()
    drawn = before_and_after(blurred, restored, outcome.model.psf, Scale((PIXEL,) * 2, MICROMETRE))
    with atomic_path(figure) as draft:
        drawn.savefig(draft, format="png", dpi=100)
    print(f"\nThe result is {isnr(sharp, blurred, restored):.1f} dB nearer the sharp original.")
    print(f"See {figure}")


def _specimen() -> simulate.Observation:
    """Filaments and puncta under a widefield microscope, with 400 photons in the brightest pixel."""
    psf = microscope_psf((41, 41), PIXEL, na=1.3, emission=520)
    filaments, puncta = (simulate.specimen(kind, (360, 360), 4) for kind in ("filaments", "puncta"))
    return simulate.Camera(photons=400).record(filaments + 2 * puncta, psf)
