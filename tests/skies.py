"""Simulated skies with exact stars, in photons, and how photutils measures their restoration."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from photutils.aperture import CircularAnnulus, CircularAperture
from photutils.centroids import centroid_com
from scipy import ndimage, signal, spatial, stats

from tests import scenes
from unsmear import simulate

SKY = 300.0
NOISE = SKY**0.5
PEAKS = {"galaxy": 6000, "deep-field": 6000, "nebula": 1500, "stars": 0}


@dataclass(frozen=True)
class Sky:
    """`truth` is the extended light alone, and `blurred` is that through the PSF."""

    image: np.ndarray
    truth: np.ndarray
    blurred: np.ndarray
    psf: np.ndarray
    places: np.ndarray
    fluxes: np.ndarray


def star(offsets, along, across=None, turn=0.0):
    """A Moffat with β = 3 and these widths, at (y, x) `offsets` from its middle."""
    turned = (offsets[0] + 1j * offsets[1]) * np.exp(-1j * turn)
    across, core = across or along, 4 * (2 ** (1 / 3) - 1)
    square = core * ((turned.real / along) ** 2 + (turned.imag / across) ** 2)
    return 2 * core / (np.pi * along * across) * (1 + square) ** -3


def stars_on(shape, places, fluxes, widths):
    """`widths` gives the arguments of `star` for a place. Narrow stars are gathered over the pixel."""
    light, reach = np.zeros(np.add(shape, 64)), np.arange(-32, 33)
    for place, flux in zip(places, fluxes, strict=True):
        (y, x), own = np.floor(place).astype(int), widths(place)
        steps = (np.arange(4) - 1.5) / 4 if own[0] < 3 else [0]
        down, across = (reach - place[0] + y)[:, None], reach - place[1] + x
        parts = [star((down + a, across + b), *own) for a in steps for b in steps]
        light[y : y + 65, x : x + 65] += flux * np.mean(parts, axis=0)
    return light[32:-32, 32:-32]


@cache
def observed(kind, size=320, count=120, fwhm=4.0, seed=0, across=None, turn=0.0):
    random, widths = np.random.default_rng([seed, 2]), (fwhm, across, turn)
    psf = scenes.unit(stars_on((41, 41), [np.array([20.0, 20])], [1], lambda _: widths))
    scene = SKY + PEAKS[kind] * simulate.sky(kind, (size + 40,) * 2, seed, stars=0, glow=0)
    truth, blurred = scene[20:-20, 20:-20], signal.fftconvolve(scene, psf, "valid")
    places, fluxes = random.uniform(0, size - 1, (count, 2)), 10 ** random.uniform(3, 5.5, count)
    light = blurred + stars_on(truth.shape, places, fluxes, lambda _: widths)
    return Sky(random.poisson(light).astype(float), truth, blurred, psf, places, fluxes)


def extended_gain(sky, restored):
    """The ISNR further than 12 pixels from any star."""
    away = np.ones(sky.image.shape, bool)
    away[tuple(np.round(sky.places).astype(int).T)] = False
    away = ndimage.distance_transform_edt(away) > 12
    return scenes.isnr(sky.truth[away], sky.image[away], restored[away])


def isolated(sky, gap=16):
    gaps = spatial.KDTree(sky.places).query(sky.places, 2)[0][:, 1]
    return (gaps > gap) & ((sky.places > 14) & (sky.places < len(sky.image) - 15)).all(axis=1)


def photometry(sky, restored):
    """Of the isolated stars. Bright ones peak above 100 times the noise, and faint ones from 10."""
    chosen, light = isolated(sky), restored - sky.truth
    places, fluxes = sky.places[chosen], sky.fluxes[chosen]
    peaks = fluxes * sky.psf.max() / np.sqrt(sky.blurred[tuple(np.round(places).astype(int).T)])
    errors = CircularAperture(places[:, ::-1], 5).do_photometry(light)[0] / fluxes - 1
    bright, faint = peaks > 100, (peaks > 10) & (peaks < 100)
    shifts, widths, rings = [], [], []
    for place in places[bright]:
        y, x = np.round(place).astype(int)
        middle = np.add(centroid_com(light[y - 3 : y + 4, x - 3 : x + 4])[::-1], (y - 3, x - 3))
        shifts.append(np.linalg.norm(middle - place))
        widths.append(scenes.star_width(restored, y, x) / scenes.star_width(sky.image, y, x))
        for radius in range(3, 13):
            ring = CircularAnnulus(place[::-1], radius, radius + 1)
            rings.append(ring.do_photometry(light)[0][0] / ring.area / sky.blurred[y, x] ** 0.5)
    return {
        "bright flux": np.sqrt(np.mean(errors[bright] ** 2)),
        "bright bias": errors[bright].mean(),
        "faint bias": errors[faint].mean(),
        "shift": max(shifts),
        "width": np.median(widths),
        "ring": -min(rings),
        "frame": restored.sum(dtype=float) / sky.image.sum() - 1,
    }


def drawn_out(place, size):
    """A FWHM of 3 in the middle, which grows to 7 along the radius in the corners."""
    offset = complex(*(place - (size - 1) / 2)) / (size / 2**0.5)
    return 3 + 4 * abs(offset) ** 2, 3 + 1.5 * abs(offset) ** 2, np.angle(offset)


@cache
def varying_field(size=384, count=200, seed=0):
    """(image, places, fluxes)."""
    random = np.random.default_rng(seed)
    places, fluxes = random.uniform(0, size - 1, (count, 2)), 10 ** random.uniform(3.8, 5.3, count)
    light = stars_on((size, size), places, fluxes, lambda place: drawn_out(place, size))
    return random.poisson(SKY + light).astype(float), places, fluxes


def shares(image, places, fluxes):
    """The median share of a star's light within 3 × 3 pixels: (in the middle, in the corners)."""
    inside = ((places > 3) & (places < len(image) - 4)).all(axis=1)
    sums = 9 * ndimage.uniform_filter(image - SKY, 3)[tuple(np.round(places[inside]).astype(int).T)]
    out = np.linalg.norm(places[inside] / len(image) - 0.5, axis=1) * 2**0.5
    return tuple(np.median((sums / fluxes[inside])[part]) for part in (out < 0.35, out > 0.75))


