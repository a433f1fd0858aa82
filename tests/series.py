"""Simulated series with a known truth, and their scores. Tests and benchmarks share them."""

import struct
from dataclasses import dataclass, replace

import av
import numpy as np
from astropy.stats import sigma_clipped_stats
from scipy import ndimage

import unsmear
from tests import scenes
from unsmear import simulate
from unsmear.core.context import Context
from unsmear.frames.combination import Combination
from unsmear.frames.series import Series
from unsmear.frames.sources import items_of, sources_of
from unsmear.io import open_image
from unsmear.pipeline.executors import Threads
from unsmear.simulate.frames import Field, moving

SKY = 300.0
PSF = scenes.gaussian(1.6)


def summed(frames, axes=None, **options):
    """The combination before it is restored."""
    series = Series.of(*sources_of(items_of(frames), axes))
    return Combination(**options).of(series, Threads(), Context())


def decibels(truth, image, where):
    return -10 * np.log10(np.mean((image - truth)[where] ** 2))


@dataclass(frozen=True)
class Night:
    """Raw `frames`, of which the second half lie upside down; and the same `clean` and aligned."""

    field: Field
    frames: np.ndarray
    clean: np.ndarray
    widths: np.ndarray
    shifts: np.ndarray
    turns: np.ndarray
    transparencies: np.ndarray

    @classmethod
    def of(cls, kind, size, count, seed=0, seeing=(2.5, 7), beta=3.0):
        random = np.random.default_rng(seed)
        field = Field.of(
            kind, size, size * size // 1000 + 12, 1500 if kind == "nebula" else 6000, seed
        )
        field = replace(field, beta=beta)
        widths, later = random.permutation(np.linspace(*seeing, count)), np.arange(count) > 0
        shifts = random.uniform(-6, 6, (count, 2)) * later[:, None]
        turns = random.uniform(-1, 1, count) * later + 180 * (np.arange(count) >= count / 2)
        clear, skies = (1 + random.uniform(-0.15, 0.15, count) * later for _ in range(2))
        each = zip(widths, shifts, turns, clear, skies, strict=True)
        frames = np.float32([random.poisson(t * field.seen(*at) + SKY * s) for *at, t, s in each])
        for frame in frames:
            frame[tuple(random.integers(12, size - 12, (2, 12)))] += random.uniform(300, 5000, 12)
        down, across = np.indices((size, size))
        frames[2] += 300 * np.exp(-((down - 0.6 * across - 20) ** 2) / 4)
        clean = np.float32([random.poisson(field.seen(width) + SKY) for width in widths])
        return cls(field, frames, clean, widths, shifts, turns, clear)

    def gain(self, restored):
        """Over the restored mean of the clean frames, away from the stars and the border."""
        away = np.ones(restored.shape, bool)
        away[tuple(self.field.places.round().astype(int).clip(0, len(away) - 1).T)] = False
        away = ndimage.distance_transform_edt(away) > 12
        away[:12] = away[-12:] = away[:, :12] = away[:, -12:] = False
        truth, mean = self.field.truth + SKY, unsmear.restore(self.clean.mean(axis=0)).image
        return decibels(truth, restored, away) - decibels(truth, mean, away)

    def flux_error(self, restored):
        """Of the bright stars that stand alone, in the median."""
        places, size = self.field.places, len(restored)
        gaps = np.sort(np.linalg.norm(places[:, None] - places, axis=-1))[:, 1]
        chosen = (
            (gaps > 14)
            & (self.field.fluxes > 2e4)
            & (np.abs(places - size / 2) < size / 2 - 14).all(1)
        )
        light, grid = (
            restored - self.field.truth - SKY,
            np.moveaxis(np.indices(restored.shape), 0, -1),
        )
        fluxes = [light[np.linalg.norm(grid - at, axis=-1) < 6].sum() for at in places[chosen]]
        return float(np.median(fluxes / self.field.fluxes[chosen]) - 1)


