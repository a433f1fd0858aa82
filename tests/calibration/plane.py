"""The models of a fluorescence plane: what each width would gain, the modality, and where the true width lies."""

import numpy as np

from tests.calibration.fitting import calibrated, held_out, rows_of
from tests.scenes import isnr
from unsmear import simulate
from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.ranking import Judge
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import survey
from unsmear.psf.measure import PIXEL_WIDTH, fwhm
from unsmear.restorers.optics.plane import NINE_IN_TEN, WIDTHS, Trials, plane_psf
from unsmear.restorers.photon import STEPS

CASES = range(1000, 1650)
# The widths are scored on the middle of the frame.
SIDE = 112
# A loss counts this many times as much as a gain, down to the worst that is told apart.
AVERSION, WORST = 1.5, -5.0


def prepared(image):
    layout, stated = Layout.of(image.shape), Stated(kind="fluorescence")
    found = survey(image, layout, [Method.of("auto", {})], stated, Context())[0][0]
    return found.prepare(sampling.read(image, layout, found.plane, found.region))


def plane_rows(seed):
    rows, side = [], (128, 160, 192, 224)[seed % 4]
    for camera in range(2):
        seen = simulate.draw("fluorescence", seed, (side, side), camera)
        sample, context = prepared(seen.image)
        if context.detector is None:
            continue
        trials = Trials.on(sample, Judge(sample, context), context)
        part, photons = (
            (slice((side - SIDE) // 2, (side + SIDE) // 2),) * 2,
            Photons.of(context, False),
        )
        gains = []
        for times in WIDTHS:
            psf = plane_psf(times * trials.width, None, (SIDE // 3,) * 2)
            counts, ground = photons.problem(sample[part], psf, context.cut(part))
            counts.run(trials.weight, STEPS, lambda _: None)
            restored = ground + photons.gain * counts.conserved_light()
            gains.append(isnr(seen.truth[part], seen.image[part], restored))
        # The width before a pixel gathers the light.
        true = max(np.prod(fwhm(seen.psf)) - PIXEL_WIDTH**2, 0.5) ** 0.5
        width = np.log(true / trials.width) if seen.blurred else None
        rows.append(
            {
                "measured": trials.measures,
                "gains": gains,
                "width": width,
                "widefield": seen.modality == "widefield",
            }
        )
    return rows


def main():
    rows = rows_of(plane_rows, CASES)
    gains = np.nan_to_num([row["gains"] for row in rows], neginf=WORST, posinf=0)
    worth = np.maximum(np.where(gains < 0, AVERSION * gains, gains), WORST)
    mean = worth.mean(axis=1, keepdims=True)
    wanted = [
        row | {"wanted": one}
        for row, one in zip(rows, np.hstack([worth - mean, mean]), strict=True)
    ]
    found = calibrated("plane", wanted, [*map(str, WIDTHS), "mean"], 12, 15.0)
    chosen = gains[np.arange(len(rows)), found[:, :-1].argmax(axis=1)]
    print(
        f"Mean gain: {chosen.mean():.2f} dB; {gains.mean(axis=0).max():.2f} with one width for all,"
    )
    print(
        f"and {gains.max(axis=1).mean():.2f} with the best for each. Losses: {np.mean(chosen < 0):.1%}"
    )

    rows = [row | {"wanted": row["widefield"]} for row in rows]
    found = calibrated("widefield", rows, ["widefield"], 0, 10.0, classes=True)[:, 0] > 0
    print(f"Widefield is told from scanning in {np.mean(found == [r['wanted'] for r in rows]):.0%}")

    rows = [row | {"wanted": row["width"]} for row in rows if row["width"] is not None]
    errors = calibrated("width", rows, ["width"], 8, 5.0)[:, 0] - [row["width"] for row in rows]
    rows = [
        row | {"wanted": np.log(abs(error) + 0.03)} for row, error in zip(rows, errors, strict=True)
    ]
    times = np.quantile(abs(errors) / np.exp(held_out(rows, ["spread"], 0, 100.0)[:, 0]), 0.9)
    rows = [row | {"wanted": row["wanted"] + np.log(times / NINE_IN_TEN)} for row in rows]
    reach = NINE_IN_TEN * np.exp(calibrated("width_spread", rows, ["spread"], 0, 100.0)[:, 0])
    print(
        f"Widths within their range: {np.mean(abs(errors) < reach):.1%}, of ±{np.median(reach):.0%}"
    )
