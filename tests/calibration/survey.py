"""The survey's models: whether the noise is white, the kind, and whether the image is deconvolved."""

from dataclasses import replace

import numpy as np
from scipy import ndimage, signal

import unsmear
from tests.calibration.fitting import Regression, calibrated, held_out, rows_of
from unsmear import simulate
from unsmear.core.context import Context
from unsmear.measure.colour import ring_powers
from unsmear.measure.detector import white_detector
from unsmear.pipeline.measuring import measured
from unsmear.pipeline.sampling import Patch
from unsmear.psf.levy import Levy
from unsmear.simulate.photographs import picture

KINDS = ("fluorescence", "deep-sky", "planet", "photograph")
SCENES = {"fluorescence": 660, "deep-sky": 400, "planet": 150, "photograph": 800, "stack": 50}
CASES = [(kind, seed) for kind, count in SCENES.items() for seed in range(count)]
WHITE_FAULTS = ("", "columns", "rows", "clipped", "8 bits")
# The share of raw images that may be taken for deconvolved ones. Real raw images lie much further
# from them than the odd simulated one does.
MISTAKEN = 0.02
# Noise counts as coloured above this log of its excess. To take it for the scene does more harm than
# the reverse, so it starts ahead by these log odds.
SLIGHT, CAUTION = 0.4, 1.5
BANDS = ("power", "quiet", "busy", "follows", "grows", "uneven", "rounded", "calm", "floor", "rise")
TEXTURE = ("skirt", "foot", "bright", "growth", "size", "gaussian", "contrast", "noise", "stack")
# Fluorescence is the commonest kind that users bring, and planets the rarest: the logs of their odds,
# beyond their shares here.
HEAD_START = np.array([0.7, 0, -1.6, -0.3])


def drawn(kind, seed, camera, repeat=0):
    if kind == "stack":
        return simulate.draw("fluorescence", seed, (10, 64, 64), camera, repeat)
    return simulate.draw(kind, seed, ((80, 144, 256)[seed % 3],) * 2, camera, repeat)


def excess(first, second):
    """The log of the noise's power at a scene's frequencies, over that in the finest detail."""
    white = white_detector(first.image)
    # The difference of two recordings is noise alone.
    power = ring_powers((first.image - second.image) / 2**0.5)[0][:, 0]
    return np.log(np.clip(np.median(power / white.variance(ring_powers(first.image)[1])), 1, 1e5))


