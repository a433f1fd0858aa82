"""`auto` on simulated fluorescence, beside its peers. Part of `make quality`."""

from itertools import product

import numpy as np
from skimage import restoration

import unsmear
from tests import fluorescence
from tests.benchmarks.common import data_folder, publish, save_panels, table
from tests.scenes import isnr
from unsmear import simulate
from unsmear.io import open_image

FRAMES = {"Planes": (192, 192), "Stacks": (24, 80, 80)}
OFFSET = simulate.Camera().offset


def scikit_image(seen):
    """At the number of iterations that the truth prefers, on a frame that is mirrored outwards."""
    pads = [(n // 4, n // 4) for n in seen.psf.shape]
    inner = tuple(slice(a, -b) for a, b in pads)
    light = np.pad(np.maximum(seen.image - OFFSET, 0), pads, "reflect").astype(np.float32)
    tries = (
        restoration.richardson_lucy(light, seen.psf.astype(np.float32), steps, clip=False)
        for steps in (3, 10, 30)
    )
    return max((x[inner] + OFFSET for x in tries), key=lambda x: isnr(seen.truth, seen.image, x))


RUNS = {
    "`auto`, given the PSF": lambda seen, _: unsmear.restore(seen.image, psf=seen.psf).image,
    "`auto`, given the optics and pixel size": lambda seen, modality: (
        unsmear.restore(seen.image, **fluorescence.optics(modality, seen.image.ndim)).image
    ),
    "`auto`, given nothing": lambda seen, _: unsmear.restore(seen.image).image,
    "`richardson-lucy`, given the PSF": lambda seen, _: (
        unsmear.restore(seen.image, "richardson-lucy", psf=seen.psf).image
    ),
    "scikit-image, given the PSF": lambda seen, _: scikit_image(seen),
}


def gain(case):
    run, frame, kind, (modality, photons), seed = case
    seen = fluorescence.observed(kind, modality, photons, frame, seed)
    return isnr(seen.truth, seen.image, RUNS[run](seen, modality))


def specimens(pool, seed=60):
    rows = []
    for run in RUNS:
        rows.append([run])
        for frame in FRAMES.values():
            cases = product([run], [frame], simulate.SPECIMENS, fluorescence.LIGHTS, [seed])
            gains = list(pool.map(gain, cases))
            rows[-1] += [np.mean(gains), min(gains)]
    header = [f"{name}, {figure}" for name in FRAMES for figure in ("mean", "worst")]
    publish("quality.md", "specimens", table(["ISNR, dB", *header], rows))
    panels = []
    for kind, light in (("filaments", 0), ("membranes", 1), ("puncta", 2)):
        seen = fluorescence.observed(kind, *fluorescence.LIGHTS[light], seed=seed)
        top, restored = np.quantile(seen.truth, 0.997), unsmear.restore(seen.image).image
        title = "{}, {} photons".format(*fluorescence.LIGHTS[light])
        panels.append(
            {kind: np.minimum(seen.truth, top), title: seen.image, "auto, given nothing": restored}
        )
    save_panels("specimens", panels)


def real_image(path):
    report = unsmear.restore(open_image(path)).report
    return path.stem, report.verdict, report.warnings[0] if report.warnings else ""


def real_images(pool):
    folder = data_folder()
    found = list(pool.map(real_image, sorted((folder / "fluorescence").iterdir())))
    others = [[f"`{name}`", *said] for name, *said in found if said[0] != "restored"]
    truth, stack, psf = (
        open_image(folder / f"microscopy/bars_{n}.tif").read() for n in ("actual", "data", "kernel")
    )
    images = stack, unsmear.restore(stack).image, unsmear.restore(stack, psf=psf).image
    before, blind, told = (np.corrcoef(truth.ravel(), x.ravel())[0, 1] for x in images)
    text = (
        f"With nothing typed, {len(found) - len(others)} of {len(found)} real files come back "
        f"`restored`. These are the others.\n\n{table(['File', 'Verdict', 'Reason given'], others)}\n\n"
        f"The widefield stack of bars has a correlation of {before:.2f} with its truth. `auto` raises "
        f"that to {blind:.2f} given nothing, and to {told:.2f} given the PSF."
    )
    publish("quality.md", "microscopes", text)
