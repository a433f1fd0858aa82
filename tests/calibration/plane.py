"""The models of a fluorescence plane: where its true width lies, its modality, and what restores it best."""

from dataclasses import replace
from functools import cache, partial

import autograd.numpy as anp
import numpy as np
from autograd.scipy.special import logsumexp
from scipy import interpolate, special

from tests.calibration.descent import Descent, surprise
from tests.calibration.fitting import Regression, calibrated, held_out, rows_of
from tests.scenes import isnr
from unsmear import simulate
from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.plane import CANDIDATES, NINE_IN_TEN, Plane
from unsmear.judge.ranking import Judge
from unsmear.measure.regions import busiest_part
from unsmear.numerics.counts import LONGEST_STRETCH
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import survey
from unsmear.psf.measure import PIXEL_WIDTH, fwhm
from unsmear.psf.plane import plane_psf, with_halo
from unsmear.restorers.photon import STEPS, smooth_start

# Few draws have a blur that is many pixels wide, so some are enlarged, if they have no other fault.
CASES, ENLARGED = range(1000, 4400), range(2500, 2850)
# The solver runs on a part of the frame with this side, and two weights count as alike within this many dB.
WEIGHTS, SIDE, ALIKE = np.geomspace(0.015, 50, 6), 88, 0.1
DEEP = (32, 32)
# A loss counts as much as this many gains of its size. A PSF that is so many dB behind is no worse for more.
AVERSION, HOPELESS = 12.0, 25.0
# A widefield plane counts as this many others, since users bring more of them than the simulation holds.
WIDEFIELD = 2.0
# The prices of certainty, and of odds that stray from the PSFs' worth.
CERTAINTY, ANCHOR = 0.1, 0.005
# A gain of this many dB might as well have been a loss.
BARELY = 0.4


def prepared(image):
    layout, stated = Layout.of(image.shape), Stated(kind="fluorescence")
    found = survey(image, layout, [Method.of("auto", {})], stated, Context())[0][0]
    return found.prepare(sampling.read(image, layout, found.plane, found.region))


def gain_with(seen, sample, context, width, halo, weight):
    part, photons = busiest_part(sample, SIDE**2), Photons.of(context, False)
    psf = with_halo(core(round(50 * np.log(width))), width, halo) if width else np.ones((1, 1))
    counts, ground = photons.problem(sample[part], psf, context.cut(part))
    smooth_start(counts, weight)
    counts.run(weight, STEPS, lambda _: None, LONGEST_STRETCH)
    restored = ground + photons.gain * counts.conserved_light()
    return isnr(seen.truth[part], seen.image[part], restored)