def recorded(scenes_, psf=PSF, photons=15):
    """(frames, truth) of a time-lapse on a camera with a gain of 2 and an offset of 100."""
    light = np.array([ndimage.convolve(scene, psf) for scene in scenes_])
    exposure, random = photons / light[0].max(), np.random.default_rng(1)
    frames = 2 * random.poisson(exposure * light) + random.normal(100, 3, light.shape)
    return frames.astype(np.float32), 2 * exposure * np.asarray(scenes_) + 100


def lapse(kind, speed, size=128, count=12, seed=0):
    return recorded(moving(simulate.specimen(kind, (size, size), seed), count, speed, seed))


def gain_together(frames, truth, *method, **options):
    inner = (..., slice(8, -8), slice(8, -8))
    options = {"axes": "TZYX" if frames.ndim == 4 else "TYX"} | options
    alone, both = (unsmear.restore(frames, *method, together=on, **options) for on in (False, True))
    return decibels(truth, both.image, inner) - decibels(truth, alone.image, inner)


def write_avi(path, frames):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", 25, height=frames.shape[1], width=frames.shape[2])
        stream.pix_fmt = "gray"
        for frame in frames:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "gray")))
        container.mux(stream.encode())
    return path


def write_ser(path, frames, count=None, colour=0):
    """`count` frames, for which those given are repeated."""
    count, (height, width) = count or len(frames), frames.shape[1:3]
    header = struct.pack(
        "<14s7i136x", b"LUCAM-RECORDER", 0, colour, 0, width, height, 8 * frames.itemsize, count
    )
    with path.open("wb") as file:
        file.write(header)
        for number in range(count):
            file.write(frames[number % len(frames)].tobytes())
    return path


def noise_ratio(frame, combined):
    """How many times noisier a frame's empty sky is, by the differences of neighbouring pixels."""
    light = ndimage.maximum_filter(combined - ndimage.median_filter(combined, 21), 5)[
        40:-40, 40:-40
    ]
    sky = light < np.quantile(light, 0.4)
    steps = [(x - np.roll(x, 1, 1))[40:-40, 40:-40][sky] for x in (frame.astype(float), combined)]
    return float(np.divide(*(sigma_clipped_stats(one, sigma=4)[2] for one in steps)))


def detail(colours):
    """The contrast of the green detail that is a few pixels wide, where a frame's noise adds little."""
    green = colours[40:-40, 40:-40, 1].astype(float)
    return float((ndimage.gaussian_filter(green, 1) - ndimage.gaussian_filter(green, 2)).std())


def flash():
    """Spots are three times as bright in one frame. Their peak there, over that frame by frame; and
    the share of the flash that the frame before has.
    """
    scene, spots = simulate.specimen("filaments", (96, 96)), np.zeros((96, 96))
    spots[16::32, 16::32] = 1
    at, spots = np.nonzero(spots), ndimage.gaussian_filter(spots, 0.8)
    spots *= 0.7 * ndimage.convolve(scene, PSF).max() / ndimage.convolve(spots, PSF).max()
    frames = recorded([scene + spots * (3 if n == 4 else 1) for n in range(9)])[0]
    alone, both = (
        unsmear.restore(frames, "photon", psf=PSF, axes="TYX", together=on).image[:, *at].mean(1)
        - 100
        for on in (False, True)
    )
    usual = both[[0, 1, 7, 8]].mean()
    return both[4] / alone[4], (both[3] - usual) / (both[4] - usual)


def nearness_to_bright(data):
    """For each real dim frame: the gain in dB of `together`, against the restored bright frame."""
    frames = open_image(data / "frames/repeats.tif")
    bright = unsmear.restore(open_image(data / "frames/repeats_clean.tif")).image
    alone, both = (unsmear.restore(frames, together=on).image for on in (False, True))
    moved = [ndimage.shift(bright, (by, 0), mode="mirror")[12:-12, 12:-12] for by in (-0.5, 0.5)]

    def misfit(image):
        return (
            1 - max(np.corrcoef(image[12:-12, 12:-12].ravel(), x.ravel())[0, 1] for x in moved) ** 2
        )

    return np.array(
        [10 * np.log10(misfit(a) / misfit(b)) for a, b in zip(alone, both, strict=True)]
    )
