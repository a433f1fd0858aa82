"""Several frames of one scene: exposures, a video through the air, and a time-lapse."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from unsmear.simulate.drawing import mottle
from unsmear.simulate.skies import moffat, sky


@dataclass(frozen=True)
class Field:
    """A sky in photons: its extended `light`, with a margin all round, and its exact stars.

    The air blurs it with a Moffat of this `beta`.
    """

    light: np.ndarray
    margin: int
    places: np.ndarray
    fluxes: np.ndarray
    beta: float = 3.0

    @classmethod
    def of(
        cls, kind: str, size: int, stars: int = 60, peak: float = 1500, seed: int = 0
    ) -> "Field":
        random, margin = np.random.default_rng([seed, 3]), size // 4 + 32
        light = peak * sky(kind, (size + 2 * margin,) * 2, seed, stars=0, glow=0)
        places = random.uniform(-8, size + 8, (stars, 2))
        return cls(light, margin, places, 10 ** random.uniform(3, 5.3, stars))

    @property
    def truth(self) -> np.ndarray:
        """The extended light within the frame."""
        return self.light[(slice(self.margin, -self.margin),) * 2]

    def seen(self, fwhm: float, shift: Sequence[float] = (0, 0), turn: float = 0.0) -> np.ndarray:
        """Under this seeing, turned about the middle by `turn` degrees, and then shifted."""
        size, spin = len(self.truth), np.exp(1j * np.radians(turn))
        middle, moved = (size - 1) / 2 * (1 + 1j), complex(*shift)
        pixels = np.tensordot([1, 1j], np.indices((size, size)), 1)
        there = (pixels - middle - moved) / spin + middle + self.margin * (1 + 1j)
        blurred = signal.fftconvolve(self.light, moffat(fwhm, self.beta), "same")
        image = ndimage.map_coordinates(blurred, [there.real, there.imag], mode="mirror")
        # A narrow star is gathered over the pixel.
        steps = (np.arange(3) - 1) / 3 if fwhm < 2.5 else np.zeros(1)
        within, core = (
            (steps[:, None] + 1j * steps).ravel(),
            fwhm**2 / (4 * (2 ** (1 / self.beta) - 1)),
        )
        centres = (self.places @ [1, 1j] - middle) * spin + middle + moved
        for centre, flux in zip(centres, self.fluxes, strict=True):
            box = tuple(
                slice(max(int(at - 8 * fwhm), 0), max(int(at + 8 * fwhm), 0))
                for at in (centre.real, centre.imag)
            )
            square = np.abs(pixels[box][..., None] + within - centre) ** 2
            profile = ((1 + square / core) ** -self.beta).mean(axis=-1)
            image[box] += flux * (self.beta - 1) / (np.pi * core) * profile
        return np.maximum(image, 0)


def video(
    scene: np.ndarray,
    count: int,
    seed: int = 0,
    *,
    warp: float = 1.5,
    seeing: tuple[float, float] = (2.0, 8.0),
    photons: float = 300.0,
    drift: float = 0.0,
    patch: float = 16.0,
) -> np.ndarray:
    """`count` frames of a `scene` that reaches 1, in photons.

    The air moves each place by `warp` pixels along each axis, alike over a `patch`. The seeing is
    within this range, and all frames but the first are shifted by about `drift`.
    """
    random, frames = np.random.default_rng([seed, 4]), []
    for number in range(count):
        psf = moffat(random.uniform(*seeing))
        blurred = signal.fftconvolve(np.pad(scene, len(psf) // 2, "reflect"), psf, "valid")
        moves = warp * _flow(scene.shape, patch, random)
        moves += random.normal(0, drift * bool(number), (2, 1, 1))
        seen = ndimage.map_coordinates(blurred, np.indices(scene.shape) + moves, mode="mirror")
        frames.append(random.poisson(photons * np.maximum(seen, 0) + 4).astype(np.float32))
    return np.array(frames)


def moving(scene: np.ndarray, count: int, speed: float, seed: int = 0) -> np.ndarray:
    """`count` frames of a plane or stack whose parts flow sideways, at about `speed` pixels a frame."""
    flow = speed / 2**0.5 * _flow(scene.shape[-2:], 24.0, np.random.default_rng([seed, 5]))
    places, planes = np.indices(flow.shape[1:]), scene.reshape(-1, *flow.shape[1:])
    frames = [
        [ndimage.map_coordinates(one, places + time * flow, mode="mirror") for one in planes]
        for time in np.arange(count) - (count - 1) / 2
    ]
    return np.maximum(np.reshape(frames, (count, *scene.shape)), 0)


def _flow(shape: Sequence[int], patch: float, random: np.random.Generator) -> np.ndarray:
    coarse = [-(-n // 4) for n in shape]
    fields = [ndimage.zoom(mottle(coarse, patch / 4, random), 4, order=1) for _ in shape]
    return np.array(fields)[:, : shape[0], : shape[1]]
