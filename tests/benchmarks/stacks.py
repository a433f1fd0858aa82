"""The default on a widefield stack, beside its peers. Part of `make speed`."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import unsmear
from tests import fluorescence
from tests.benchmarks import races
from tests.benchmarks.common import pair, publish, sized, table
from tests.scenes import isnr
from unsmear import simulate

SHAPE, PSF_SHAPE = sized((48, 384, 384), (12, 64, 64)), sized((47, 63, 63), (11, 21, 21))
OFFSET = simulate.Camera().offset
# Both peers score better after these than after 10 or 30.
PEER_STEPS = sized(100, 2)


def observed():
    psf = unsmear.microscope_psf(PSF_SHAPE, fluorescence.VOXEL, **fluorescence.LENS)
    size = tuple(np.add(SHAPE, PSF_SHAPE) - 1)
    parts = [simulate.specimen(kind, size, 7) for kind in ("filaments", "puncta")]
    return simulate.Camera(1000).record(sum(part / part.mean() for part in parts), psf, 7)


def told(stack, psf, _):
    return unsmear.restore(stack, psf=psf).image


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
    runs = {"`auto`, given the PSF": told, "`auto`, given nothing": blind}
    for name, (module, peer) in races.PEERS.items():
        if find_spec(module) and name != "scikit-image":
            runs[f"{name}, {PEER_STEPS} steps"] = partial(above_the_offset, peer)
    unit, rows = pair(stack), []
    for name, tool in runs.items():
        # A busy spell of the machine can last as long as one of our runs.
        repeats = range(sized(3, 1) if tool in (told, blind) else 1)
        tries = (races.measured(tool, stack, psf, PEER_STEPS) for _ in repeats)
        seconds, peak, image = min(tries, key=lambda one: one[0])
        gain, room = isnr(seen.truth, stack, image), 1e6 * peak / stack.size
        rows.append([name, f"{seconds / unit:.0f}", seconds, gain, room])
    header = ["Tool", "Pairs", "Seconds", "ISNR, dB", "Peak bytes a voxel"]
    blind_over_told = f"Given nothing, `auto` takes {rows[1][2] / rows[0][2]:.2f} times as long."
    publish("performance.md", "stacks", f"{table(header, rows)}\n\n{blind_over_told}")
