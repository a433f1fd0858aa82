"""The default on a widefield stack, beside its peers. Part of `make speed`."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import fft

import unsmear
from tests import fluorescence
from tests.benchmarks import races
from tests.benchmarks.common import publish, table, timed
from tests.scenes import isnr
from unsmear import simulate

SHAPE, PSF_SHAPE = (48, 384, 384), (47, 63, 63)
OFFSET = simulate.Camera().offset
# A peer gets the number of steps, among these, that the truth prefers.
PEER_STEPS = (10, 30, 100)


def observed():
    psf = unsmear.microscope_psf(PSF_SHAPE, fluorescence.VOXEL, **fluorescence.LENS)
    size = tuple(np.add(SHAPE, PSF_SHAPE) - 1)
    parts = [simulate.specimen(kind, size, 7) for kind in ("filaments", "puncta")]
    return simulate.Camera(1000).record(sum(part / part.mean() for part in parts), psf, 7)


def told(method, settings, stack, psf, _):
    return unsmear.restore(stack, method, psf=psf, **settings).image


def blind(stack, *_):
    return unsmear.restore(stack).image


def above_the_offset(peer, stack, psf, steps):
    """On a stack that is mirrored outwards, since the peers take its borders for dark or periodic."""
    pads = [(n // 4, n // 4) for n in psf.shape]
    light = np.pad(np.maximum(stack - OFFSET, 0), pads, "reflect")
    return peer(light, psf, steps)[tuple(slice(a, -b) for a, b in pads)] + OFFSET


def main():
    seen = observed()
    stack, psf = seen.image.astype(np.float32), seen.psf.astype(np.float32)
    runs = {
        "`auto`, given the PSF": (partial(told, "auto", {}), [0]),
        "`auto`, given nothing": (blind, [0]),
        "`richardson-lucy`, which stops itself": (partial(told, "richardson-lucy", {}), [0]),
    }
    for name, (module, peer) in races.PEERS.items():
        if find_spec(module) and name != "scikit-image":
            runs[name] = partial(above_the_offset, peer), PEER_STEPS
    one_pair = partial(timed, lambda: fft.irfftn(fft.rfftn(stack, workers=2), workers=2))
    pair = np.median([one_pair()[0] for _ in range(21)])
    rows = []
    for name, (tool, counts) in runs.items():
        tries = []
        for steps in counts:
            seconds, peak, image = races.measured(tool, stack, psf, steps)
            tries.append((isnr(seen.truth, stack, image), seconds, peak, steps))
        gain, seconds, peak, steps = max(tries)
        costs = f"{seconds / pair:.0f}", seconds, gain, f"{1e6 * peak / stack.size:.0f}"
        rows.append([name + f", {steps} steps" * bool(steps), *costs])
    header = ["Tool", "Pairs", "Seconds", "ISNR, dB", "Peak bytes a voxel"]
    publish("performance.md", "stacks", table(header, rows))
