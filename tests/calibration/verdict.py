"""The verdict's model, and the range of widths for each way of finding a PSF.

Each image is restored blind, with its PSF, with a wrong one, and by one of the other solvers.
"""

import numpy as np

import unsmear
from tests.benchmarks.common import publish, table
from tests.calibration import stack
from tests.calibration.fitting import MEMBERS, calibrated, held_out, rows_of, write
from tests.scenes import isnr
from unsmear import simulate
from unsmear.judge import checks, verdict
from unsmear.judge.widths import estimator_of
from unsmear.psf import shapes
from unsmear.psf.measure import fwhm
from unsmear.psf.resample import resampled

SCENES = {"fluorescence": 420, "photograph": 150, "deep-sky": 110, "planet": 30, "stack": 150}
CASES = [(kind, 5000 + seed) for kind, count in SCENES.items() for seed in range(count)]
# The model's bar lets these shares of the blind gains above 1 dB pass: with stars, where other checks
# stop a tenth of them, and without, where those stop a few.
EARNED = (0.99, 0.97)
WEIGHED = (verdict._TOO_WIDE, verdict._MISSES, verdict._NOISY, verdict._UNSURE)
WAYS = ("blind", "right PSF", "wrong PSF", "other solvers")


def wrong_psf(psf, random):
    if psf.size == 1 or (psf.ndim == 2 and random.random() < 0.15):
        disk = shapes.disk(random.uniform(0.7, 1.2) * max(fwhm(psf)[-1], 2))
        return disk if psf.ndim == 2 else np.array([disk / 4, disk / 2, disk / 4])
    times = random.uniform(0.5, 0.8) if random.random() < 0.15 else random.uniform(1.3, 2.4)
    return resampled(psf, [times] * psf.ndim, tuple(min(n + 6, 41) | 1 for n in psf.shape))


def verdict_rows(case):
    (kind, seed), rows = case, []
    if kind == "stack":  # these are slow, so only one in three is restored in every way
        count = 2 if seed % 3 else len(WAYS)
        return restorations(stack.drawn(seed), kind, np.random.default_rng(seed), count)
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
    """The gain, with the large ones and the large losses counting for less."""
    return np.arcsinh(2 * (row["gain"] if row["wanted"] or row["gain"] < 0 else -0.5))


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


def main():
    rows = rows_of(verdict_rows, CASES)
    write("width_ratios", width_ratios(rows))
    weighed = np.array([row["measured"] is not None for row in rows])
    doubted, gains = (np.array([row[key] for row in rows]) for key in ("doubted", "gain"))
    ways = np.array([row["way"] for row in rows])
    taught = [row | {"wanted": worth(row)} for row in rows if row["measured"]]
    settings, foretold = (["gain"], (32, 32), 40.0), np.full(len(rows), 99.0)
    foretold[weighed] = held_out(taught, *settings, members=MEMBERS)[:, 0]
    # Stars are judged by other checks than the rest, so each group has a bar of its own.
    stars = np.array([bool(row["measured"] and row["measured"]["stars"]) for row in rows])
    clear, bars = (ways == "blind") & (gains > 1), np.zeros(len(rows))
    for group, share in zip((stars, ~stars), EARNED, strict=True):
        bars[group] = np.quantile(foretold[clear & group & ~doubted], 1 - share)
    pairs = zip(taught, bars[weighed], strict=True)
    taught = [row | {"wanted": row["wanted"] - bar} for row, bar in pairs]
    foretold[weighed] = calibrated("verdict", taught, *settings)[:, 0]
    pairs = zip(rows, foretold, strict=True)
    passed = [not row["measured"] or verdict.is_gain(row["measured"], x) for row, x in pairs]
    restored, lines = ~doubted & passed, []
    stacks = np.array([row["kind"] == "stack" for row in rows])
    groups = {
        "blind planes": (ways == "blind") & ~stacks,
        "blind stacks": (ways == "blind") & stacks,
    }
    groups |= {way: ways == way for way in WAYS[1:]} | {"all": ways != ""}
    for way, chosen in groups.items():
        called, clear = chosen & restored, chosen & (gains > 1)
        shares = (f"{np.mean(gains[called] > 0):.1%}", f"{restored[clear].mean():.0%}")
        lines.append(
            [
                way.capitalize()[0] + way[1:],
                chosen.sum(),
                np.sum(gains[chosen] <= 0),
                called.sum(),
                *shares,
            ]
        )
    header = [
        "Runs",
        "Count",
        "Losses",
        "`restored`",
        "Of those, real gains",
        "Gains above 1 dB that earn it",
    ]
    publish("quality.md", "verdict", table(header, lines))
