"""The figures of docs/performance.md: `make speed`. Arguments choose among its `PARTS`."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from skimage import restoration

import unsmear
from tests import fluorescence, real, scenes, skies
from tests.benchmarks import frames, races, stacks
from tests.benchmarks.common import (
    command,
    data_folder,
    hardware,
    pair,
    publish,
    run_parts,
    sized,
    table,
    timed,
)
from tests.benchmarks.races import PSF, mosaic, scikit_image
from unsmear import simulate
from unsmear.numerics import continuation

PAGE = "performance.md"
SIDE = sized(512, 128)
REAL_PLANES = (
    "xy_12bit__saturated_plant",
    "xy_16bit__rat_hippocampal_neuron",
    "xy_calibrated_16bit__cells_eres_noisy",
)


def best(work, *arguments, repeats=2):
    return timed(partial(work, *arguments), sized(repeats, 1))[0]


def ratio(work, peer, repeats):
    """Of their least times. They take turns, so that a busy spell of the machine slows both."""
    times = np.min([[timed(work)[0], timed(peer)[0]] for _ in range(sized(repeats, 1))], axis=0)
    return times[0] / times[1]


def real_planes():
    """The real fluorescence planes that are 512 pixels high and at least as wide."""
    folder = data_folder() / "fluorescence"
    dyes = np.moveaxis(tifffile.imread(folder / "hela-cells.tif")[:, 80:592], -1, 0)
    planes = [*(tifffile.imread(folder / f"{name}.tif") for name in REAL_PLANES), *dyes]
    return [np.ascontiguousarray(plane[:SIDE, :SIDE]) for plane in planes[: sized(None, 2)]]


def blind_planes():
    images = real_planes()
    # These have no truth, so the quality is that of the real planes which have one.
    gains = [
        real.correlation_gain(truth, image, unsmear.restore(image).image)
        for _, image, truth in real.sharper(data_folder())[: sized(None, 1)]
    ]
    pairs = np.array([best(unsmear.restore, image) / pair(image) for image in images])
    label = f"`auto`, given nothing, on {len(images)} real fluorescence planes: the median"
    quality = f"{np.mean(gains):.2f} dB on {len(gains)} real planes with a sharper twin"
    yield label, f"{np.median(pairs):.0f} pairs", quality
    yield "The slowest of them", f"{pairs.max():.0f} pairs", ""


def preview():
    from napari.components import ViewerModel

    from unsmear.gui.session import Session

    pairs, region = [], np.s_[0:SIDE, 0:SIDE]
    for image in real_planes():
        viewer = ViewerModel()
        viewer.add_image(image)
        session = Session(viewer)
        session.look(previewing=True)
        plan = session.plan({})
        session.previewed(plan, region, plan.preview(region, None, None, None))
        session.sharpness = 0.5
        plan = session.plan({})
        last = session.adjustable(plan, region)
        pairs.append(best(plan.preview_again, region, last, None, None) / pair(image))
    label = "The dock's preview of those planes, after a move of the slider: the median"
    yield label, f"{np.median(pairs):.0f} pairs", "That of `apply`"


def like_fields(count):
    """Different fields of one slide, through one lens and camera."""
    columns, step = 12, SIDE // 4
    shape = (SIDE + step * (count // columns), SIDE + step * (min(count, columns) - 1))
    slide = simulate.observe("filaments", shape, fluorescence.psf(), simulate.Camera(300), 0)
    corners = (step * np.array(divmod(number, columns)) for number in range(count))
    fields = [np.s_[y : y + SIDE, x : x + SIDE] for y, x in corners]
    return [(slide.truth[at], slide.image[at].clip(0).round().astype(np.uint16)) for at in fields]


def plate():
    fields, gains, applying = like_fields(sized(96, 3)), [], []
    with tempfile.TemporaryDirectory() as name:
        (raw := Path(name, "raw")).mkdir()
        for number, (_, image) in enumerate(fields):
            tifffile.imwrite(raw / f"{number:02}.tif", image)
        command(name, "restore raw/00.tif -o first.tif")
        each_file = command(name, "restore raw -o out")[0] / len(fields)
        for number in range(2, len(fields), 12):
            truth, image = fields[number]
            alone, among = unsmear.restore(image), tifffile.imread(f"{name}/out/{number:02}.tif")
            gains.append([scenes.isnr(truth, image, one) for one in (among, alone.image)])
            applying.append(best(unsmear.apply, image, alone.model))
    label = f"A plate of {len(fields)} like files from the command line, given nothing: each file"
    quality = "{:.2f} dB, and {:.2f} for a file alone".format(*np.mean(gains, axis=0))
    yield label, f"{each_file / np.median(applying):.1f} times its `apply`", quality


def planes():
    rows = [row for group in (blind_planes, preview, plate) for row in group()]
    publish(PAGE, "planes", table(["Case", "Time", "Gain"], rows))


def starting():
    seen = fluorescence.observed("filaments", shape=sized((24, 80, 80), (8, 40, 40)))
    photograph = scenes.mirrored(scenes.picture(), shake())[:SIDE, :SIDE]
    cases = {
        "A fluorescence plane of 512²": (real_planes()[1], ""),
        "A stack of 24 × 80 × 80, with its PSF": (seen.image.astype(np.uint16), "--psf psf.tif"),
        "A shaken photograph of 512²": (photograph.clip(0, 255).astype(np.uint8), ""),
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/psf.tif", seen.psf)
        for number, (label, (image, flags)) in enumerate(cases.items()):
            tifffile.imwrite(f"{folder}/in.tif", image)
            line = f"restore in.tif -o out.tif --overwrite {flags}"
            if not number:  # leaves the bytecode, as installing does
                command(folder, line)
            first, second = (
                command(folder, line, NUMBA_CACHE_DIR=f"{folder}/{number}") for _ in range(2)
            )
            rows.append([label, first[0], second[0], f"{first[1] / second[1]:.2f}"])
        helping = min(command(folder, "--help")[0] for _ in range(2))
    header = ["From start to file", "First run, s", "Second, s", "Ratio of processor times"]
    text = f"{table(header, rows)}\n\n`unsmear --help` takes {helping:.2f} s."
    publish(PAGE, "starting", text)


def shake():
    """A curved trail, which only the search among the edges can find."""
    time = np.linspace(0, 1, 400)
    trail = np.histogram2d(7 * np.sin(5 * time), 18 * time - 9, 21, [(-10.5, 10.5)] * 2)[0]
    return scenes.unit(trail)


def photographs():
    blurs = [PSF, shake(), *scenes.mixed_blurs(0).values()][: sized(None, 1)]
    images = [scenes.mirrored(scenes.picture(), psf)[:SIDE, :SIDE] for psf in blurs]
    peer = best(scikit_image, images[0].clip(0).astype(np.float32), PSF, 300, repeats=1)
    for image in images[:2]:  # loads the code
        unsmear.restore(image[:256, :256])
    times = [best(unsmear.restore, image, repeats=1) / peer for image in images]
    label = "`auto` on a photograph of 512², over 300 steps of scikit-image's `richardson_lucy`"
    yield f"{label}: the median of {len(times)} blurs", np.median(times)
    yield "The slowest of them", max(times)


def sky():
    galaxy = skies.observed("galaxy", sized(1024, 128), sized(400, 20))
    frame = np.tile(galaxy.image, (2, 2)).astype(np.float32)
    unsmear.restore(frame[:300, :300])
    peer = partial(scikit_image, frame, galaxy.psf.astype(np.float32))
    label = "`auto` on a galaxy with stars at 2048², over 30 steps of scikit-image's"
    yield label, ratio(partial(unsmear.restore, frame), peer, 1)


def filter_and_tiles():
    image = mosaic(sized(2048, 256))[1]
    model = unsmear.fit(image, "wiener", psf=PSF)

    def first_apply():
        continuation.kept_operators.cache_clear()
        unsmear.apply(image, model)

    peer = partial(restoration.wiener, image, PSF, 0.01, clip=False)
    yield "`apply` of `wiener` at 2048², over scikit-image's", ratio(first_apply, peer, 5)
    image = np.tile(image, (2, 2))
    model = unsmear.fit(image, "richardson-lucy", psf=PSF, iterations=10)
    tiled, whole = (partial(unsmear.apply, image, model, len(image) // n) for n in (4, 1))
    yield "`richardson-lucy` at 4096² in tiles of 1024, over one tile", ratio(tiled, whole, 2)


def ratios():
    groups = photographs, sky, filter_and_tiles
    rows = [[label, f"{value:.2f}"] for group in groups for label, value in group()]
    publish(PAGE, "ratios", f"{table(['Time of', 'Ratio'], rows)}\n\nOn {hardware()}.")


PARTS = {
    "planes": planes,
    "stacks": stacks.main,
    "races": races.main,
    "starting": starting,
    "ratios": ratios,
    "frames": frames.speed,
}

if __name__ == "__main__":
    run_parts(PARTS)
