"""The speed aims, each as a ratio within one run: `make speed`. Arguments choose among its `PARTS`."""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import islice

import numpy as np
import tifffile
from scipy import fft
from skimage import restoration

import unsmear
from tests import fluorescence, scenes, skies
from tests.benchmarks import frames, races, stacks
from tests.benchmarks.common import hardware, publish, table, timed
from tests.benchmarks.races import PSF, mosaic, scikit_image
from unsmear.numerics import continuation
from unsmear.numerics.blocks import BlockConvolution, block_transform
from unsmear.numerics.convolution import radii
from unsmear.numerics.fourier.vector import VectorTransform
from unsmear.numerics.parallel import cores, one_core
from unsmear.restorers.richardson_lucy.iteration import steps


def best(work, *arguments, repeats=5):
    return timed(partial(work, *arguments), repeats)[0]


def ratio(work, peer, repeats=7):
    """Of their least times. They take turns, so that a busy spell of the machine slows both."""
    times = np.min([[timed(work)[0], timed(peer)[0]] for _ in range(repeats)], axis=0)
    return times[0] / times[1]


def one_step():
    _, image = mosaic(2048)
    reach, own = radii(PSF), VectorTransform(image.shape)
    blur = BlockConvolution(
        PSF, image.shape, reach, block_transform(image.shape, reach, reach, repeated=True)
    )
    outer, inner = np.ones(blur.outer, np.float32), np.empty_like(image)
    floors = {
        "one `richardson-lucy` step at 2048², over four bare FFTs by SciPy": lambda: [
            fft.irfftn(fft.rfftn(image)) for _ in range(2)
        ],
        "the same, over four bare FFTs of its own": lambda: [
            own.inverse(own.forward(image)) for _ in range(2)
        ],
        "the same, over its two convolutions in blocks, from array to array": lambda: [
            blur(outer, inner.__setitem__),
            blur.adjoint(image, outer.__setitem__),
        ],
    }
    with fft.set_workers(cores()):
        step = partial(next, steps(image, PSF, None, 4.0))
        return [(label, "≤ 1.3", ratio(step, floor, 20)) for label, floor in floors.items()]


def first_apply(image, model):
    continuation.kept_operators.cache_clear()
    unsmear.apply(image, model)


def linear_filters():
    _, image = mosaic(2048)
    peer = partial(restoration.wiener, image, PSF, 0.01, clip=False)
    for method in ("wiener", "secb"):
        ours = partial(first_apply, image, unsmear.fit(image, method, psf=PSF))
        label = f"`unsmear.apply` of `{method}` at 2048², over scikit-image's `wiener`"
        yield label, "< 1", ratio(ours, peer)


def pipeline():
    _, image = mosaic(4096)
    for method, settings in {"richardson-lucy": {"iterations": 10}, "wiener": {}}.items():
        model = unsmear.fit(image, method, psf=PSF, **settings)
        restorer = unsmear.restorers()[method](PSF)
        direct = partial(restorer.apply, image, model, unsmear.Context(noise=0.7, scale=255))
        for tile in (2048, 1024):
            with fft.set_workers(cores()):
                cost = ratio(partial(unsmear.apply, image, model, tile), direct)
            yield f"`{method}` at 4096² in tiles of {tile}, over one direct call", "< 1.15", cost


def shake():
    """A curved trail, which only the search among the edges can find."""
    time = np.linspace(0, 1, 400)
    trail = np.histogram2d(7 * np.sin(5 * time), 18 * time - 9, 21, [(-10.5, 10.5)] * 2)[0]
    return scenes.unit(trail)


def auto():
    _, large = mosaic(4096)
    small = large[:512, 512:1024].copy()
    (fit_small, model), (fit_large, _) = (timed(partial(unsmear.fit, x), 3) for x in (small, large))
    yield "`auto`'s fit at 4096², over 512²", "≤ 2", fit_large / fit_small
    growth = best(unsmear.apply, large, model, repeats=2) / best(unsmear.apply, small, model)
    yield "`auto`'s apply for each pixel at 4096², over 512²", "about 1", growth / 64
    peer = best(scikit_image, small, PSF, 300, repeats=2)
    times = [
        best(unsmear.restore, scenes.mirrored(scenes.picture(name), psf), repeats=2)
        for name in ("camera", "astronaut")
        for psf in (PSF, shake(), *scenes.mixed_blurs(0).values())
    ]
    label = "`auto` at 512², over 300 iterations of scikit-image's `richardson_lucy`"
    yield f"{label}: the median of {len(times)} blurred pictures", "≤ 1", np.median(times) / peer
    yield "the slowest of them", "≤ 1", max(times) / peer
    yield "seconds for the dock's preview of `apex`", "< 1", best(unsmear.restore, small, "apex")


