"""Time to equal quality beside the peers, on the same data and cores: `make speed`."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from itertools import islice

import numpy as np
import tifffile
from scipy import fft, ndimage
from skimage import restoration

import unsmear
from tests import scenes
from tests.benchmarks.common import hardware, publish, table, timed
from unsmear.pipeline.job import cores
from unsmear.psf.microscope import Microscope
from unsmear.restorers.richardson_lucy.iteration import steps

PAGE = "performance.md"
# An elliptical Moffat at a slant: 31 × 31, and not separable.
_Y, _X = np.indices((31, 31)) - 15
PSF = scenes.unit((1 + (_Y**2 + _X**2 + 0.9 * _Y * _X) / 14) ** -2.5).astype(np.float32)


def mosaic(size):
    tiles = [
        scenes.picture(name) for name in ("camera", "astronaut", "immunohistochemistry", "brick")
    ]
    truth = np.tile(np.block([tiles[:2], tiles[2:]]), (-(-size // 1024),) * 2)[:size, :size]
    return truth, scenes.mirrored(truth, PSF).clip(0).astype(np.float32)


def measured(work, repeats=3):
    """(seconds, peak megabytes of arrays, result)."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    seconds, result = timed(work, repeats)
    return seconds, peak, result


def race(case, peer_name, peer, image, psf, score, **settings):
    """A row for `richardson-lucy`, at the fewest iterations that score as well as the peer."""
    tracemalloc.start()
    their_seconds, theirs = timed(peer)
    their_peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    def ours(iterations, image=image):
        return unsmear.restore(
            image, "richardson-lucy", psf=psf, iterations=iterations, **settings
        ).image

    ladder = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30)
    needed = next(
        n for n in ladder if score(ours(n, image[-1:] if settings else image)) >= score(theirs)
    )
    seconds, peak, _ = measured(partial(ours, needed), 1 if image.ndim > 2 else 3)
    return [
        case,
        peer_name,
        f"{their_seconds:.2f}",
        f"{seconds:.2f} ({needed})",
        their_seconds / seconds,
        f"{their_peak:.0f} / {peak:.0f}",
    ]


def skimage_rl(image, psf, iterations=30):
    return restoration.richardson_lucy(image, psf, iterations, clip=False)


def races():
    truth, image = mosaic(2048)
    inner = np.s_[..., 64:-64, 64:-64]

    def gain(restored, truth=truth, image=image):
        return scenes.isnr(truth[inner], image[inner], restored[inner])

    yield race("2048², 31×31", "scikit-image", partial(skimage_rl, image, PSF), image, PSF, gain)
    small_truth, frame = (array[:512, 512:1024] for array in (truth, image))
    frames = np.array([frame] * 200)
    # The peer takes each frame alone, so a tenth of them is timed.
    row = race("200 frames of 512²", "scikit-image", lambda: [skimage_rl(f, PSF) for f in frames[:20]][-1][None],
               frames, PSF, lambda r: gain(r[-1], small_truth, frame), axes="TYX")  # fmt: skip
    yield [*row[:2], f"{10 * float(row[2]):.2f}", row[3], 10 * row[4], row[5]]
    rng = np.random.default_rng(0)
    cells = 500.0 * (
        np.abs(ndimage.gaussian_filter(rng.normal(size=(64, 512, 512)), (3, 6, 6))) < 0.0008
    )
    cells[:12] = cells[-12:] = 0
    psf = Microscope(1.3, 0.52, 1.515, 1.515, 0, 0.1, 0.25).psf((31, 63, 63)).astype(np.float32)
    stack = rng.poisson(scenes.mirrored(cells, psf, None).clip(0) + 10).astype(np.float32)

    def likeness(restored):
        return np.corrcoef(cells[12:-12][inner].ravel(), restored[12:-12][inner].ravel())[0, 1]

    yield race(
        "64×512×512, widefield",
        "scikit-image",
        partial(skimage_rl, stack, psf),
        stack,
        psf,
        likeness,
    )
    try:
        from RedLionfishDeconv.RLDeconv3DScipy import doRLDeconvolution as lionfish
    except ImportError:
        print("RedLionfish is not installed, and is left out.")
    else:
        yield race(
            "64×512×512, widefield",
            "RedLionfish, CPU",
            partial(lionfish, stack, psf, niter=30),
            stack,
            psf,
            likeness,
        )


