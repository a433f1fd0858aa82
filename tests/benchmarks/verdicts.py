"""Set the verdict beside the true gain, over mixed scenes with right, wrong and no PSFs."""

from itertools import product

import numpy as np

import unsmear
from tests import fluorescence, scenes
from tests.benchmarks.common import publish, table
from unsmear import simulate

PICTURES = ["brick", "chelsea", "coins", "grass", "immunohistochemistry", "retina"]
PICTURES += ["rocket", "text", "moon", "camera", "astronaut", "coffee"]
PSFS = ["right", "none", "1.6 times too wide", "2.5 times too wide", "of another shape"]
SOLVERS = ["richardson-lucy", "wiener", "tv"]


def cases(seed):
    """(field, scene, the PSF that is given, method, seed) for every run."""
    lights, found = range(len(fluorescence.LIGHTS)), []
    scenes_by_field = {
        "fluorescence planes": list(product(simulate.SPECIMENS, lights)),
        "fluorescence stacks": [(kind, n % 3) for n, kind in enumerate(simulate.SPECIMENS * 2)],
        "sky": list(product(simulate.SKIES, (0, 1))),
        "photographs": list(product(PICTURES, (0, 1))),
    }
    for field, some in scenes_by_field.items():
        for number, scene in enumerate(some):
            runs = [(given, "auto") for given in PSFS]
            if "stacks" in field:
                runs = [runs[0], runs[1], runs[2 + number % 2]]
            else:
                solver = SOLVERS[(number + number // 3) % 3]
                runs += [("right", solver), (PSFS[2 + number % 3], solver)]
                runs += [("none, and no blur", "auto")] * (number % 2 == 0)
            found += [(field, scene, *run, 100 * seed + number) for run in runs]
    return found


def staged(field, scene, sharp, seed):
    """(truth, image, the PSF at any width, one of another shape)."""
    kind, level = scene
    if field == "photographs":
        shape, other = [(scenes.gaussian, scenes.streak(11)), (scenes.disk, scenes.gaussian(3))][
            level
        ]

        def widened(wider):
            return shape(round(3 * wider) if level else (1.4 + seed % 5 / 5) * wider)

        truth = scenes.picture(kind, 256 + seed // 100 * 16)
        image = truth if sharp else scenes.mirrored(truth, widened(1), (25, 32, 40)[seed % 3], seed)
        return truth, image, widened, other
    if field == "sky":
        frame, camera = (224, 224), simulate.Camera((3000, 30_000)[level])

        def widened(wider):
            return simulate.moffat(3.5 * wider)
    else:
        modality, photons = fluorescence.LIGHTS[level]
        frame, camera = (20, 64, 64) if "stacks" in field else (224, 224), simulate.Camera(photons)

        def widened(wider):
            return fluorescence.psf(modality, len(frame), wider)

    seen = simulate.observe(kind, frame, np.ones((1, 1)) if sharp else widened(1), camera, seed)
    return seen.truth, seen.image, widened, [scenes.disk(4), scenes.streak(9)][seed % 2]


def judged(case):
    """The case, its report, and the true gain in dB."""
    field, scene, given, method, seed = case
    truth, image, widened, other = staged(field, scene, "no blur" in given, seed)
    told = {}
    if not given.startswith("none"):
        wider = 1 if given == "right" else float(given[:3]) if "wide" in given else None
        told = {"psf": widened(wider) if wider else other}
    result = unsmear.restore(image, method, **told)
    errors = [np.mean((truth - x) ** 2) + 1e-9 for x in (image, result.image)]
    report = result.report
    return (
        case,
        report.verdict,
        10 * np.log10(errors[0] / errors[1]),
        report.diagnostics.get("checks"),
    )


def row(name, records):
    verdicts, gains = (np.array([record[n] for record in records]) for n in (1, 2))
    restored = verdicts == "restored"
    return [
        name,
        len(records),
        int(restored.sum()),
        int((restored & (gains > 0)).sum()),
        int((gains > 1).sum()),
        int((restored & (gains > 1)).sum()),
    ]


def verdicts(pool, seed=2):
    """The verdict's limits were set with the seeds 0 and 1."""
    records = list(pool.map(judged, cases(seed)))
    rows = []
    for column, label in ((0, "{}"), (2, "PSF: {}")):
        for name in dict.fromkeys(record[0][column] for record in records):
            rows.append(row(label.format(name), [r for r in records if r[0][column] == name]))
    rows.append(total := row("all", records))
    header = ["Cases", "Runs", "`restored`", "of those, a real gain"]
    header += ["Gains above 1 dB", "of those, `restored`"]
    wrong = "; ".join(
        f"{case[1][0]} ({case[0]}, `{case[3]}`, PSF {case[2]}) {gain:.1f} dB"
        for case, verdict, gain, _ in records
        if verdict == "restored" and gain <= 0
    )
    text = (
        f"{table(header, rows)}\n\n`restored` was a real gain {total[3] / total[2]:.1%} of the time, "
        f"and {total[5] / total[4]:.1%} of the gains above 1 dB earned it. "
        f"The losses that were called `restored`: {wrong or 'none'}."
    )
    publish("quality.md", "verdicts", text)
