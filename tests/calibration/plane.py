"""The models of a fluorescence plane: where its true width lies, its modality, and the solver's weight."""

import numpy as np
from scipy import interpolate, special

from tests.calibration.fitting import calibrated, held_out, rows_of
from tests.scenes import isnr
from unsmear import simulate
from unsmear.core.context import Context
from unsmear.judge.photons import Photons
from unsmear.judge.plane import NINE_IN_TEN, Plane
from unsmear.judge.ranking import Judge
from unsmear.measure.regions import busiest_part
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.stated import Stated
from unsmear.pipeline.survey import survey
from unsmear.psf.measure import PIXEL_WIDTH, fwhm
from unsmear.psf.plane import plane_psf
from unsmear.restorers.photon import STEPS, smooth_start

CASES = range(1000, 2200)
# The weights are tried on a part of the frame with this side, and two count as alike within this many dB.
WEIGHTS, SIDE, ALIKE = np.geomspace(0.015, 15, 6), 96, 0.1


def prepared(image):
    layout, stated = Layout.of(image.shape), Stated(kind="fluorescence")
    found = survey(image, layout, [Method.of("auto", {})], stated, Context())[0][0]
    return found.prepare(sampling.read(image, layout, found.plane, found.region))


def gains_by_weight(seen, sample, context, psf):
    part, photons = busiest_part(sample, SIDE**2), Photons.of(context, False)
    for weight in WEIGHTS:
        counts, ground = photons.problem(sample[part], psf, context.cut(part))
        smooth_start(counts, weight)
        counts.run(weight, STEPS, lambda _: None)
        restored = ground + photons.gain * counts.conserved_light()
        yield isnr(seen.truth[part], seen.image[part], restored)


def plane_rows(seed):
    rows, side = [], (128, 160, 192, 224)[seed % 4]
    for camera in range(4):
        seen = simulate.draw("fluorescence", seed, (side, side), camera)
        sample, context = prepared(seen.image)
        if context.detector is None:
            continue
        plane = Plane(sample, Judge(sample, context).falloff, context)
        # The width before a pixel gathers the light.
        true = max(np.prod(fwhm(seen.psf)) - PIXEL_WIDTH**2, 0.5) ** 0.5
        row = {"measured": plane.measures, "blurred": seen.blurred}
        if seen.blurred:
            row |= {"width": np.log(true / plane.width), "widefield": seen.modality == "widefield"}
        if seen.blurred and camera < 2:
            psf = plane_psf(0.85 * true, 0.3 * row["widefield"], (SIDE // 4,) * 2)
            row["gains"] = list(gains_by_weight(seen, sample, context, psf))
        rows.append(row)
    return rows


def wanting(rows, key):
    return [row | {"wanted": row[key]} for row in rows if key in row]


def widths(rows):
    errors = calibrated("width", rows, ["width"], 16, 4.0)[:, 0] - [row["width"] for row in rows]
    rows = [
        row | {"wanted": np.log(abs(error) + 0.03)} for row, error in zip(rows, errors, strict=True)
    ]
    times = np.quantile(abs(errors) / np.exp(held_out(rows, ["spread"], 4, 100.0)[:, 0]), 0.9)
    rows = [row | {"wanted": row["wanted"] + np.log(times / NINE_IN_TEN)} for row in rows]
    reach = NINE_IN_TEN * np.exp(calibrated("width_spread", rows, ["spread"], 4, 100.0)[:, 0])
    print(
        f"Widths within their range: {np.mean(abs(errors) < reach):.1%}, of ±{np.median(reach):.0%}"
    )


def weights(rows):
    rows = [row for row in rows if np.isfinite(row["gains"]).all()]
    logs = np.linspace(*np.log(WEIGHTS[[0, -1]]), 41)
    gains = interpolate.CubicSpline(np.log(WEIGHTS), [row["gains"] for row in rows], 1)(logs)
    best = special.softmax(gains / ALIKE, axis=1) @ logs
    rows = [row | {"wanted": one} for row, one in zip(rows, best, strict=True)]
    found = calibrated("weight", rows, ["weight"], 12, 20.0)[:, 0]
    lost = [one.max() - np.interp(at, logs, one) for one, at in zip(gains, found, strict=True)]
    print(f"The weight loses {np.mean(lost):.2f} dB against the best")


def main():
    rows = rows_of(plane_rows, CASES)
    for name in ("blurred", "widefield"):
        some = wanting(rows, name)
        found = calibrated(name, some, [name], 6, 12.0, classes=True)[:, 0] > 0
        print(f"{name} or not is told in {np.mean(found == [row[name] for row in some]):.0%}")
    widths(wanting(rows, "width"))
    weights(wanting(rows, "gains"))
