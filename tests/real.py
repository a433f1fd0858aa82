"""The real images that have a truth, and their scores. docs/development.md says where they are from.

Each set is split in two by field of view. The methods are designed with the half called "tuning".
"""

import numpy as np
import tifffile
from scipy import ndimage, signal

import unsmear
from unsmear import simulate

HALVES = ("tuning", "held out")
BORDER = 12
HELD_OUT = ("microtubules", "mitochondria", "pits", "synapses", "_013_", "_034_", "_055_")
CAMERAS = {
    "plain": None,
    "column offsets": "columns",
    "filtered noise": "filtered",
    "rotated": "rotated",
    "8 bits": "8 bits",
}


def half_of(name):
    second = name.endswith("_2") and "w2s" not in name
    return HALVES[second or any(word in name for word in HELD_OUT)]


def read(path):
    return tifffile.imread(path).astype(np.float64)


def pairs(folder, ending):
    """(name, image, its better twin) for each image of a folder."""
    for twin in sorted(folder.glob(f"*{ending}.tif")):
        name = twin.stem.removesuffix(ending)
        yield name, read(folder / f"{name}.tif"), read(twin)


def sharper(data):
    return list(pairs(data / "sharper", "_truth"))


def cleaner(data):
    return list(pairs(data / "cleaner", "_clean"))


def correlation_gain(truth, before, after, border=BORDER):
    """How much less of the truth is left unexplained by a straight line, in dB."""
    inner = np.s_[border:-border, border:-border]
    left = [
        1 - np.corrcoef(truth[inner].ravel(), x[inner].ravel())[0, 1] ** 2 for x in (before, after)
    ]
    return 10 * np.log10(left[0] / left[1])


def blurred_again(image, psf):
    if psf is None:
        return image
    return signal.fftconvolve(
        np.pad(image, [(n // 2,) * 2 for n in psf.shape], "symmetric"), psf, "valid"
    )


def best_smoothing(clean, noisy):
    """The gain of the Gaussian filter that the long average prefers."""
    smoothed = (ndimage.gaussian_filter(noisy, sigma) for sigma in np.geomspace(0.4, 8, 22))
    return max(correlation_gain(clean, noisy, one) for one in smoothed)


def under_a_lens(clean, number, camera):
    """A real specimen, binned by 2, through a random lens at 20 to 3,000 photons."""
    random = np.random.default_rng(number)
    scene = clean.reshape(len(clean) // 2, 2, -1, 2).mean((1, 3))
    lens = simulate.Lens.random(random, random.choice(["widefield", "confocal"]))
    psf = lens.psf((41, 41), [lens.lateral / random.uniform(4, 10)] * 2)
    photons = 20 * 150 ** random.random()
    seen = simulate.Camera(photons).record(
        np.pad(scene - scene.min(), 20, "symmetric"), psf, number
    )
    return simulate.spoil(seen, CAMERAS[camera], random) if CAMERAS[camera] else seen


def error_over_scatter(frames):
    """`result.error` over the scatter among restored repeats: in thirds by brightness, and at the top."""
    first = unsmear.restore(frames[0])
    restored = np.array([unsmear.apply(frame, first.model) for frame in frames])
    level, variance = restored.mean(axis=0), restored.var(axis=0, ddof=1)
    low, high, top = np.quantile(level, [1 / 3, 2 / 3, 0.99])
    parts = [level < low, (level >= low) & (level < high), level >= high, level >= top]
    return [np.sqrt(np.mean(first.error[part] ** 2) / variance[part].mean()) for part in parts]
