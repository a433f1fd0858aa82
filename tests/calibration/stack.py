"""The models of a stack: its true widths, its modality, and what it gains with and without its haze."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage, special

from tests.calibration.fitting import Regression, calibrated, held_out, rows_of
from tests.calibration.plane import prepared
from tests.scenes import isnr
from unsmear import simulate
from unsmear.judge.plane import NINE_IN_TEN
from unsmear.judge.ranking import Judge
from unsmear.psf.lens_fit import Lens
from unsmear.psf.measure import fwhm
from unsmear.psf.microscope import Microscope
from unsmear.restorers.optics.odds import FURTHEST, LIKELY_GAIN, Widths, best_reach
from unsmear.restorers.optics.signs import Signs, trial
from unsmear.restorers.optics.stack import CAUTION, SHARP
from unsmear.restorers.photon import Photon
from unsmear.simulate.wide import Draw

# All of these are measured, and the first so many are restored too.
CASES, RESTORED = range(2000, 2560), 440
SHAPES = ((16, 64, 64), (24, 64, 64), (12, 72, 72), (20, 64, 64))
# In dB. Worse losses are not told apart.
WORST = -4.0
# Lenses that were measured from beads have more haze than the simulated ones. So the furthest reach is
# credited with this many dB, and the shortest charged with as many.
REAL_LEAN = 0.65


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
    signs = Signs.of(sample, Judge(sample, context, True), context)
    deep, down, across = fwhm(seen.psf)
    return [
        {
            "seed": seed,
            "measured": signs.measures,
            "spectrum": signs.widths,
            "widths": np.log([deep, (down * across) ** 0.5] / signs.widths),
            "blurred": seen.blurred,
            "widefield": seen.modality == "widefield" and seen.blurred,
        }
    ]


def stack_gains(case):
    """At the widths that the fit would take: without the haze, and with it at three reaches."""
    seed, widefield, *widths = case
    seen = drawn(seed)
    sample, context = prepared(seen.image)
    compact, hazy = (
        Lens(Microscope(1.3, 0.52, 1.515, 1.515, modality), (3.0, 6.0)).usual(np.array(widths))
        for modality in ("confocal", "widefield")
    )

    @cache
    def gain(lens, weight):
        solver = Photon(lens.psf(sample.shape), weight)
        restored = solver.apply(sample, solver.fit(sample, context), context)
        return isnr(seen.truth, seen.image, restored)

    reaches = [gain(replace(hazy, haze=FURTHEST ** (n * widefield)), 0.016) for n in (-1, 0, 1)]
    return [
        {"compact": gain(compact, 0.05), "reaches": reaches, "tried": trial(sample, hazy, context)}
    ]


def widths(rows):
    taught = [row | {"wanted": row["widths"]} for row in rows]
    foreseen = calibrated("stack_widths", taught, ["deep", "wide"], Regression(8, 5.0))
    errors = np.abs(foreseen - [row["widths"] for row in rows])
    logs = np.log(errors + 0.03)
    taught = [row | {"wanted": one} for row, one in zip(rows, logs, strict=True)]
    times = np.quantile(
        errors / np.exp(held_out(taught, ["deep", "wide"], Regression(2, 150.0))), 0.9, axis=0
    )
    taught = [row | {"wanted": row["wanted"] + np.log(times / NINE_IN_TEN)} for row in taught]
    reach = NINE_IN_TEN * np.exp(
        calibrated("stack_spreads", taught, ["deep", "wide"], Regression(2, 150.0))
    )
    print(f"Widths within their range: {np.mean(errors < reach):.0%}, of ±{np.median(reach, 0)}")


def reach(rows):
    """Each row's gain with its haze, at the reach that the model takes."""
    gains = np.array([row["reaches"] for row in rows])
    paying = [
        n for n, row in enumerate(rows) if row["widefield"] and max(gains[n]) > row["compact"]
    ]
    ends = np.maximum(gains[:, ::2] - gains[:, 1:2], WORST)
    taught = [rows[n] | {"measured": rows[n]["tried"], "wanted": ends[n]} for n in paying]
    lean = np.array([-REAL_LEAN, REAL_LEAN])
    foreseen = calibrated(
        "stack_reach", taught, ["shorter", "further"], Regression(4, 12.0), offset=lean
    )
    chosen = gains[:, 1].copy()
    for n, one in zip(paying, foreseen, strict=True):
        chosen[n] = np.interp(best_reach(*one), (-1, 0, 1), gains[n])
    print(f"The haze's reach gains {np.mean((chosen - gains[:, 1])[paying]):.2f} dB over the usual")
    return chosen


def choices(rows):
    taught = [row | {"wanted": row["compact"] < -1} for row in rows]
    odds = calibrated("stack_sharp", taught, ["sharp"], Regression(3, 2.0, classes=True))[:, 0]
    left, losing = special.expit(odds) > SHARP, np.array([row["wanted"] for row in taught])
    print(f"Left as sharp: {sum(left & losing)} of {sum(losing)}, and {sum(left & ~losing)} others")
    gains = np.maximum(np.transpose([[row["compact"] for row in rows], reach(rows)]), WORST)
    told = [row | {"measured": row["measured"] | {"widefield": row["widefield"]}} for row in rows]
    taught = [row | {"wanted": one} for row, one in zip(told, gains, strict=True)]
    errors = calibrated("stack_gains", taught, ["compact", "hazy"], Regression(8, 40.0)) - gains
    print(f"Gains are foreseen to {errors.std():.1f} dB")
    taught = [row | {"wanted": one[1] > one[0]} for row, one in zip(told, gains, strict=True)]
    odds = calibrated("stack_haze", taught, ["pays"], Regression(4, 2.5, classes=True))[:, 0]
    chosen = np.where(special.expit(odds) > LIKELY_GAIN, gains[:, 1], gains[:, 0]) * ~left
    print(f"Mean gain: {chosen.mean():.2f} dB, with {sum(chosen < 0)} losses in {len(rows)}")


def main():
    rows = rows_of(stack_rows, CASES)
    taught = [row | {"wanted": row["widefield"]} for row in rows]
    odds = calibrated("stack_widefield", taught, ["widefield"], Regression(3, 3.0, classes=True))[
        :, 0
    ]
    right = (odds > 0) == [row["widefield"] for row in rows]
    print(f"Widefield stacks are told from others in {right.mean():.0%}")

    widths([row for row in rows if row["blurred"]])
    rows = rows[:RESTORED]
    taken = (Widths.of(Signs(row["spectrum"], 0.0, row["measured"])).at(-CAUTION) for row in rows)
    cases = [
        (row["seed"], row["widefield"], *one.round(2)) for row, one in zip(rows, taken, strict=True)
    ]
    choices([one | row for row, one in zip(rows, rows_of(stack_gains, cases), strict=True)])
