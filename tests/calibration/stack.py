"""The models of a stack: its true widths, its modality, and what it gains with and without its haze."""

import numpy as np
from scipy import ndimage, special

from tests.calibration.fitting import calibrated, held_out, rows_of
from tests.calibration.plane import prepared
from tests.scenes import isnr
from unsmear import simulate
from unsmear.judge.plane import NINE_IN_TEN
from unsmear.judge.ranking import Judge
from unsmear.psf.lens_fit import Lens
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Microscope
from unsmear.restorers.optics.odds import LIKELY_GAIN
from unsmear.restorers.optics.signs import Signs
from unsmear.restorers.optics.stack import REAL_HAZE, USUAL_BLUR
from unsmear.restorers.photon import Photon
from unsmear.simulate.wide import Draw

CASES = [*range(2000, 2220), *(seed for seed in range(2220, 2420) if seed % 5 < 2)]
SHAPES = ((16, 64, 64), (24, 64, 64), (12, 72, 72), (20, 64, 64))
LENS = Lens(Microscope(1.3, 0.52, 1.515, 1.515, blur=USUAL_BLUR), (3.0, 6.0), REAL_HAZE)
# In dB. Worse losses are not told apart.
WORST = -4.0


def drawn(seed):
    """From the wide simulation, or for two seeds in five, a plain specimen under a lens that scatters."""
    shape, random = SHAPES[seed % 4], np.random.default_rng(seed)
    if seed % 5 > 1:
        return simulate.draw("fluorescence", seed, shape)
    modality = str(random.choice(["widefield", "confocal"], p=(0.7, 0.3)))
    lens, across = simulate.Lens.random(random, modality), 4 * 3 ** random.random()
    voxel = (lens.axial / random.uniform(2, 5.5), *[lens.lateral / across] * 2)
    side = 2 * int(random.integers(20, 37) if modality == "widefield" else 2 * across) + 1
    psf = lens.psf((27, side, side), voxel)
    psf += random.uniform(0, 0.3) * ndimage.gaussian_filter(psf, (1, across / 2, across / 2))
    camera = simulate.Camera((40 if modality == "widefield" else 8) * 50 ** random.random())
    kind, crowding = str(random.choice(simulate.SPECIMENS)), 0.7 * 4 ** random.random()
    options = {"pixel_size": voxel, "crowding": crowding}
    seen = simulate.observe(kind, shape, psf / psf.sum(), camera, seed, **options)
    return Draw(**vars(seen), kind="fluorescence", modality=modality)


def stack_rows(seed):
    seen = drawn(seed)
    sample, context = prepared(seen.image)
    if context.detector is None:
        return []
    deep, down, across = fwhm(seen.psf)
    true, gains = np.array([deep, (down * across) ** 0.5]), []
    # The gains are those of widths that are as narrow and as unsure as the fit's.
    errors = 0.9 * np.exp(0.12 * np.random.default_rng(seed).normal(size=2))
    lens = LENS.with_widths(np.maximum(errors * true, 1.25))
    for one, weight in ((lens.without_haze(), 0.075), (lens, 0.025)):
        solver = Photon(one.psf(sample.shape), weight, keep_total=one.is_hazy)
        restored = solver.apply(sample, solver.fit(sample, context), context)
        gains.append(isnr(seen.truth, seen.image, restored))
    signs = Signs.of(sample, Judge(sample, context, True), context)
    return [
        {
            "measured": signs.measures,
            "gains": gains,
            "widths": np.log(true / signs.widths) if seen.blurred else None,
            "widefield": seen.modality == "widefield" and seen.blurred,
        }
    ]


def main(rows=None):
    rows = rows or rows_of(stack_rows, CASES)
    taught = [row | {"wanted": row["widefield"]} for row in rows]
    odds = calibrated("stack_widefield", taught, ["widefield"], 3, 3.0, classes=True)[:, 0]
    right = (odds > 0) == [row["widefield"] for row in rows]
    print(f"Widefield stacks are told from others in {right.mean():.0%}")

    told = [row | {"measured": row["measured"] | {"widefield": row["widefield"]}} for row in rows]
    gains = np.maximum([row["gains"] for row in rows], WORST)
    taught = [row | {"wanted": one} for row, one in zip(told, gains, strict=True)]
    errors = calibrated("stack_gains", taught, ["compact", "hazy"], 8, 40.0) - gains
    print(f"Gains are foreseen to {errors.std():.1f} dB")
    taught = [row | {"wanted": row["gains"][1] > row["gains"][0]} for row in told]
    odds = calibrated("stack_haze", taught, ["pays"], 4, 2.5, classes=True)[:, 0]
    chosen = np.where(special.expit(odds) > LIKELY_GAIN, gains[:, 1], gains[:, 0])
    print(
        f"Mean gain: {chosen.mean():.2f} dB, and {gains.max(1).mean():.2f} with the better choice"
    )

    rows = [row for row in rows if row["widths"] is not None]
    taught = [row | {"wanted": row["widths"]} for row in rows]
    true = np.array([row["widths"] for row in rows])
    errors = np.abs(calibrated("stack_widths", taught, ["deep", "wide"], 5, 2.0) - true)
    logs = np.log(errors + 0.03)
    taught = [row | {"wanted": one} for row, one in zip(rows, logs, strict=True)]
    times = np.quantile(errors / np.exp(held_out(taught, ["deep", "wide"], 2, 150.0)), 0.9, axis=0)
    taught = [row | {"wanted": row["wanted"] + np.log(times / NINE_IN_TEN)} for row in taught]
    reach = NINE_IN_TEN * np.exp(calibrated("stack_spreads", taught, ["deep", "wide"], 2, 150.0))
    print(f"Widths within their range: {np.mean(errors < reach):.0%}, of ±{np.median(reach, 0)}")
