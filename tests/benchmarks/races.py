"""Richardson-Lucy against its peers: time and memory to equal quality. Part of `make speed`."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import restoration

import unsmear
from tests import scenes
from tests.benchmarks.common import publish, sized, table, timed
from unsmear.numerics.allocator import release_unused

# An elliptical Moffat at a slant: 31 × 31, and not separable.
_Y, _X = np.indices((31, 31)) - 15
PSF = scenes.unit((1 + (_Y**2 + _X**2 + 0.9 * _Y * _X) / 14) ** -2.5).astype(np.float32)
INNER = np.s_[..., 64:-64, 64:-64]
ITERATIONS = sized(30, 3)
STACK = sized((64, 320, 320), (32, 144, 144))


def mosaic(size):
    tiles = [
        scenes.picture(name) for name in ("camera", "astronaut", "immunohistochemistry", "brick")
    ]
    truth = np.tile(np.block([tiles[:2], tiles[2:]]), (-(-size // 1024),) * 2)[:size, :size]
    return truth, scenes.mirrored(truth, PSF).clip(0).astype(np.float32)


def widefield():
    """(truth, stack, PSF): thin membranes, with Poisson noise."""
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=STACK), (3, 6, 6))
    cells = 500.0 * (np.abs(field) < 0.0008)
    cells[:12] = cells[-12:] = 0
    psf = unsmear.microscope_psf((31, 63, 63), (0.25, 0.1, 0.1), numerical_aperture=1.3)
    psf = psf.astype(np.float32)
    stack = rng.poisson(scenes.mirrored(cells, psf, None).clip(0) + 10).astype(np.float32)
    return cells, stack, psf


def scikit_image(image, psf, iterations=ITERATIONS):
    return restoration.richardson_lucy(image, psf, iterations, clip=False)


def red_lionfish(image, psf, iterations):
    from RedLionfishDeconv.RLDeconv3DScipy import doRLDeconvolution

    return doRLDeconvolution(image, psf, niter=iterations)


def diplib(image, psf, iterations):
    import diplib as dip

    images = dip.Image(image, None), dip.Image(psf, None)
    return np.array(dip.RichardsonLucy(*images, nIterations=iterations, options=set()))


def ours(image, psf, iterations):
    return unsmear.restore(image, "richardson-lucy", psf=psf, iterations=iterations).image


PEERS = {
    "scikit-image": ("skimage", scikit_image),
    "DIPlib": ("diplib", diplib),
    "RedLionfish, CPU": ("RedLionfishDeconv", red_lionfish),
}


def _megabytes(field):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1.024e-3


def time_and_peak(work):
    """(seconds, peak growth of resident memory in MB, result)."""
    release_unused()
    before = _megabytes("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    seconds, result = timed(work)
    return seconds, _megabytes("VmHWM") - before, result


def in_a_fresh_process(work, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _measure(tool, image, psf, iterations):
    tool(np.ascontiguousarray(image[..., :64, :64]), psf, 1)  # loads the tool's code
    work = partial(tool, image, psf, iterations)
    seconds, peak, result = time_and_peak(work)
    if seconds < sized(8, 0):
        seconds = min(seconds, timed(work, 1 if seconds > 1 else 3)[0])
    return seconds, peak, result


measured = partial(in_a_fresh_process, _measure)


def race(case, names, image, psf, score):
    """A row for each peer, with the fewest iterations of ours that score as well."""
    our_score = cache(lambda iterations: score(ours(image, psf, iterations)))
    our_run = cache(lambda iterations: measured(ours, image, psf, iterations)[:2])
    for name in names:
        module, peer = PEERS[name]
        if find_spec(module) is None:
            print(f"{name} is not installed, and is left out.")
            continue
        their_seconds, their_peak, theirs = measured(peer, image, psf, ITERATIONS)
        aim = score(theirs)
        needed = next(n for n in range(1, 41) if our_score(n) >= aim)
        seconds, peak = our_run(needed)
        yield [
            case,
            name,
            f"{their_seconds:.2f}",
            f"{seconds:.2f} ({needed})",
            their_seconds / seconds,
            f"{their_peak:.0f} / {peak:.0f}",
        ]


def gain(truth, image, restored):
    return scenes.isnr(truth[INNER], image[INNER], restored[INNER])


def likeness(truth, restored):
    return np.corrcoef(truth[12:-12][INNER].ravel(), restored[12:-12][INNER].ravel())[0, 1]


def rows():
    truth, image = mosaic(sized(2048, 256))
    score = partial(gain, truth, image)
    yield from race("A plane of 2048²", ["scikit-image", "DIPlib"], image, PSF, score)
    truth, stack, psf = widefield()
    yield from race(
        "A widefield stack of 64 × 320 × 320", PEERS, stack, psf, partial(likeness, truth)
    )


def main():
    header = ["Case", "Peer", "Peer, s", "unsmear, s (iterations)", "Times faster"]
    publish("performance.md", "races", table([*header, "Peak MB, peer / unsmear"], list(rows())))
