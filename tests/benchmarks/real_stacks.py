"""Score stacks of simulated specimens under lenses that were measured from beads. Part of `make real`."""

import unsmear
from tests import fluorescence, real_lenses
from tests.benchmarks.common import data_folder, publish, table
from tests.scenes import isnr
from unsmear.simulate import SPECIMENS

DRY, OTHER = real_lenses.BEADS
ROWS = {
    "A real lens of NA 0.85, blind": (DRY, {}),
    "The same, given the optics": (DRY, real_lenses.OPTICS | {"pixel_size": real_lenses.VOXEL}),
    "The same, with its raw bead as the PSF": (DRY, {"psf": real_lenses.raw_bead}),
    "The same, with a PSF made from that bead": (DRY, {"reference": real_lenses.raw_bead}),
    "The same, given its true PSF": (DRY, {"psf": real_lenses.true_psf}),
    "Another real lens, blind": (OTHER, {}),
    "That one, with its raw bead as the PSF": (OTHER, {"psf": real_lenses.raw_bead}),
    "That one, with a PSF made from that bead": (OTHER, {"reference": real_lenses.raw_bead}),
    "That one, given its true PSF": (OTHER, {"psf": real_lenses.true_psf}),
    "A perfect lens, blind": (None, {}),
    "The same, given its optics": (None, fluorescence.optics("widefield", 3)),
}


def gain(case):
    lens, given, kind = case
    raw = given.get("psf") is real_lenses.raw_bead
    given = {key: one(data_folder(), lens) if callable(one) else one for key, one in given.items()}
    method = "beads" if "reference" in given else "auto"
    if lens:
        # A raw bead lies between voxels, and moves the result. The lens that it is scored on lies there too.
        seen = real_lenses.observed(data_folder(), lens, kind, exact=not raw)
    else:
        seen = fluorescence.observed(kind, "widefield", 500, (20, 64, 64))
    return isnr(seen.truth, seen.image, unsmear.restore(seen.image, method, **given).image)


def main(pool):
    rows = []
    for title, (lens, given) in ROWS.items():
        gains = list(pool.map(gain, [(lens, given, kind) for kind in SPECIMENS]))
        rows.append([title, *gains, sum(gains) / len(gains)])
    header = ["ISNR, dB", *map(str.capitalize, SPECIMENS), "Mean"]
    publish("fluorescence.md", "real-stacks", table(header, rows))