def ratios():
    _, image = mosaic(2048)
    with fft.set_workers(cores()):
        run = steps(image, PSF, None, 4.0)
        next(run)
        step = timed(lambda: list(islice(run, 5)), 2)[0] / 5
        bare = 2 * timed(lambda: fft.irfftn(fft.rfftn(image)), 5)[0]
    yield ["one `richardson-lucy` step at 2048², over its four bare FFTs", "≤ 1.3", step / bare]
    peer = timed(lambda: restoration.wiener(image, PSF, 0.01, clip=False), 5)[0]
    for method in ("wiener", "secb"):
        model = unsmear.fit(image, method, psf=PSF)
        yield [
            f"`unsmear.apply` of `{method}` at 2048², over scikit-image's `wiener`",
            "< 1",
            timed(partial(unsmear.apply, image, model), 5)[0] / peer,
        ]
    _, large = mosaic(4096)
    model = unsmear.fit(large, "richardson-lucy", psf=PSF, iterations=10)
    restorer, context = (
        unsmear.restorers()["richardson-lucy"](PSF),
        unsmear.Context(noise=0.7, scale=255),
    )
    with fft.set_workers(cores()):
        direct = timed(lambda: restorer.apply(large, model, context), 2)[0]
    yield [
        "the pipeline with tiles of 2048, over one direct call, at 4096²",
        "< 1.15",
        timed(lambda: unsmear.apply(large, model, 2048), 2)[0] / direct,
    ]
    small = image[:512, 512:1024].copy()
    (fit_small, model), (fit_large, _) = (timed(partial(unsmear.fit, x), 2) for x in (small, large))
    apply_small, apply_large = (
        timed(partial(unsmear.apply, small, model), 2)[0],
        timed(partial(unsmear.apply, large, model))[0],
    )
    yield ["`auto`'s fit at 4096², over 512²", "≤ 2", fit_large / fit_small]
    yield [
        "`auto`'s apply for each pixel at 4096², over 512²",
        "about 1",
        apply_large / apply_small / 64,
    ]
    peer = 10 * timed(partial(skimage_rl, small, PSF), 2)[0]
    yield [
        "`auto` at 512², over 300 iterations of scikit-image's `richardson_lucy`",
        "≤ 1",
        (fit_small + apply_small) / peer,
    ]
    shaken = scenes.mirrored(
        scenes.picture("astronaut"),
        scenes.unit(np.tril(np.ones((11, 11))) * (np.arange(11) % 3 == 0)),
    )
    yield [
        "the same, for a blur that needs `sparse-blind`",
        "≤ 1",
        timed(partial(unsmear.restore, shaken))[0] / peer,
    ]
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(f"{folder}/in.tif", small)
        tifffile.imwrite(f"{folder}/psf.tif", PSF)
        for label, target, line in [
            (
                "seconds from start to file, `wiener` at 512²",
                "< 2",
                "unsmear restore in.tif -o out.tif -m wiener --psf psf.tif --overwrite",
            ),
            ("seconds for `unsmear --help`", "< 0.5", "unsmear --help"),
        ]:
            command = partial(
                subprocess.run,
                [sys.executable, "-m", *line.split()],
                cwd=folder,
                check=True,
                capture_output=True,
            )
            yield [label, target, timed(command, 3)[0]]
    discover = (
        "import npe2, time; t = time.perf_counter(); "
        "npe2.PluginManifest.from_distribution('unsmear'); print(time.perf_counter() - t)"
    )
    yield [
        "seconds that the plugin adds to napari's start",
        "< 0.3",
        float(subprocess.check_output([sys.executable, "-c", discover])),
    ]
    yield [
        "seconds for the dock's preview of `apex` at 512²",
        "< 1",
        timed(partial(unsmear.restore, small, "apex"), 2)[0],
    ]


if __name__ == "__main__":
    if "races" not in sys.argv:
        rows = [[label, target, f"{value:.2f}"] for label, target, value in ratios()]
        publish(
            PAGE, "ratios", f"{table(['Measure', 'Aim', 'Measured'], rows)}\n\nOn {hardware()}."
        )
    if "ratios" not in sys.argv:
        header = [
            "Case",
            "Peer",
            "Peer, s",
            "unsmear, s (iterations)",
            "Times faster",
            "Peak MB, peer / unsmear",
        ]
        publish(PAGE, "races", table(header, list(races())))