def planes():
    peer = best(scikit_image, mosaic(512)[1], PSF, 300, repeats=2)
    images = [
        fluorescence.observed(kind, shape=(512, 512)).image for kind in ("filaments", "nuclei")
    ]
    slowest = max(best(unsmear.restore, image, repeats=2) for image in images)
    label = "`auto` on a fluorescence plane of 512², over 300 iterations of scikit-image"
    yield label, "≤ 1", slowest / peer


def series():
    frame = mosaic(512)[1]
    model, frames = unsmear.fit(frame, "richardson-lucy", psf=PSF, iterations=20), [frame] * 40
    run = steps(frame, PSF, None, 4.0)
    with one_core():
        whole = partial(unsmear.apply, np.array(frames), model, axes="TYX")
        cost = ratio(whole, lambda: list(islice(run, 20 * len(frames))), 3)
    yield "`richardson-lucy` on 40 frames, over their 20 steps alone", "≤ 1.05", cost


def sky():
    galaxy = skies.observed("galaxy", 1024, 400)
    frame = np.tile(galaxy.image, (4, 4)).astype(np.float32)
    unsmear.restore(frame[:300, :300])
    peer = best(scikit_image, frame, galaxy.psf.astype(np.float32), repeats=1)
    seconds, model = timed(partial(unsmear.fit, frame))
    constant = best(unsmear.apply, frame, model, repeats=1)
    label = "`auto` on a galaxy with stars at 4096², over 30 iterations of scikit-image"
    yield label, "≤ 1", (seconds + constant) / peer
    field = skies.varying_field(4096, 6000)[0].astype(np.float32)
    varying, fixed = (
        best(partial(unsmear.restore, varying=choice), field, repeats=1) for choice in (None, False)
    )
    yield "`auto` at 4096² with a PSF that varies, over a constant one", "≤ 2.5", varying / fixed
    asked, spared = (partial(unsmear.restore, galaxy.image, varying=v) for v in (None, False))
    yield "`auto` where the PSF is constant, over `varying=False`", "< 1.2", ratio(asked, spared, 2)


def starting():
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/in.tif", mosaic(512)[1])
        tifffile.imwrite(f"{folder}/psf.tif", PSF)
        python = partial(subprocess.check_output, cwd=folder, stderr=subprocess.DEVNULL)
        line = "-m unsmear restore in.tif -o out.tif -m wiener --psf psf.tif --overwrite"
        seconds = best(python, [sys.executable, *line.split()])
        yield "seconds from start to file, `wiener` at 512²", "< 2", seconds
        seen = fluorescence.observed("filaments", shape=(24, 80, 80))
        tifffile.imwrite(f"{folder}/in.tif", seen.image.astype(np.uint16))
        tifffile.imwrite(f"{folder}/psf.tif", seen.psf)
        default, wiener = (
            partial(python, [sys.executable, *line.replace("wiener", method).split()])
            for method in ("auto", "wiener")
        )
        label = "`auto` from start to file on 24 × 80 × 80 with its PSF, over `wiener`"
        yield label, "≤ 4", ratio(default, wiener, 2)
        seconds = best(python, [sys.executable, "-m", "unsmear", "--help"])
        yield "seconds for `unsmear --help`", "< 0.5", seconds
        discover = (
            "import npe2, time; t = time.perf_counter(); "
            "npe2.PluginManifest.from_distribution('unsmear'); print(time.perf_counter() - t)"
        )
        seconds = float(python([sys.executable, "-c", discover]))
        yield "seconds that the plugin adds to napari's start", "< 0.3", seconds


def ratios():
    groups = planes, sky, series, one_step, linear_filters, pipeline, auto, starting
    rows = [[label, aim, f"{value:.2f}"] for group in groups for label, aim, value in group()]
    text = f"{table(['Measure', 'Budget', 'Measured'], rows)}\n\nOn {hardware()}."
    publish("performance.md", "ratios", text)


PARTS = {"stacks": stacks.main, "ratios": ratios, "races": races.main, "frames": frames.speed}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
