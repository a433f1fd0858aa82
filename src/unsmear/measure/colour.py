"""The spectrum of the noise: filtered, demosaiced, interpolated and drizzled images are one case.

Such noise is weak at the highest frequencies, where noise is usually measured, and as strong as ever
among the scene's own. It differs from a scene in being as strong in one small block as in the next.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from unsmear.core.context import Context
from unsmear.core.detector import Detector
from unsmear.measure.detector import LEAST_BLOCKS
from unsmear.numerics import filters
from unsmear.numerics.convolution import radial_frequency

BLOCK, RINGS, MOST_BLOCKS = 16, 10, 1024


def ring_powers(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For blocks within the planes: the power in rings of 1 to `RINGS` cycles to a block, and the level."""
    rows, columns = (n // BLOCK for n in image.shape[-2:])
    blocks: np.ndarray = image[..., : rows * BLOCK, : columns * BLOCK].reshape(
        -1, BLOCK, max(columns, 1), BLOCK
    )
    blocks = blocks.swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)
    blocks = blocks[:: len(blocks) // MOST_BLOCKS | 1].astype(np.float64)
    fade = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK)
    fade = np.outer(fade, fade) / (fade @ fade)
    level = (blocks * fade).sum((1, 2)) / fade.sum()
    power = np.abs(fft.rfft2((blocks - level[:, None, None]) * fade)) ** 2
    ring = np.minimum(np.round(BLOCK * radial_frequency((BLOCK, BLOCK))), RINGS)
    return np.transpose([power[:, ring == n].mean(axis=1) for n in range(1, RINGS + 1)]), level


@dataclass(frozen=True)
class Bands:
    """Each block's `ring_powers`, over the variance that the finest detail gives at its level."""

    power: np.ndarray
    level: np.ndarray
    white: Detector
    # The variance that rounding to whole numbers leaves; 0 for other data.
    rounding: float

    @classmethod
    def of(cls, values: np.ndarray, white: Detector | None) -> "Bands | None":
        """None if there are too few blocks with noise in them. NaN marks pixels to leave out."""
        if white is None or values.ndim == 1 or min(values.shape[-2:]) < BLOCK:
            return None
        power, level = ring_powers(values)
        usable = power.min(axis=1) > 1e-14 * np.nanmax(level**2, initial=0)
        if np.count_nonzero(usable) < 2 * LEAST_BLOCKS:
            return None
        whole = not np.any(np.floor(values) < values)
        return cls(
            power[usable] / white.variance(level[usable])[:, None], level[usable], white, whole / 12
        )

    @cached_property
    def measures(self) -> dict[str, float]:
        logs, found = np.log(self.power), {}
        quantiles = np.quantile(logs, [0.1, 0.5, 0.9], axis=0)
        centred = logs - logs.mean(axis=0)
        # A scene is strong in the same blocks at every frequency.
        follows = centred[:, 0] @ centred / (centred[:, 0] @ centred[:, 0] or 1)
        for ring in (1, 2, 3, 4, 5, 6, 8, 10):
            low, middle, high = quantiles[:, ring - 1]
            found[f"power {ring}"] = float(np.arcsinh(middle / 2))
            found[f"quiet {ring}"] = float(np.log(middle - low + 0.1))
            found[f"busy {ring}"] = float(np.log(high - middle + 0.1))
            found[f"follows {ring}"] = float(follows[ring - 1])
        calm = np.median(logs[np.argsort(logs[:, 0])[: len(logs) // 4]], axis=0)
        found |= {f"calm {ring}": float(calm[ring - 1] - calm[3]) for ring in (1, 2, 3, 5, 7)}
        # White noise is a floor, which no band can fall below.
        found |= {
            "floor": float(quantiles[1].min()),
            "rise": float(quantiles[1, 8:].mean() - quantiles[1, 6]),
        }
        # Photons' noise grows with the light, and what a deconvolution leaves grows faster.
        light = np.log(np.argsort(np.argsort(self.level)) + len(logs) / 10)
        whole = logs + np.log(self.white.variance(self.level))[:, None]
        for ring in (2, 5, 9):
            found[f"grows {ring}"] = float(np.polyfit(light, whole[:, ring - 1], 1)[0])
            found[f"uneven {ring}"] = float(np.log(whole[:, ring - 1].std()))
        rounded = self.rounding / float(np.median(self.white.variance(self.level)))
        return found | {"rounded": min(rounded, 1) ** 0.5}


def noise_like(
    shape: tuple[int, ...], colour: np.ndarray | tuple[float, ...], seed: int
) -> np.ndarray:
    """Noise with this share of unit variance at each frequency, as `Detector.colour` gives it."""
    noise = np.random.default_rng(seed).standard_normal(shape, np.float32)
    return tinted(noise, colour) if len(colour) else noise


def tinted(noise: np.ndarray, colour: np.ndarray | tuple[float, ...]) -> np.ndarray:
    plane = noise.shape[-2:]
    return fft.irfft2(fft.rfft2(noise) * np.sqrt(shares_of(plane, colour), dtype=np.float32), plane)


def shares_of(plane: tuple[int, ...], colour: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """The `colour` at each frequency of the real transform of a plane with this shape."""
    return np.interp(BLOCK * radial_frequency(plane), np.arange(len(colour)), colour)


def missing_noise(
    image: np.ndarray, context: Context, up_to: float = 1.0
) -> np.ndarray | np.float32:
    """What must be added to `image` to make its noise white, or to give it `up_to` that share everywhere.

    The judge takes noise to be white. This costs it little, since a lens passes next to nothing at the
    frequencies that are filled.
    """
    seen = context.detector
    if seen is None or not seen.colour:
        return np.float32(0)
    deviation = np.sqrt(seen.variance(filters.box_mean(image, 3)), dtype=np.float32)
    return deviation * noise_like(image.shape, np.maximum(up_to - np.array(seen.colour), 0), 1)
