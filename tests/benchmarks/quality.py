"""Score `unsmear.restore(image)`: `make quality`. Arguments choose among its `PARTS`."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from skimage import restoration

import unsmear
from tests import scenes
from tests.benchmarks import frames, sky, specimens, varying
from tests.benchmarks.common import (
    data_folder,
    hardware,
    keep_to_one_core,
    publish,
    save_panels,
    table,
    timed,
)
from tests.scenes import isnr

PAGE = "quality.md"
# `auto`'s thresholds were set on camera, astronaut, hubble_deep_field, moon, page, gravel, cell and coffee.
HELD_OUT = [
    "brick",
    "chelsea",
    "coins",
    "grass",
    "immunohistochemistry",
    "retina",
    "rocket",
    "text",
    "logo",
    "horse",
]
PICTURES = [*HELD_OUT, "moon"]


def scene(name):
    return scenes.picture(name, 320)


def one_picture(name):
    """The PSNR and verdict when unblurred, and a record for each blur."""
    truth, seed = scene(name), 200 + PICTURES.index(name)
    untouched = unsmear.restore(truth)
    records = []
    for number, (kind, psf) in enumerate(scenes.mixed_blurs(seed).items()):
        bsnr = (20, 30, 40)[(seed + number) % 3]
        blurred = scenes.mirrored(truth, psf, bsnr)
        result = unsmear.restore(blurred)
        peers = (
            restoration.unsupervised_wiener(blurred / 255, psf, clip=False, rng=0)[0],
            restoration.richardson_lucy(np.maximum(blurred, 0) / 255, psf, 30, clip=False),
        )
        images = (
            result.image,
            unsmear.restore(blurred, psf=psf).image,
            *(255 * peer for peer in peers),
        )
        gains = [isnr(truth, blurred, image) for image in images]
        records.append((name, kind, bsnr, result.report.verdict, gains, blurred, result.image))
    return (name, scenes.psnr(truth, untouched.image), untouched.report.verdict), records


def synthetic(pool):
    sharp, records = zip(*pool.map(one_picture, PICTURES), strict=True)
    records = [record for some in records for record in some]
    rows = []
    for kind in (*scenes.mixed_blurs(0), "all"):
        gains = np.array([r[4] for r in records if kind in (r[1], "all")])
        rows.append([kind, gains[:, 0].mean(), gains[:, 0].min(), *gains[:, 1:].mean(axis=0)])
    header = [
        "Blur",
        "`auto`, mean",
        "`auto`, worst",
        "`auto` with the PSF",
        "`unsupervised_wiener`",
        "`richardson_lucy`",
    ]
    publish(PAGE, "blurs", table(header, rows))
    worst = sorted(records, key=lambda record: record[4][0])[:5]
    publish(
        PAGE,
        "worst",
        table(["Picture", "Blur", "BSNR", "Verdict", "ISNR"], [[*r[:4], r[4][0]] for r in worst]),
    )
    best = max((r for r in records if r[0] == "chelsea"), key=lambda record: record[4][0])
    save_panels(
        "quality",
        [
            {
                f"{r[0]}, sharp": scene(r[0]),
                f"{r[1]}, {r[2]} dB": r[5],
                f"auto: {r[4][0]:+.1f} dB": r[6],
            }
            for r in (best, *worst[:2])
        ],
    )
    changed = [row for row in sharp if row[2] != "unchanged"]
    listed = (
        "; ".join(f"{name} at {psnr:.1f} dB ({verdict})" for name, psnr, verdict in changed)
        or "none"
    )
    claims = [r[4][0] > 0 for r in records if r[3] == "restored"] + [
        False for row in sharp if row[2] == "restored"
    ]
    publish(
        PAGE,
        "sharp",
        f"Unblurred, {len(sharp) - len(changed)} of {len(sharp)} pictures come back unchanged. The others, with "
        f"their PSNR against the input: {listed}.\n\nOver both sets the verdict was `restored` {len(claims)} times, "
        f"and {sum(claims)} of those were a real gain.",
    )


def soft_scene():
    truth = scene("cell")
    blurred = {kind: scenes.mirrored(truth, psf, 30) for kind, psf in scenes.mixed_blurs(6).items()}
    gains = [isnr(truth, image, unsmear.restore(image).image) for image in blurred.values()]
    untouched = scenes.psnr(truth, unsmear.restore(truth).image)
    publish(PAGE, "cell", table([*blurred, "Unblurred, PSNR"], [[*gains, untouched]]))


def one_shake(pair):
    _, truth, blurred, kernel = pair
    seconds, result = timed(lambda: unsmear.restore(blurred))
    told = unsmear.restore(blurred, psf=kernel).image
    return [
        *(scenes.aligned_psnr(truth, image) for image in (blurred, result.image, told)),
        seconds,
    ]


def shake(pool):
    scores = np.array(list(pool.map(one_shake, scenes.shake_pairs(data_folder()))))
    rows = [
        ["mean", *scores.mean(axis=0)],
        ["the photograph that gains least", *scores[np.argmin(scores[:, 1] - scores[:, 0])]],
    ]
    header = ["PSNR, dB", "Input", "`auto`", "`auto` with the measured kernel", "Seconds"]
    publish(PAGE, "shake", f"{table(header, rows)}\n\nTwo at a time, on {hardware()}.")


def photographs(pool):
    shake(pool)
    synthetic(pool)
    soft_scene()


PARTS = {
    "specimens": specimens.specimens,
    "microscopes": specimens.real_images,
    "sky": sky.main,
    "varying": varying.main,
    "photographs": photographs,
    "frames": frames.quality,
}

if __name__ == "__main__":
    with ProcessPoolExecutor(2, initializer=keep_to_one_core) as pool:
        for name in sys.argv[1:] or PARTS:
            PARTS[name](pool)
