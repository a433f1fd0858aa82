"""Blur a scene, and count its photons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

from unsmear.core.errors import ParameterError, unknown
from unsmear.simulate.skies import SKIES, sky
from unsmear.simulate.specimens import SPECIMENS, specimen


@dataclass(frozen=True)
class Observation:
    """What the camera recorded, and the truth: the same without blur or noise, in the same units."""

    image: np.ndarray
    truth: np.ndarray
    psf: np.ndarray


@dataclass(frozen=True)
class Camera:
    """A detector that records whole counts.

    Attributes
    ----------
    photons
        Expected in the brightest pixel.
    gain
        Counts for each photon.
    read_noise
        Its standard deviation, in counts.
    offset, saturation
        The count in the dark, and the highest.
    multiplying
        Whether each photon's charge is multiplied at random, as by an EMCCD or a photomultiplier.
        That doubles the variance.
    """

    photons: float = 1000.0
    gain: float = 2.0
    read_noise: float = 3.0
    offset: float = 100.0
    saturation: float = 65535.0
    multiplying: bool = False

    def __post_init__(self) -> None:
        if not (self.photons > 0 and self.gain > 0 and self.read_noise >= 0):
            raise ParameterError("photons and gain must be positive, and read_noise at least 0.")

    def record(self, scene: np.ndarray, psf: np.ndarray, seed: int = 0) -> Observation:
        """The middle of `scene` through `psf`, as `blur` frames it."""
        return self.count(*blur(scene, psf), psf, seed)

    def count(
        self, truth: np.ndarray, light: np.ndarray, psf: np.ndarray, seed: int = 0
    ) -> Observation:
        """Record the `light` that `psf` has made of `truth`."""
        exposure, random = self.photons / (light.max() or 1), np.random.default_rng([seed, 1])
        photons = random.poisson(exposure * np.maximum(light, 0))
        counts = self.gain * (random.gamma(photons) if self.multiplying else photons)
        counts = counts + random.normal(self.offset, self.read_noise, counts.shape)
        image = np.clip(np.round(counts), 0, self.saturation)
        return Observation(image, self.gain * exposure * truth + self.offset, psf)


def blur(scene: np.ndarray, psf: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(sharp, blurred) within a frame that is smaller than `scene` by the PSF's size less one.

    So light from beyond the frame blurs into it, as it does in any instrument.
    """
    if psf.ndim != scene.ndim or any(np.greater(psf.shape, scene.shape)):
        raise ParameterError(
            f"A PSF of shape {psf.shape} does not fit in a scene of {scene.shape}."
        )
    spans = zip(scene.shape, psf.shape, strict=True)
    inside = tuple(slice((k - 1) // 2, n - k // 2) for n, k in spans)
    return scene[inside], signal.fftconvolve(scene, psf, "valid")


def observe(
    kind: str,
    shape: Sequence[int],
    psf: np.ndarray,
    camera: Camera | None = None,
    seed: int = 0,
    **options: Any,
) -> Observation:
    """A frame of this `shape` of a specimen or a sky. `options` go to `specimen` or `sky`."""
    if kind not in SPECIMENS + SKIES:
        raise unknown("scene", kind, SPECIMENS + SKIES)
    if len(shape) != psf.ndim:
        raise ParameterError(f"The PSF has {psf.ndim} axes, and the frame has {len(shape)}.")
    wider = [n + k - 1 for n, k in zip(shape, psf.shape, strict=True)]
    scene = (sky if kind in SKIES else specimen)(kind, wider, seed, **options)
    return (camera or Camera()).record(scene, psf, seed)
