"""The verdict's model, and the range of widths for each way of finding a PSF.

Each image is restored blind, with its PSF, with a wrong one, and by one of the other solvers.
"""

import numpy as np
from scipy import ndimage

import unsmear
from tests.benchmarks.common import publish, table
from tests.calibration import stack
from tests.calibration.descent import Descent, surprise
from tests.calibration.fitting import MEMBERS, calibrated, rows_of, write
from tests.scenes import isnr
from unsmear import simulate
from unsmear.judge import checks, verdict
from unsmear.judge.widths import estimator_of
from unsmear.psf import shapes
from unsmear.psf.measure import fwhm
from unsmear.psf.resample import resampled
from unsmear.simulate.drawing import deposit
from unsmear.simulate.wide import Draw

SCENES = {"fluorescence": 840, "photograph": 300, "deep-sky": 160, "planet": 60}
SCENES |= {"stack": 270, "beads": 30}
CASES = [(kind, 5000 + seed) for kind, count in SCENES.items() for seed in range(count)]
# Each group's bar lets this share of its blind gains above 1 dB pass. Other checks stop a tenth of those
# with stars, and a few of the others.
EARNED = {"stars": 0.98, "only denoised": 0.92, "others": 0.955}
WEIGHED = (verdict._TOO_WIDE, verdict._MISSES, verdict._NOISY, verdict._UNSURE)
WAYS = ("blind", "right PSF", "wrong PSF", "other solvers")


def wrong_psf(psf, random):
    if psf.size == 1 or (psf.ndim == 2 and random.random() < 0.15):
        disk = shapes.disk(random.uniform(0.7, 1.2) * max(fwhm(psf)[-1], 2))
        return disk if psf.ndim == 2 else np.array([disk / 4, disk / 2, disk / 4])
    times = random.uniform(0.5, 0.8) if random.random() < 0.15 else random.uniform(1.3, 2.4)
    return resampled(psf, [times] * psf.ndim, tuple(min(n + 6, 41) | 1 for n in psf.shape))


def bead_slide(seed):
    """A stack of a few bright beads on a clean slide, such as users record to measure a PSF."""
    random = np.random.default_rng(seed)
    lens, across = simulate.Lens.random(random), 4 * 3 ** random.random()
    voxel = (lens.axial / random.uniform(2, 5), *[lens.lateral / across] * 2)
    psf, shape = lens.psf((17, 41, 41), voxel), np.array([24, 80, 80])
    places = np.array(psf.shape) // 2 + shape * random.uniform(0.2, 0.8, (random.integers(2, 9), 3))
    fluxes = random.lognormal(0, 0.3, len(places))
    beads = deposit((shape + psf.shape - 1).tolist(), places, fluxes)
    beads = ndimage.gaussian_filter(beads, random.uniform(0.5, 1.1))
    seen = simulate.Camera(200 * 50 ** random.random()).record(beads, psf, seed)
    return Draw(**vars(seen), kind="fluorescence")


def verdict_rows(case):
    (kind, seed), rows = case, []
    if kind in ("stack", "beads"):  # these are slow, so only one in three is restored in every way
        seen = (stack.drawn if kind == "stack" else bead_slide)(seed)
        return restorations(
            seen, "stack", np.random.default_rng(seed), 2 if seed % 3 else len(WAYS)
        )
    shape = ((128, 160, 192)[seed % 3],) * 2
    # Most users give nothing, so a plane is restored blind from other cameras too.
    for camera in range(3 if kind == "fluorescence" else 1):
        seen = simulate.draw(kind, seed, shape, camera)
        rows += restorations(seen, kind, np.random.default_rng(seed), 1 if camera else len(WAYS))
    return rows


