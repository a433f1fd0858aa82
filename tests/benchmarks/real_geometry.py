"""Score stage scans, and the alignment of channels. Part of `make real`."""

import numpy as np
from scipy import ndimage

import unsmear
from tests import fluorescence, geometry, real
from tests.benchmarks.common import data_folder, publish, table
from tests.scenes import isnr
from unsmear.psf.prepare import cleaned_bead
from unsmear.psf.resample import resampled
from unsmear.simulate import SPECIMENS

SHIFT, MAGNIFICATION = np.array([0.7, -1.4, 2.3]), np.array([1, 1.005, 1.005])
# The lattice's bead was recorded in steps of 100 nm, and its scan's planes lie 157 nm apart.
BEAD_STEP = 0.1 / 0.1567


def scan_row(case):
    name, given = case
    if name == "lattice":
        image, psf = (
            real.read(data_folder() / f"stacks/lattice_{n}.tif") for n in ("skewed", "psf")
        )
        psf = resampled(cleaned_bead(psf, compact=True), (BEAD_STEP, 1, 1))
        stated, truth = geometry.LATTICE, None
    else:
        (image, psf, truth), stated = geometry.stage_scan(data_folder()), geometry.STAGE_SCAN
    result = unsmear.restore(image, psf=psf if given else None, keep_skew=True, **stated)
    widths = 1000 * np.multiply(result.report.psf_width, result.report.pixel_size)
    gain = "no truth" if truth is None else isnr(truth, image, result.image)
    return [gain, f"{widths[0]:.0f} × {widths[-1]:.0f}", result.report.verdict]


def displaced(image):
    shift, scale = SHIFT[-image.ndim :], MAGNIFICATION[-image.ndim :]
    middle = (np.array(image.shape) - 1) / 2
    return ndimage.affine_transform(
        image, 1 / scale, middle - (middle + shift) / scale, order=5, mode="mirror"
    )


def alignment_error(pair):
    """The second image is displaced by a known amount. The rim, which that mirrors, is cut off."""
    image = np.array([pair[0], displaced(pair[1])], np.float32)
    image = image[(slice(None), *[slice(2, -2), slice(4, -4), slice(4, -4)][-pair[0].ndim :])]
    axes, ndim = "C" + "ZYX"[4 - image.ndim :], image.ndim - 1
    model = unsmear.fit(image, geometry.AsItIs, axes=axes, align_channels=True)
    (found,) = model.channels[1].geometry["displacements"]
    return geometry.worst_error(found, image.shape[1:], SHIFT[-ndim:], MAGNIFICATION[-ndim:])


def pairs():
    frames = real.read(data_folder() / "frames/repeats.tif")
    yield "Two real exposures of one field", [(frames[:10].sum(0), frames[10:].sum(0))]
    for title, shape in (("planes", (192, 192)), ("stacks", (24, 96, 96))):
        yield (
            f"Simulated {title}: four specimens, widefield against confocal",
            [
                [
                    fluorescence.observed(kind, one, 500, shape).image
                    for one in ("widefield", "confocal")
                ]
                for kind in SPECIMENS
            ],
        )


def main(pool):
    cases = {
        "A simulated scan, blind": ("simulated", False),
        "The same, with its skewed PSF": ("simulated", True),
        "A real lattice light sheet, blind": ("lattice", False),
        "The same, with its upright bead": ("lattice", True),
    }
    rows = [[a, *b] for a, b in zip(cases, pool.map(scan_row, cases.values()), strict=True)]
    header = ["Given the angle", "ISNR, dB", "PSF along Z × across, nm", "Verdict"]
    publish("fluorescence.md", "stage-scans", table(header, rows))
    rows = [[title, f"{max(pool.map(alignment_error, some)):.2f}"] for title, some in pairs()]
    publish("fluorescence.md", "alignment", table(["Channels", "Largest error, voxels"], rows))
