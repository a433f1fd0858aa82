"""`auto` on simulated and real skies, beside its peers. Part of `make quality`."""

from itertools import product

import numpy as np
from photutils.detection import DAOStarFinder
from scipy import ndimage, spatial
from skimage import restoration

import unsmear
from tests import scenes, skies
from tests.benchmarks.common import data_folder, publish, save_panels, table
from unsmear.io import open_image

KINDS = ("galaxy", "deep-field", "nebula")
# The method was developed on other seeds.
SEED = 23
REAL = ["HorseHead.fits", "gc_2mass_j.fits", "spitzer_example_image.fits", "gc_msx_e.fits"]
REAL += ["sep_image.fits", "m51.tif", "gc_bolocam_gps.fits"]


def scikit_image(sky):
    light = np.pad(sky.image, 20, "reflect")
    return restoration.richardson_lucy(light, sky.psf, 20, clip=False)[20:-20, 20:-20]


RUNS = {
    "the input": lambda sky: sky.image,
    "`auto`, given nothing": lambda sky: unsmear.restore(sky.image).image,
    "`auto`, given the PSF": lambda sky: unsmear.restore(sky.image, psf=sky.psf).image,
    "`richardson-lucy`, given the PSF": lambda sky: (
        unsmear.restore(sky.image, "richardson-lucy", psf=sky.psf).image
    ),
    "scikit-image, given the PSF": scikit_image,
}


def false_sources(sky, image, width):
    """Those that DAOFIND takes at five times the input's noise, with no star or galaxy's peak near."""
    found = DAOStarFinder(5 * skies.NOISE, max(width, 1.5))(image - sky.blurred.min())
    if found is None:
        return 0
    peaks = (sky.truth == ndimage.maximum_filter(sky.truth, 3)) & (sky.truth > skies.SKY + 20)
    real = spatial.KDTree(np.vstack([sky.places, np.argwhere(peaks)]))
    places = np.transpose([found[found.colnames[n]] for n in (2, 1)])
    return int(np.count_nonzero(real.query(places)[0] > 3))


def scored(case):
    run, kind = case
    sky = skies.observed(kind, seed=SEED)
    image = RUNS[run](sky)
    found = skies.photometry(sky, image)
    return found | {
        "gain": skies.extended_gain(sky, image),
        "false": false_sources(sky, image, 4 * found["width"]),
    }


def real_sky(name):
    image = open_image(data_folder() / "astronomy" / name)
    result = unsmear.restore(image)
    before, after = (np.nan_to_num(x.astype(float)) for x in (image.read(), result.image))
    stars = np.round(result.report.diagnostics["sources"]).astype(int)
    stars = stars[((stars > 5) & (stars < np.array(before.shape) - 6)).all(axis=1)]
    ratio = np.median([scenes.star_width(after, *s) / scenes.star_width(before, *s) for s in stars])
    flux = after.sum() / before.sum() - 1
    return [f"`{name}`", result.report.verdict, len(stars), f"{ratio:.2f}", f"{flux:+.2%}"]


def main(pool):
    found = iter(pool.map(scored, product(RUNS, KINDS)))
    gains, stars = [], []
    for run in RUNS:
        three = [next(found) for _ in KINDS]
        worst = {key: max((one[key] for one in three), key=abs) for key in three[0]}
        gains.append([run, *(one["gain"] for one in three), sum(one["false"] for one in three)])
        shares = [f"{worst[key]:.1%}" for key in ("bright flux", "faint bias", "frame")]
        stars.append([run, *shares, *(f"{worst[key]:.2f}" for key in ("shift", "width", "ring"))])
    publish("quality.md", "sky", table(["ISNR, dB", *KINDS, "False sources"], gains))
    header = [
        "The worst of the three",
        "Bright stars' flux, RMS",
        "Faint stars' bias",
        "Frame's flux",
    ]
    header += ["Largest shift, pixels", "Width, over the input's", "Deepest ring, over the noise"]
    publish("quality.md", "photometry", table(header, stars[1:]))
    header = [
        "File",
        "Verdict",
        "Stars measured",
        "Their width, over the input's",
        "Change in flux",
    ]
    publish("quality.md", "telescopes", table(header, list(pool.map(real_sky, REAL))))
    panels = []
    for kind in KINDS[::2]:
        sky = skies.observed(kind, seed=SEED)
        images = {run.replace("`", ""): RUNS[run](sky) for run in list(RUNS)[:2] + list(RUNS)[-1:]}
        panels.append({run: np.arcsinh((x - skies.SKY) / 60) for run, x in images.items()})
    save_panels("sky", panels)
