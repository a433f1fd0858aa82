"""The model of how much of an image's power is noise, where that noise is not white."""

import numpy as np

from tests.calibration.fitting import Regression, calibrated, rows_of
from unsmear import simulate
from unsmear.measure.colour import Bands, ring_powers
from unsmear.measure.detector import white_detector
from unsmear.measure.noise_spectrum import SHARED, signs, upper_bound
from unsmear.simulate.wide import random_camera, unrecorded

CASES = range(900)
KINDS = ("fluorescence",) * 8 + ("deep-sky", "planet")
# Filters and colour cameras vary most, so they are drawn twice.
FAULTS = ("demosaiced", "shifted", "rotated", "enlarged")
FAULTS += ("filtered", "reconstructed", "colour camera") * 2


def noise_rows(seed):
    lit = unrecorded(KINDS[seed % len(KINDS)], seed, ((96, 144, 256)[seed % 3],) * 2)
    random, rows = np.random.default_rng(seed), []
    for number, fault in enumerate(FAULTS):
        camera = random_camera(10 ** random.uniform(-0.3, 4), random, random.random() < 0.25)
        # The difference of two recordings is noise alone.
        image, again = (
            simulate.spoil(camera.count(lit.truth, lit.image, lit.psf, noise), fault, 10 * seed + number).image
            for noise in random.integers(2**31, size=2)
        )  # fmt: skip
        if bands := Bands.of(image, white_detector(image)):
            noise = ring_powers((image - again) / 2**0.5)[0]
            noise = np.median(noise / bands.white.variance(ring_powers(image)[1])[:, None], axis=0)
            shares = np.clip(noise / upper_bound(bands), 0.007, 1.6)[:SHARED]
            rows.append({"measured": signs(image, bands), "wanted": np.log(shares)})
    return rows


def main():
    rows, rings = rows_of(noise_rows, CASES), [f"ring {n + 1}" for n in range(SHARED)]
    errors = calibrated("noise", rows, rings, Regression(24, 15.0)) - [
        row["wanted"] for row in rows
    ]
    print("The noise's power is off by these factors:", np.exp(np.median(abs(errors), axis=0)))