@cache
def core(step):
    return plane_psf(np.exp(step / 50), 0, (SIDE // 4,) * 2)


def solved(gain, row, true, width):
    """The gains by weight, with nearly the true PSF; and by PSF, with the best weight."""
    gains = [gain(0.85 * true, 0.3 if row.get("widefield") else 0.04, weight) for weight in WEIGHTS]
    if not np.isfinite(gains).all():
        return {}
    weight = np.exp(best_weights([gains])[0])
    return {"by weight": gains, "by PSF": [gain(t * width, halo, weight) for t, halo in CANDIDATES]}


def plane_rows(seed):
    rows, side = [], (128, 160, 192, 224)[seed % 4]
    for camera in range(3):
        seen = simulate.draw("fluorescence", seed, (side, side), camera)
        if seed in ENLARGED:
            if seen.fault:
                continue
            seen = replace(seen, **vars(simulate.spoil(seen, "enlarged", seed + camera)))
        sample, context = prepared(seen.image)
        if context.detector is None:
            continue
        plane = Plane(sample, Judge(sample, context).falloff, context)
        # The width before a pixel gathers the light.
        true = max(np.prod(fwhm(seen.psf)) - PIXEL_WIDTH**2, 0.5) ** 0.5
        row = {"measured": plane.measures}
        if seen.blurred:
            row |= {"width": np.log(true / plane.width), "widefield": seen.modality == "widefield"}
        if camera < 2 or seed in ENLARGED:
            row |= solved(partial(gain_with, seen, sample, context), row, true, plane.width)
        rows.append(row)
    return rows


def wanting(rows, key):
    return [row | {"wanted": row[key]} for row in rows if key in row]


def widths(rows):
    errors = calibrated("width", rows, ["width"], Regression(DEEP, 8.0))[:, 0] - [
        row["width"] for row in rows
    ]
    rows = [
        row | {"wanted": np.log(abs(error) + 0.03)} for row, error in zip(rows, errors, strict=True)
    ]
    times = np.quantile(
        abs(errors) / np.exp(held_out(rows, ["spread"], Regression(4, 100.0))[:, 0]), 0.9
    )
    rows = [row | {"wanted": row["wanted"] + np.log(times / NINE_IN_TEN)} for row in rows]
    reach = NINE_IN_TEN * np.exp(
        calibrated("width_spread", rows, ["spread"], Regression(4, 100.0))[:, 0]
    )
    print(
        f"Widths within their range: {np.mean(abs(errors) < reach):.1%}, of ±{np.median(reach):.0%}"
    )


def best_weights(gains):
    """Their logs, from each row's gains at `WEIGHTS`. The solver smooths no further beyond the last."""
    logs = np.linspace(*np.log([WEIGHTS[0], 5 * WEIGHTS[-1]]), 49)
    gains = interpolate.CubicSpline(np.log(WEIGHTS), gains, 1)(logs.clip(max=np.log(WEIGHTS[-1])))
    return special.softmax(gains / ALIKE, axis=1) @ logs


def weights(rows):
    gains = [row["by weight"] for row in rows]
    rows = [row | {"wanted": one} for row, one in zip(rows, best_weights(gains), strict=True)]
    found = zip(
        gains,
        calibrated("weight", rows, ["weight"], Regression(DEEP, 18.0), members=8)[:, 0],
        strict=True,
    )
    curves = [(interpolate.CubicSpline(np.log(WEIGHTS), one), at) for one, at in found]
    lost = [curve(row["wanted"]) - curve(at) for row, (curve, at) in zip(rows, curves, strict=True)]
    print(f"The weight loses {np.median(lost):.2f} dB against the best")


def regret(odds, wanted):
    """Minus what is to be expected if each PSF is taken with these log odds.

    A small price on certainty keeps the PSFs that do nearly as well in the blend.
    """
    logs = odds - logsumexp(odds, axis=-1, keepdims=True)
    worth, weight = wanted[..., :-1], wanted[..., -1:]
    expected = anp.sum(anp.exp(logs) * (weight * worth - CERTAINTY * logs), axis=-1)
    return ANCHOR * anp.mean((odds - worth) ** 2, axis=-1) - expected


def psfs(rows):
    gains = np.array([row["by PSF"] for row in rows])
    worth = np.minimum(gains, AVERSION * gains)
    worth = np.maximum(worth - worth.max(axis=1, keepdims=True), -HOPELESS)
    worth -= worth.mean(axis=1, keepdims=True)
    weights = [WIDEFIELD if row.get("widefield") else 1 for row in rows]
    rows = [row | {"wanted": one} for row, one in zip(rows, np.c_[worth, weights], strict=True)]
    names = [f"{times} {halo}" for times, halo in CANDIDATES]
    chosen = calibrated("plane_choice", rows, names, Descent(regret, 0.4), members=3).argmax(axis=1)
    losing = special.expit(-gains / BARELY)
    rows = [row | {"wanted": one} for row, one in zip(rows, losing, strict=True)]
    calibrated("plane_losses", rows, names, Descent(surprise, 0.2), members=2)
    found = gains[np.arange(len(rows)), chosen]
    behind, losses = np.mean(gains.max(axis=1) - found), np.mean(found < 0)
    print(f"The PSF is {behind:.2f} dB behind the best, and {losses:.1%} of planes lose")


def main():
    rows = rows_of(plane_rows, CASES)
    some = wanting(rows, "widefield")
    found = (
        calibrated("widefield", some, ["widefield"], Regression(6, 12.0, classes=True))[:, 0] > 0
    )
    print(f"Widefield or not is told in {np.mean(found == [row['wanted'] for row in some]):.0%}")
    widths(wanting(rows, "width"))
    weights(wanting(rows, "by PSF"))
    psfs(wanting(rows, "by PSF"))
