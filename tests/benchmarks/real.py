"""Score `unsmear.restore(image)` on real images: `make real`. Arguments choose among its `PARTS`."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import unsmear
from tests import real
from tests.benchmarks import real_geometry, real_sky, real_stacks
from tests.benchmarks.common import data_folder, keep_to_one_core, publish, table
from tests.scenes import isnr
from unsmear.psf.measure import fwhm

PAGE = "quality.md"


def by_half(rows, figures):
    """A line for each of `figures`, from the rows of each half and from all. A row starts with its name."""
    halves = [[row for row in rows if real.half_of(row[0]) == half] for half in real.HALVES]
    lines = [
        [title, *(figure(some) for some in (*halves, rows))] for title, figure in figures.items()
    ]
    return table(["", "Tuning half", "Held-out half", "All"], lines)


def share(rows, holds):
    return f"{sum(map(holds, rows))} of {len(rows)}"


def one_sharper(case):
    name, image, truth = case
    result = unsmear.restore(image)
    return name, real.correlation_gain(truth, image, result.image), result.report.verdict


def sharper(pool):
    rows = list(pool.map(one_sharper, real.sharper(data_folder())))
    figures = {
        f"{kind.capitalize()} against {truth}: mean gain, dB": lambda some, kind=kind: np.mean(
            [row[1] for row in some if row[0].startswith(kind)]
        )
        for kind, truth in (("widefield", "SIM or STORM"), ("confocal", "STED"))
    }
    figures["Least gain, dB"] = lambda some: min(row[1] for row in some)
    figures["Called `restored`"] = lambda some: share(some, lambda row: row[2] == "restored")
    publish(PAGE, "sharper", by_half(rows, figures))


def one_cleaner(case):
    name, image, clean = case
    result = unsmear.restore(image)
    gain = real.correlation_gain(clean, image, real.blurred_again(result.image, result.psf))
    return name, gain - real.best_smoothing(clean, image), result.report.verdict


def cleaner(pool):
    rows = list(pool.map(one_cleaner, real.cleaner(data_folder())))
    figures = {
        "Called `restored`": lambda some: share(some, lambda row: row[2] == "restored"),
        "Mean lead over the best Gaussian smoothing, dB": lambda some: np.mean(
            [r[1] for r in some]
        ),
        "More than 1 dB behind it": lambda some: share(some, lambda row: row[1] < -1),
    }
    publish(PAGE, "cleaner", by_half(rows, figures))


def one_lens(case):
    number, (name, _, clean), camera = case
    seen = real.under_a_lens(clean, number, camera)
    result = unsmear.restore(seen.image)
    low, high = result.report.psf_width_range or (np.nan, np.nan)
    held = low <= np.mean(fwhm(seen.psf)) <= high
    gain = isnr(seen.truth, seen.image, result.image)
    return name, gain, result.report.verdict, camera, held


def with_its_psf(case):
    number, (_, _, clean), camera = case
    seen = real.under_a_lens(clean, number, camera)
    return isnr(seen.truth, seen.image, unsmear.restore(seen.image, psf=seen.psf).image)


def lenses(pool):
    cases = [
        (*one, camera) for one in enumerate(real.cleaner(data_folder())) for camera in real.CAMERAS
    ]
    rows = zip(pool.map(one_lens, cases), pool.map(with_its_psf, cases), strict=True)
    rows = [(*row, told) for row, told in rows]
    figures = {
        f"Mean ISNR, {camera}": lambda some, camera=camera: np.mean(
            [r[1] for r in some if r[3] == camera]
        )
        for camera in real.CAMERAS
    }
    figures |= {
        "Mean ISNR, all": lambda some: np.mean([row[1] for row in some]),
        "Mean ISNR, given the true PSF": lambda some: np.mean([row[5] for row in some]),
        "Least ISNR": lambda some: min(row[1] for row in some),
        "Called `restored`": lambda some: share(some, lambda row: row[2] == "restored"),
        "Losses called `restored`": lambda some: sum(r[1] < 0 and r[2] == "restored" for r in some),
        "True width within `psf_width_range`": lambda some: share(some, lambda row: row[4]),
    }
    publish(PAGE, "lenses", by_half(rows, figures))


def nuisances(_):
    folder, lines = data_folder() / "nuisances", []
    for name in ("column_noise", "enlarged_twice", "clipped_at_zero", "already_deconvolved"):
        image, truth = (real.read(folder / f"{name}{end}.tif") for end in ("", "_truth"))
        result = unsmear.restore(image)
        lines.append([f"`{name}`", result.report.verdict, isnr(truth, image, result.image)])
    publish(PAGE, "nuisances", table(["File", "Verdict", "ISNR, dB"], lines))


def error(_):
    ratios = real.error_over_scatter(real.read(data_folder() / "frames/repeats.tif"))
    header = ["", "Darkest third", "Middle third", "Brightest third", "Brightest hundredth"]
    publish(
        PAGE, "error", table(header, [["`error` over the scatter", *(f"{r:.2f}" for r in ratios)]])
    )


PARTS = {one.__name__: one for one in (sharper, cleaner, lenses, nuisances, error)}
PARTS["sky"] = real_sky.main
PARTS["stacks"] = real_stacks.main
PARTS["geometry"] = real_geometry.main

if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=keep_to_one_core) as pool:
        for name in sys.argv[1:] or PARTS:
            PARTS[name](pool)
