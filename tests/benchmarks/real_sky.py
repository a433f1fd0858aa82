"""`auto` on real and awkward frames of planets and of the deep sky. Part of `make real`."""

from itertools import product

import numpy as np
from skimage import data as pictures

import unsmear
from tests import planets, real, scenes, skies
from tests.benchmarks.common import data_folder, publish, table
from unsmear.io import open_image


def opened(name):
    return open_image(data_folder() / name)


def pixels(name):
    return opened(name).read().astype(float)


def planet():
    image, truth = (pixels(f"nuisances/planet{ending}.tif") for ending in ("", "_truth"))
    result = unsmear.restore(image)
    return "`planet.tif`, simulated: ISNR, dB", scenes.isnr(truth, image, result.image), result


def saturn():
    image = opened("planets/saturn.fits")
    known = unsmear.restore(image, psf=pixels("planets/saturn_psf.fits")).image
    result = unsmear.restore(image)
    gain = scenes.isnr(known, image.read(), result.image)
    return "Hubble's Saturn: how much nearer its result with the PSF, dB", gain, result


def jupiter():
    result = unsmear.restore(opened("planets/jupiter.tif"))
    before, after = map(planets.colour_shift, (pixels("planets/jupiter.tif"), result.image))
    return f"A webcam's Jupiter: pixels between its colours, from {before:.1f}", after, result


def ground(known):
    psf = {"psf": pixels("ground/ground_psf.fits")} if known else {}
    image = opened("ground/ground.fits")
    result = unsmear.restore(image, **psf)
    truth = pixels("ground/ground_truth.tif")
    gain = real.correlation_gain(truth, image.read()[2], result.image[2], 6)
    given = "with its PSFs" if known else "blind"
    return f"A Subaru cut-out, {given}: gain against Hubble's image, dB", gain, result


def lines(name):
    image, listed = opened(f"nuisances/{name}.fits"), "satellite_trail_and_spikes_true_stars.csv"
    places = np.loadtxt(data_folder() / "nuisances" / listed, delimiter=",", skiprows=1)
    result = unsmear.restore(image)
    false = skies.false_stars(unsmear.star_table(image, result.model), places[:, ::-1])
    return f"`{name}.fits`, simulated: false stars", false, result


def crowd():
    image = skies.crowded(pixels("astronomy/gc_2mass_j.fits"))
    result = unsmear.restore(image, kind="deep-sky")
    ratio = skies.narrowing(image, result.image, scenes.unsaturated_stars(image))
    return "Three 2MASS fields in one: the stars' width, over the input's", f"{ratio:.2f}", result


def plate():
    scan, faint = skies.plate()
    result = unsmear.restore(scan)
    ratio = skies.narrowing(scan, result.image, faint)
    return "A plate, simulated: the faint stars' width, over the input's", f"{ratio:.2f}", result


def cluster():
    scan, faint = skies.cluster_plate(pixels("astronomy/HorseHead.fits"))
    result = unsmear.restore(scan, kind="deep-sky")
    ratio, sky = skies.narrowing(scan, result.image, faint), skies.sky_roughness(scan, result.image)
    name = "Nine parts of a real plate in one: the same, and the sky's roughness over the input's"
    return name, f"{ratio:.2f}, {sky:.2f}", result


PLANETS = [(planet,), (saturn,), (jupiter,)]
DEEP = [
    (ground, False),
    (ground, True),
    (lines, "satellite_trail"),
    (lines, "diffraction_spikes"),
    (crowd,),
    (plate,),
    (cluster,),
]
SURFACES = {
    "The Moon": lambda: planets.halved(pictures.moon()),
    "The Sun": lambda: pixels("planets/sun_sharp.tif")[:256, :256],
    "The Sun, binned by 2": lambda: planets.halved(pixels("planets/sun_sharp.tif")),
}


def row(case):
    name, figure, result = case[0](*case[1:])
    return [name, figure, result.report.verdict]


def surface(case):
    scene, psf = SURFACES[case[0]](), planets.SEEINGS[case[1]]
    image = planets.surface(scene, psf)
    results = (unsmear.restore(image, kind="planet", **more).image for more in ({}, {"psf": psf}))
    return " / ".join(f"{scenes.isnr(scene, image, result):.1f}" for result in results)


def main(pool):
    header = ["Case", "Figure", "Verdict"]
    publish("planets.md", "planets", table(header, list(pool.map(row, PLANETS))))
    found = iter(pool.map(surface, product(SURFACES, planets.SEEINGS)))
    rows = [[name, *(next(found) for _ in planets.SEEINGS)] for name in SURFACES]
    publish(
        "planets.md",
        "surfaces",
        table(["ISNR in dB, blind / with the PSF", *planets.SEEINGS], rows),
    )
    publish("sky.md", "frames", table(header, list(pool.map(row, DEEP))))