def line(shape, start, end, flux, fwhm=4.0):
    """A trail with this `flux` in each pixel of its length."""
    count = int(np.hypot(*np.subtract(end, start)))
    return stars_on(shape, np.linspace(start, end, count), [flux] * count, lambda _: (fwhm,))


def false_stars(table, places):
    """The rows of a table of stars that lie more than two pixels from all of the (y, x) `places`."""
    return int((spatial.KDTree(places).query(np.transpose([table["y"], table["x"]]))[0] > 2).sum())


def plate(size=330, count=260, seed=1):
    """(a scan whose bright stars grow fat, the places of its faint ones)."""
    random = np.random.default_rng(seed)
    places = random.uniform(8, size - 8, (count, 2))
    fluxes = np.minimum(1e4 * random.random(count) ** -1.9, 1e8)
    light = stars_on((size, size), places, fluxes, lambda _: (2.4,))
    grain = ndimage.gaussian_filter(random.normal(0, 530, light.shape), 1)
    scan = 3500 + 10_000 * np.tanh(np.log1p(light / 4000) / 2.2) + grain
    return np.round(scan), places[(fluxes > 1.5e4) & (fluxes < 4e4)]


def cluster_plate(scan, size=296):
    """(an open cluster, the places of its fainter stars), from the shared scan of the Horsehead.

    The stars of nine parts of that plate, each with its own grain and saturation, lie on the sky of one.
    """
    scan = scan[: 3 * size, : 3 * size].astype(float)
    ground = ndimage.zoom(ndimage.median_filter(scan[2::4, 2::4], 9), 4, order=1)
    light = scan - ndimage.gaussian_filter(ground, 4)
    stars = ndimage.binary_dilation(ndimage.gaussian_filter(light, 1) > 1200, iterations=4)
    labels = ndimage.label(stars)[0]
    stars &= (np.bincount(labels.ravel()) < 700)[labels]  # the nebula's bright rim is larger
    parts, masks = (
        x.reshape(3, size, 3, size).swapaxes(1, 2).reshape(9, size, size) for x in (light, stars)
    )
    cluster = parts[2]
    for part, mask in zip(parts, masks, strict=True):
        brighter = ndimage.gaussian_filter(part - cluster, 1) > 0
        cluster = np.where(mask & brighter, part, cluster)
    smooth = ndimage.gaussian_filter(cluster, 1)
    faint = (smooth == ndimage.maximum_filter(smooth, 11)) & (smooth > 2000) & (smooth < 5000)
    return np.round(cluster + 5000), np.argwhere(faint[8:-8, 8:-8]) + 8


def sky_roughness(before, after):
    """The scatter of the sky between the stars after, over that before."""
    level = ndimage.maximum_filter(ndimage.gaussian_filter(before, 2), 15)
    quiet = level < np.quantile(level, 0.3)
    return stats.iqr(after[quiet]) / stats.iqr(before[quiet])


def crowded(frame):
    """Three parts of the shared 2MASS frame in one, brighter and clipped, as its K band is."""
    light = frame[200:500, 200:500] + frame[:300, :300] + frame[400:700, 400:700].T
    return np.minimum(4 * (light - np.median(light)) + 580, 3000).astype(float)


def narrowing(before, after, stars):
    """The median width of the `stars` after, over that before."""
    return np.median([scenes.star_width(after, *s) / scenes.star_width(before, *s) for s in stars])