def deconvolved(seen, random):
    """By unsmear, or by Richardson and Lucy's iteration as other programs run it."""
    seen = replace(seen, image=seen.image[..., :128, :128])
    if random.random() < 0.4:
        weight = float(np.exp(random.uniform(np.log(0.02), np.log(1.5))))
        return unsmear.restore(seen.image, "photon", psf=seen.psf, weight=weight).image
    # Users take off the camera's offset, or all of the background, or nothing.
    dark = np.quantile(ndimage.uniform_filter(seen.image, 3), 0.01)
    offset = random.choice(
        [0, dark, random.uniform(min(seen.truth.min(), dark), dark)], p=(0.2, 0.4, 0.4)
    )
    pad = [(n // 2,) * 2 for n in seen.psf.shape]
    light = np.pad(np.maximum(seen.image - offset, 1e-3), pad, "symmetric").astype(np.float32)
    sharp, psf = light.copy(), seen.psf.astype(np.float32)
    for _ in range(random.integers(12, 20 if light.ndim == 3 else 50)):
        ratio = light / np.maximum(signal.fftconvolve(sharp, psf, "same"), 1e-3)
        sharp *= signal.fftconvolve(ratio, np.flip(psf), "same")
    sharp = sharp[tuple(slice(a, n - a) for (a, _), n in zip(pad, sharp.shape, strict=True))]
    return np.round(sharp) if random.random() < 0.4 else sharp


def stretched(image, random):
    """As the sky is published, or as a photographic plate records it."""
    sky, high = np.quantile(image, [0.3, random.uniform(0.98, 0.9995)])
    curve = np.tanh if random.random() < 0.5 else np.arcsinh
    return curve((image - sky) / (high - sky or 1))


def looks_of(image):
    patch = Patch(image.astype(np.float32), (), tuple(slice(0, n) for n in image.shape))
    return measured(patch, [], Context()).looks


def survey_rows(case):
    rows, random = [], np.random.default_rng(case[1])
    for camera in range({"photograph": 2, "fluorescence": 6}.get(case[0], 4)):
        seen = drawn(*case, camera)
        row = {
            "measured": looks_of(seen.image),
            "kind": seen.kind,
            "done": False if seen.blurred else None,
        }
        if seen.kind != "photograph" and "power 1" in row["measured"]:
            white = seen.fault in WHITE_FAULTS
            row |= {"white": white, "excess": 0 if white else excess(seen, drawn(*case, camera, 1))}
        rows.append(row)
        if seen.kind == "deep-sky" and camera == 0:
            rows.append({"measured": looks_of(stretched(seen.image, random)), "kind": seen.kind})
        if seen.kind == "fluorescence" and seen.blurred and camera < 3:
            done = looks_of(deconvolved(seen, random))
            rows.append({"measured": done, "kind": seen.kind, "done": True})
    return [row for row in rows if "stack" in row["measured"]]


def accelerated_rows(seed):
    """Accelerated iterations go much further than plain ones, and on bright images users let them."""
    rows, random = [], np.random.default_rng(seed)
    lit = simulate.wide.unrecorded("fluorescence", seed, (128, 128))
    for photons in 10 ** random.uniform(2, 4, 3 * lit.blurred):
        camera = simulate.wide.random_camera(photons, random)
        seen, steps = (
            camera.count(lit.truth, lit.image, lit.psf, seed),
            int(random.integers(12, 60)),
        )
        image = unsmear.restore(
            seen.image, "richardson-lucy", psf=seen.psf, iterations=steps, kind="other"
        ).image
        image = np.round(image) if random.random() < 0.5 else image
        rows.append({"measured": looks_of(image), "kind": lit.kind, "done": True})
    return [row for row in rows if "stack" in row["measured"]]


def cropped_rows(seed):
    """Users cut out a part of one cell, which is bright nearly everywhere."""
    draws = [simulate.draw("fluorescence", seed, (224, 224), camera) for camera in range(3)]
    light = simulate.wide.unrecorded("fluorescence", seed, (224, 224)).image
    parts = [np.s_[y : y + 96, x : x + 96] for y, x in 16 * np.argwhere(np.ones((9, 9)))]
    part = max(parts, key=lambda at: np.mean(light[at] - light[at].min()) / np.ptp(light[at]))
    rows = [{"measured": looks_of(seen.image[part]), "kind": seen.kind} for seen in draws]
    return [row for row in rows if "stack" in row["measured"]]


def saturated_rows(seed):
    """A scanner's overview of a tissue: its pixels are coarser than its spot, and its gain is turned up."""
    random, rows = np.random.default_rng(seed), []
    lit = simulate.wide.unrecorded("fluorescence", seed, (288, 288))
    for step in (2, 3):
        light = lit.image[::step, ::step]
        camera = simulate.wide.random_camera(10 ** random.uniform(1, 3), random, scanner=True)
        image = camera.count(light, light, lit.psf, seed).image
        image = np.minimum(image, np.round(np.quantile(image, 1 - 10 ** random.uniform(-3, -1))))
        rows.append({"measured": looks_of(image), "kind": lit.kind, "done": False})
    return [row for row in rows if "stack" in row["measured"]]


def hazy_rows(seed):
    """Photographs under a much wider bell than the simulation's, with no noise but for rounding."""
    random = np.random.default_rng(seed)
    psf = Levy(((random.uniform(2, 6), random.uniform(0.6, 1)),)).kernel()
    image = signal.fftconvolve(np.pad(picture(256, random), len(psf) // 2, "reflect"), psf, "valid")
    row = {"measured": looks_of(np.round(image) if seed % 4 else image), "kind": "photograph"}
    return [row] * ("stack" in row["measured"])


def noise(everything):
    rows = [
        only(row, BANDS) | {"wanted": row["excess"] > SLIGHT}
        for row in everything
        if "excess" in row
    ]
    coloured = np.array([row["wanted"] for row in rows])
    found = (
        calibrated(
            "coloured", rows, ["coloured"], Regression(16, 6.0, classes=True), offset=CAUTION
        )[:, 0]
        > 0
    )
    print(
        f"Taken for coloured: {found[coloured].mean():.1%} of such noise, {found[~coloured].mean():.1%} of white"
    )


def kinds(everything):
    rows = [row | {"wanted": KINDS.index(row["kind"])} for row in everything]
    rows = [row for row in rows if not row["measured"]["stack"]]
    found = calibrated(
        "kind", rows, KINDS, Regression(16, 12.0, classes=True), offset=HEAD_START
    ).argmax(axis=1)
    wanted = np.array([row["wanted"] for row in rows])
    for number, kind in enumerate(KINDS):
        print(f"{kind} is taken for each kind:", np.bincount(found[wanted == number], minlength=4))


def deconvolution(everything):
    # An image that was never blurred may pass for a deconvolved one, since both are best left alone.
    rows = [
        row for row in everything if row["kind"] == "fluorescence" and row.get("done") is not None
    ]
    rows = [only(row, BANDS + TEXTURE) | {"wanted": row["done"]} for row in rows]
    rows = [row for row in rows if "power 1" in row["measured"]]
    settings = ["deconvolved"], Regression(16, 20.0, classes=True)
    done = np.array([row["done"] for row in rows])
    bar = np.quantile(held_out(rows, *settings)[~done, 0], 1 - MISTAKEN)
    found = calibrated("deconvolved", rows, *settings, offset=-bar)[:, 0] > 0
    print(f"Deconvolved images that are found: {found[done].mean():.1%}")


def all_rows():
    rows = rows_of(survey_rows, CASES) + rows_of(accelerated_rows, range(4000, 4500))
    return rows + rows_of(cropped_rows, range(3300, 3650)) + rows_of(hazy_rows, range(250))


def main():
    everything = all_rows()
    noise(everything)
    kinds(everything)
    deconvolution(everything + rows_of(saturated_rows, range(4500, 4700)))


def only(row, names):
    """`row` with just the measures whose first word is among `names`."""
    return row | {"measured": {k: v for k, v in row["measured"].items() if k.split()[0] in names}}
