"""Time-lapses, exposures and video. Part of `make quality` and `make speed`."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from scipy import fft

import unsmear
from tests import series
from tests.benchmarks.common import data_folder, hardware, publish, save_panels, table, timed
from unsmear import simulate
from unsmear.frames.avi import Avi
from unsmear.frames.stars import Stars
from unsmear.io import open_image
from unsmear.measure.spots import fwhm_of
from unsmear.simulate.frames import moving, video

PAGE = "frames.md"
SPEEDS = (0.1, 0.5, 3)
SKIES = ("galaxy", "nebula", "deep-field")
# The methods were developed on other seeds.
SEED = 23
INNER = np.s_[12:-12, 12:-12]


def one_lapse(case):
    return series.gain_together(*series.lapse(*case, seed=SEED))


def one_night(kind):
    night = series.Night.of(kind, 256, 16, SEED)
    result = unsmear.combine(night.frames)
    shifts = [row["shift"] for row in result.report.diagnostics["frames"]]
    flux, miss = night.flux_error(result.image), np.abs(shifts - night.shifts).max()
    return [kind, night.gain(result.image), f"{flux:+.1%}", f"{miss:.3f}"]


def one_video(seed):
    scene = simulate.planet((192, 192), seed)
    frames, truth = video(scene, 120, seed), 300 * scene + 4
    images = unsmear.combine(frames).image, unsmear.restore(frames.mean(axis=0)).image
    return np.subtract(*(series.decibels(truth, image, INNER) for image in images))


def real_series():
    folder = data_folder() / "frames"
    nearer, stack = series.nearness_to_bright(data_folder()), series.summed(folder / "exposures")
    image, first = stack.image.data, open_image(folder / "exposures/00.fits").read()
    width = fwhm_of(Stars.of(image, None).seeing())
    usual = np.median([entry.width for entry in stack.account.entries])
    moon = Avi.open(folder / "moon.avi")
    best = max(map(series.detail, moon.read(range(moon.count))))
    sharper = series.detail(unsmear.combine(folder / "moon.avi").image) / best
    return [
        ["20 dim frames of a cell, `together`", "dB nearer the restored bright frame, at the least", nearer.min()],
        ["12 exposures, summed", "Times less noise than in one frame; √12 is 3.5", series.noise_ratio(first, image)],
        ["", "Stars' width, over that in the median frame", f"{width / usual:.2f}"],
        ["45 frames of the Moon, restored", "Contrast of fine detail, over that in the best frame", sharper],
    ]  # fmt: skip


def picture():
    frames = series.lapse("filaments", 0.1, 160, seed=SEED)[0]
    alone, both = (unsmear.restore(frames, axes="TYX", together=on).image for on in (False, True))
    night, planet = series.Night.of("galaxy", 256, 16, SEED), simulate.planet((192, 192), 1)
    clip = video(planet, 120)
    sky = [
        unsmear.combine(night.frames).image,
        night.frames[2],
        unsmear.restore(night.frames[2]).image,
    ]
    rows = [
        ("Together", [both[6], frames[6], alone[6]]),
        (
            "16 exposures combined",
            [np.arcsinh((x - series.SKY).clip(-60, 6000) / 100) for x in sky],
        ),
        (
            "120 video frames combined",
            [unsmear.combine(clip).image, clip[0], unsmear.restore(clip[0]).image],
        ),
    ]
    titles = "One frame", "That frame restored alone"
    save_panels("frames", [dict(zip((name, *titles), row, strict=True)) for name, row in rows])


def quality(pool):
    gains = np.reshape(list(pool.map(one_lapse, product(simulate.SPECIMENS, SPEEDS))), (-1, 3))
    header = ["Gain in dB, moving in pixels a frame", *map(str, SPEEDS)]
    rows = [[kind, *row] for kind, row in zip(simulate.SPECIMENS, gains, strict=True)]
    peak, before = series.flash()
    flash = (
        f"A spot that is three times as bright for one frame has {peak:.0%} of the peak that it has frame "
        f"by frame, and the frame before has {before:.0%} of the flash."
    )
    publish(PAGE, "together", f"{table(header, rows)}\n\n{flash}")
    header = ["Sky", "Gain, dB", "Error in the stars' flux", "Largest error in a shift, pixels"]
    publish(PAGE, "exposures", table(header, list(pool.map(one_night, SKIES))))
    gains = list(pool.map(one_video, range(SEED, SEED + 6)))
    listed = ", ".join(f"{gain:.1f}" for gain in gains)
    publish(PAGE, "video", f"Six planets gain {listed} dB, or {np.mean(gains):.1f} in the mean.")
    publish(PAGE, "real", table(["Real frames", "Measure", "Result"], real_series()))
    picture()


def video_over_reading():
    scene = simulate.sky("nebula", (480, 640), stars=0, glow=0) ** 0.5
    frames = video(scene, 25, photons=200, drift=2).clip(0, 255).astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        path = series.write_ser(Path(folder) / "video.ser", frames, 2000)

        def peer():
            for frame in open_image(path).data:
                fft.rfft2(frame.astype(np.float32))

        unsmear.combine(frames)
        return timed(lambda: unsmear.combine(path))[0] / timed(peer)[0]


def together_over_alone(shape, psf):
    frames = series.recorded(moving(simulate.specimen("filaments", shape), 24, 0.1), psf)[0]
    axes = "TZYX" if len(shape) == 3 else "TYX"
    both, alone = (
        timed(lambda on=on: unsmear.restore(frames, psf=psf, axes=axes, together=on))[0]
        for on in (True, False)
    )
    return both / alone


def speed():
    stack = series.scenes.gaussian(1.3, 3)
    rows = [
        ["`together` on 24 planes of 384², over frame by frame", together_over_alone((384, 384), series.PSF)],
        ["the same on stacks of 16 × 96²", together_over_alone((16, 96, 96), stack)],
        ["`combine` on 2,000 frames of 640 × 480, over a read and one real FFT of each", video_over_reading()],
    ]  # fmt: skip
    publish(PAGE, "speed", f"{table(['Measure', 'Times as long'], rows)}\n\nOn {hardware()}.")
