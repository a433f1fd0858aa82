"""What a PSF that varies gains over a constant one. Part of `make quality`."""

import unsmear
from tests import fluorescence, skies
from tests.benchmarks.common import publish, table
from tests.scenes import isnr

SEED = 23


def across_the_field(varying):
    image, places, fluxes = skies.varying_field(seed=SEED)
    if varying != "the input":
        image = unsmear.restore(image, varying=varying).image
    return [f"{share:.2f}" for share in skies.shares(image, places, fluxes)]


def with_depth(given):
    seen, field = fluorescence.aberrated(seed=SEED)
    told = {"optics": fluorescence.optics("widefield", 3), "nothing": {}, "field": {"psf": field}}
    settings = told[given] if given in told else {"psf": field.psfs[given]}
    return isnr(seen.truth, seen.image, unsmear.restore(seen.image, **settings).image)


def main(pool):
    runs = {"the input": "the input", "`auto` with `varying=False`": False, "`auto`": None}
    found = pool.map(across_the_field, runs.values())
    rows = [[name, *shares] for name, shares in zip(runs, found, strict=True)]
    header = ["Share of a star's light in 3 × 3 pixels", "Middle", "Corners"]
    publish("quality.md", "field", table(header, rows))
    optics, field, nothing, *constant = pool.map(
        with_depth, ["optics", "field", "nothing", 2, 4, 6]
    )
    rows = [
        ["the best of three constant PSFs from the true ones", max(constant)],
        ["nothing", nothing],
        ["the optics, but not the aberration", optics],
        ["the true `PsfField`", field],
    ]
    publish("quality.md", "depth", table(["`auto`, given", "ISNR, dB"], rows))