def restorations(seen, kind, random, count):
    wrong, solver = (
        wrong_psf(seen.psf, random),
        str(random.choice(["richardson-lucy", "wiener", "tv"])),
    )
    other = {"method": solver, "psf": wrong if random.random() < 0.4 else seen.psf}
    if solver == "richardson-lucy" and random.random() < 0.5:
        other["iterations"] = int(10 * 15 ** random.random())
    rows = []
    ways = zip(WAYS, [{}, {"psf": seen.psf}, {"psf": wrong}, other], strict=True)
    for way, settings in list(ways)[:count]:
        result = unsmear.restore(seen.image, **settings)
        report, found = result.report, result.report.diagnostics["checks"]
        if report.verdict == "unchanged":
            continue
        weighed = tuple(cause[:25] for cause in WEIGHED)
        other_doubts = [one for one in report.warnings if not one.startswith(weighed)]
        rows.append({
            "way": way,
            "kind": kind,
            "gain": isnr(seen.truth, seen.image, result.image),
            "measured": checks.measures(report.assessment, found) if "structure" in found else None,
            "doubted": bool(other_doubts) or found["noise_share"] > verdict.MOST_NOISE,
            "too wide": settings.get("psf") is wrong and fwhm(wrong)[-1] > fwhm(seen.psf)[-1],
            "estimator": estimator_of(result.model) if seen.blurred else None,
            "width ratio": report.psf_width and np.mean(fwhm(seen.psf)[-2:]) / np.mean(report.psf_width[-2:]),
        })  # fmt: skip
    best = max((row["gain"] for row in rows), default=0)
    # A PSF that is too wide is a fault if it costs much, even where denoising makes up for it.
    for row in rows:
        row["wanted"] = row["gain"] > 0 and not (row["too wide"] and row["gain"] < best - 2)
    return rows


def worth(row):
    """The gain, with the large ones and the large losses counting for less. Losses can be infinite."""
    return np.arcsinh(2 * (max(row["gain"], -20) if row["wanted"] or row["gain"] < 0 else -0.5))


def misjudged(found, wanted):
    """The output tells the worth, and twice the output the log odds of any gain at all."""
    return 0.3 * (found - wanted[..., :1]) ** 2 + surprise(2 * found, wanted[..., 1:])


def width_ratios(rows):
    """The true width over the one that was found: the range that holds nine in ten, for each estimator."""
    groups = {}
    for row in (row for row in rows if row["estimator"]):
        for name in (row["estimator"], "any"):
            groups.setdefault(name, []).append(row["width ratio"])
    return {
        name: np.quantile(ratios, [0.045, 0.955]).round(2).tolist()
        for name, ratios in sorted(groups.items())
        if len(ratios) >= 20
    }


def restored_if_held_out(rows):
    """Write the model and its bars, and say which rows pass when their own scene was left out of the fit."""
    weighed = np.array([row["measured"] is not None for row in rows])
    taught = [row | {"wanted": (worth(row), row["gain"] > 0)} for row in rows if row["measured"]]
    learner = Descent(misjudged, 0.15)
    foretold = calibrated("verdict", taught, ["gain"], learner, held_out_members=MEMBERS)[:, 0]
    groups = np.array([verdict.group_of(row["measured"]) for row in taught])
    clear = [row["way"] == "blind" and row["gain"] > 1 and not row["doubted"] for row in taught]
    bars = {
        group: round(np.quantile(foretold[(groups == group) & clear], 1 - share), 2)
        for group, share in EARNED.items()
    }
    write("verdict_bars", bars)
    restored = np.array([not row["doubted"] for row in rows])
    margins = foretold - [bars[group] for group in groups]
    restored[weighed] &= [*map(verdict.is_gain, (row["measured"] for row in taught), margins)]
    return restored


def main():
    rows = rows_of(verdict_rows, CASES)
    write("width_ratios", width_ratios(rows))
    restored = restored_if_held_out(rows)
    gains, ways, kinds = (np.array([row[key] for row in rows]) for key in ("gain", "way", "kind"))
    blind, stacks, lines = ways == "blind", kinds == "stack", []
    groups = {"Blind planes": blind & ~stacks, "Blind stacks": blind & stacks}
    groups |= {way[0].upper() + way[1:]: ways == way for way in WAYS[1:]} | {"All": ways != ""}
    for name, chosen in groups.items():
        called, clear = chosen & restored, chosen & (gains > 1)
        shares = (f"{np.mean(gains[called] > 0):.1%}", f"{restored[clear].mean():.0%}")
        lines.append([name, chosen.sum(), np.sum(gains[chosen] <= 0), called.sum(), *shares])
    header = ["Runs", "Count", "Losses", "Called `restored`", "Real gains among those"]
    publish("quality.md", "verdict", table([*header, "Gains above 1 dB called `restored`"], lines))
