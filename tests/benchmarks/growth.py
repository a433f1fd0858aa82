"""Whether time and memory grow faster than the data, at ten times the size. Part of `make scale`."""

from functools import partial

import numpy as np

import unsmear
from tests import fluorescence, geometry
from tests.benchmarks import races
from tests.benchmarks.common import publish, sized, table

TIMES = sized(10, 2)


def plane(times, side=384):
    seen = fluorescence.observed("filaments", shape=(sized(side, 96),) * 2)
    return mirrored(seen.image, times)


def stack(times):
    seen = fluorescence.observed("filaments", shape=sized((24, 96, 96), (12, 40, 40)))
    return mirrored(seen.image, times)


def mirrored(image, times):
    """With `times` as many pixels in each plane."""
    more = [(0, round(n * times**0.5) - n) for n in image.shape[-2:]]
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + more, "symmetric").astype(np.float32)


def frames(times):
    light = fluorescence.observed("puncta", shape=(sized(256, 64),) * 2).image.clip(0)
    return np.random.default_rng(0).poisson(light, (6 * times, *light.shape)).astype(np.float32)


def flickering(times):
    """Flicker is measured along Z, so this stack grows in depth."""
    one = fluorescence.observed("filaments", shape=(24, 96, 96)).image
    deep = np.pad(one, [(0, (times - 1) * len(one)), (0, 0), (0, 0)], "symmetric")
    lamp = np.random.default_rng(0).normal(1, 0.05, (len(deep), 1, 1))
    return ((deep - 100) * lamp + 100).astype(np.float32)


def evened_out(image):
    if "flicker" not in unsmear.restore(image, psf=STACK_PSF).model.corrections:
        raise RuntimeError("No flicker was found, so its cost was not measured.")


def displaced_channels(times):
    side = round(sized(256, 96) * times**0.5)
    return geometry.channels((side, side), (-1.4, 2.3), 1.005, shared=side**2 // 600)


def error_of(image, **settings):
    return unsmear.restore(image, **settings).error


PSF, STACK_PSF = fluorescence.psf(), fluorescence.psf(ndim=3)
# Each has what makes its input at so many times the usual size, and the work to be done on that.
CASES = {
    "A plane, given nothing": (plane, unsmear.restore),
    "A stack, with its PSF": (stack, partial(unsmear.restore, psf=STACK_PSF)),
    "A plane, with `clear`": (partial(plane, side=256), partial(unsmear.restore, clear=1.0)),
    "A stage scan, with its PSF": (
        stack,
        partial(unsmear.restore, psf=STACK_PSF, skew=45, pixel_size=(0.2, 0.065, 0.065)),
    ),
    "A stack that flickers, with its PSF": (flickering, evened_out),
    "Two channels, with `align_channels`": (
        displaced_channels,
        partial(unsmear.restore, psf=PSF, axes="CYX", align_channels=True),
    ),
    "A plane's `error`": (partial(plane, side=256), partial(error_of, psf=PSF)),
    "Frames, `together`": (frames, partial(unsmear.restore, psf=PSF, axes="TYX", together=True)),
    "Frames, by `combine`": (frames, unsmear.combine),
}


def costs(label):
    """(pixels, seconds, peak megabytes) at the usual size and at the larger one."""
    make, work = CASES[label]
    small, large = make(1), make(TIMES)
    work(small)  # loads the code
    return [(one.size, *races.time_and_peak(partial(work, one))[:2]) for one in (small, large)]


def main():
    rows = []
    for label in CASES:
        small, large = races.in_a_fresh_process(costs, label)
        rows.append([label, f"{large[0] / 1e6:.2f}", *large[1:], *np.divide(large, small)[1:]])
    header = ["Case", "Million pixels", "Seconds", "Peak MB", "Growth of time", "Growth of memory"]
    publish("scale.md", "growth", table(header, rows))
