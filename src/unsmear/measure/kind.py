"""What an image shows, from its pixels. The measurements are here, and their weights are fitted."""

import itertools
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
from scipy import fft, ndimage

from unsmear.core.detector import Detector
from unsmear.core.fitted import fitted
from unsmear.core.kind import KINDS, Kind
from unsmear.measure.detector import binned
from unsmear.measure.noise import block_means, finest_detail
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics import filters
from unsmear.numerics.quantiles import quantile

# Fine structure is measured on a part of this side, and the whole is binned to about the same.
SIDE = 256
SHORTEST = 32
# If a header says that a telescope took the image, the deep sky starts this much further ahead.
MOSTLY_DEEP = 1.0
# The log of the odds that a kind gains by each outcome of its proof. Stars often fail theirs.
PROOF_ODDS = {
    "deep-sky": {True: 4.0, None: -0.4, False: -1.0},
    "photograph": {True: 2.2, None: -0.22, False: -2.2},
}


def looks(image: np.ndarray, scale: float, white: Detector | None) -> dict[str, float]:
    """What the kind is judged by. No measurement depends on the image's unit or offset.

    A stack shows its plane with the most contrast. An image that is too small or flat shows nothing.
    """
    plane = image[np.argmax(image.std(axis=(1, 2)))] if image.ndim == 3 else image
    if plane.ndim != 2 or min(plane.shape) < SHORTEST or np.ptp(plane) == 0:
        return {}
    plane = ((plane - plane.mean(dtype=np.float64)) / scale).astype(np.float32)
    part = plane[busiest_part(plane, SIDE**2)]
    length = min(round(plane.size**0.5 / SIDE), min(plane.shape) // SHORTEST)
    with np.errstate(invalid="ignore", divide="ignore"):
        found = (
            structure(part)
            | _ranks(part)
            | _skirt(part)
            | _finest(part)
            | _layout(binned(plane, length) if length > 1 else plane)
        )
    if seen := white:
        light = scale * float(np.ptp(quantile(part, [0.02, 0.999])))
        found["noise growth"] = float(np.log1p(seen.gain * light / seen.dark_variance))
        found["contrast"] = float(np.log1p(light / (seen.dark_variance + seen.gain * light) ** 0.5))
    return found | {"stack": image.ndim - 2.0}


def likeliest(
    channels: list[dict[str, float]],
    proofs: Mapping[Kind, Callable[[], bool | None]] | None = None,
    telescope: bool = False,
) -> list[Kind]:
    """The kinds, with the one first that the `looks` of an image's channels favour most.

    Spots look like stars, and haze like a blurred photograph. So if the odds between fluorescence and
    another kind are short, that kind's `proofs` are asked, which are surer but slower. A proof
    gives None if it has nothing to go on, and a tie then goes to fluorescence.
    """
    each = [fitted("kind")(seen) for seen in channels if "stack" in seen]
    if not each:
        return ["other", *KINDS]
    odds = {kind: sum(one[kind] for one in each) / len(each) for kind in each[0]}
    odds["deep-sky"] += MOSTLY_DEEP * telescope
    best = max(odds.values())
    for kind, proof in (proofs or {}).items():
        if best < PROOF_ODDS[kind][True] + min(odds["fluorescence"], odds[kind]):
            odds[kind] += PROOF_ODDS[kind][proof()]
    return cast(list[Kind], sorted(odds, key=odds.__getitem__, reverse=True))


def is_deconvolved(seen: dict[str, float]) -> bool:
    """Whether the `looks` are those of a plane that was deconvolved. Raw ones are seldom taken for it.

    Raw stacks too often are, so a stack is known only by its file's record.
    """
    if seen.get("stack"):
        return False
    return {"power 1", "stack"} <= seen.keys() and fitted("deconvolved")(seen)["deconvolved"] > 0


def structure(part: np.ndarray, finest: float = 1.0) -> dict[str, float]:
    """At three scales: whether the detail is bright or dark, and made of spots, ridges or edges.

    `finest` is the σ, in pixels, of the smoothing at the first.
    """
    smooth = [filters.gaussian(part, finest * 2**n, truncate=3) for n in range(4)]
    details, found = [a - b for a, b in itertools.pairwise(smooth)], {}
    for n, detail in enumerate(details):
        power = detail * detail
        found[f"skew {n}"] = np.arcsinh((power * detail).mean() / power.mean() ** 1.5)
        low, quarter, middle, high = quantile(detail[::2, ::2], [0.005, 0.25, 0.5, 0.995])
        least = 1e-3 * (high - low)
        found[f"bright {n}"] = np.log((high - middle + least) / (middle - low + least))
        found[f"sparse {n}"] = np.log((high - low) / (middle - quarter + least))
        found[f"growth {n}"] = np.log(power.mean() / (smooth[0] - smooth[-1]).var())
        down, across = np.gradient(smooth[n] / detail.std())
        (yy, yx), xx = np.gradient(down), np.gradient(across, axis=1)
        peaks = (detail == filters.box_maximum(detail, 3 + 2 * n)) & (detail > 0)
        best = np.argsort(-detail[peaks])[:24]
        if best.size:
            a, b, c = (one[peaks][best] for one in (yy, xx, yx))
            bend, uneven = np.maximum(-(a + b), 0), np.hypot(a - b, 2 * c)
            long = quantile(uneven / (bend + uneven), [0.25, 0.75])
            found[f"round {n}"], found[f"long {n}"] = long
            found[f"few {n}"] = np.log(detail[peaks][best[0]] / detail[peaks][best[-1]])
            # All stars have one size.
            size = quantile(
                details[(1, 0, 1)[n]][peaks][best] / detail[peaks][best], [0.25, 0.5, 0.75]
            )
            found[f"size {n}"], found[f"sizes {n}"] = size[1], np.log(size[2] - size[0] + 0.01)
        slope = down * down + across * across
        found[f"edges {n}"] = np.log(np.square(slope).mean() / np.square((yy + xx) ** 2).mean())
    return {name: float(value) for name, value in found.items()}


def _ranks(part: np.ndarray) -> dict[str, float]:
    """How the peaks grow fainter as they grow more. Stars do so evenly, and the spots of one stain do not."""
    detail = filters.gaussian(part, 1.2) - filters.gaussian(part, 3)
    heights = -np.sort(-detail[(detail == filters.box_maximum(detail, 5)) & (detail > 0)])
    ranks = [rank for rank in (1, 3, 8, 20, 50, 120, 300) if rank < len(heights)]
    steps = np.diff(np.log(heights[ranks]))
    return {f"fainter {rank}": float(step) for rank, step in zip(ranks, steps, strict=False)}


def _skirt(part: np.ndarray) -> dict[str, float]:
    """The light at a few pixels from what is bright. A blur leaves a skirt, and deconvolution a moat."""
    smooth = filters.gaussian(part, 0.8)
    ground, top = quantile(smooth[::2, ::2], [0.3, 0.995])
    distance = np.round(ndimage.distance_transform_edt(smooth < ground + 0.2 * (top - ground)))
    rings = {n: part[distance == n] for n in (1, 2, 3, 4, 6, 9)}
    levels = {
        n: (np.median(ring) - ground) / (top - ground) for n, ring in rings.items() if ring.size
    }
    return {f"skirt {n}": float(np.arcsinh(100 * level)) for n, level in levels.items()}


def _finest(part: np.ndarray) -> dict[str, float]:
    """Whether the finest detail is Gaussian, as noise is, and whether the spectrum has a shake's pattern."""
    detail = finest_detail(part)
    power = block_means(detail**2)
    even = (block_means(np.abs(detail)) ** 2)[power > 0] / power[power > 0]
    spectrum = Spectrum(part)
    logs = np.log(spectrum.power + quantile(spectrum.power, 0.3) + spectrum.least_noise)
    cepstrum = fft.fftshift(fft.irfft2(logs, part.shape))
    cepstrum = cepstrum[tuple(slice(n // 2 - 15, n // 2 + 16) for n in part.shape)]
    radius = np.hypot(*np.ogrid[-15:16, -15:16])
    dips, chance = cepstrum[radius > 3.5], part.size**-0.5
    found = {"dip": np.log(chance - dips.min()), "dips": np.log(dips.std())}
    low, middle, high = quantile(part[part <= np.median(part)], [0.002, 0.3, 0.95])
    found["foot"] = (middle - low) / (high - low or 1)
    found |= {"chance": np.log(chance), "gaussian": np.median(even) if even.size else 0}
    return {name: float(value) for name, value in found.items()}


def _layout(plane: np.ndarray) -> dict[str, float]:
    """How the light is shared out over the frame, and whether it lies in one solid body."""
    smooth = filters.gaussian(plane, 1.5)
    shares, found = (0.1, 0.3, 0.5, 0.75, 0.9), {}
    low, *levels, high = quantile(smooth[::2, ::2], [0.002, *shares, 0.998])
    span = high - low or np.ptp(smooth)
    light = np.clip((smooth - low) / span, 0, 1)
    for share, level in zip(shares, levels, strict=True):
        found[f"level {share}"] = np.log((level - low) / span + 0.003)
    rim = np.concatenate([light[0], light[-1], light[:, 0], light[:, -1]])
    found["rim"] = np.log(quantile(rim, 0.7) + 0.003)
    for share in (0.15, 0.4):
        bodies = ndimage.label(light > share)[0]
        areas = np.bincount(bodies.ravel(), minlength=2)[1:]
        body = bodies == np.argmax(areas) + 1
        outline = np.count_nonzero(np.diff(body, axis=0)) + np.count_nonzero(np.diff(body, axis=1))
        found[f"one body {share}"] = areas.max() / areas.sum()
        found[f"outline {share}"] = np.log((outline + 8) / areas.max() ** 0.5)
    return {name: float(value) for name, value in found.items()}


def detail_skew(image: np.ndarray) -> float:
    """How much more the fine structure consists of bright specks than of dark ones."""
    image = image.astype(np.float64)
    detail = filters.gaussian(image, 1.0) - filters.gaussian(image, 4.0)
    return float((detail**2 * detail).mean() / ((detail**2).mean() ** 1.5 or 1))


def are_separate_dyes(colours: list[np.ndarray]) -> bool:
    """Whether the colours of a picture show different things. A photograph's share their edges."""
    details = []
    for colour in colours:
        plane = np.nan_to_num(colour.astype(np.float64), posinf=0, neginf=0)
        details.append((filters.gaussian(plane, 1.5) - filters.gaussian(plane, 4)).ravel())
    lit = [detail for detail in details if detail.std() > 0]
    if len(lit) < 2:
        return len(lit) == 1
    return bool(np.corrcoef(lit).min() < 0.5)
