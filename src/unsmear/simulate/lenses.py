"""Objectives as they are built: a pupil that is unevenly lit and not quite flat.

The PSF comes from the pupil by a Fourier sum, and shares no code with the one that the fit uses.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage, signal

from unsmear.core.errors import ParameterError, unknown

# Samples across the pupil. The PSF repeats after half as many λ / NA.
PUPIL = 96
# Zernike's polynomials of a point z of the unit disc, each with an RMS of 1 (Noll 1976).
ZERNIKE = {
    "astigmatism": lambda z: 6**0.5 * (z**2).real,
    "oblique astigmatism": lambda z: 6**0.5 * (z**2).imag,
    "coma x": lambda z: 8**0.5 * (3 * abs(z) ** 2 - 2) * z.real,
    "coma y": lambda z: 8**0.5 * (3 * abs(z) ** 2 - 2) * z.imag,
    "trefoil": lambda z: 8**0.5 * (z**3).real,
    "spherical": lambda z: 5**0.5 * (6 * abs(z) ** 4 - 6 * abs(z) ** 2 + 1),
}
MODALITIES = ("widefield", "confocal", "two-photon")


@dataclass(frozen=True)
class Lens:
    """An objective. Lengths are in µm.

    Attributes
    ----------
    aberrations
        Radians RMS of each term of `ZERNIKE`, by its name.
    apodisation
        The amplitude at the pupil's rim is e to the minus this, over that at its middle.
    blur
        The σ of a further Gaussian blur, as of vibration, in λ / NA.
    pinhole
        Of a confocal microscope, in Airy units.
    """

    aperture: float = 1.3
    wavelength: float = 0.52
    index: float = 1.515
    modality: str = "widefield"
    aberrations: Mapping[str, float] = field(default_factory=dict)
    apodisation: float = 0.0
    blur: float = 0.0
    pinhole: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.aperture < self.index:
            raise ParameterError("The aperture must be positive, and below the index.")
        if self.modality not in MODALITIES:
            raise unknown("modality", self.modality, MODALITIES)
        for name in self.aberrations.keys() - ZERNIKE.keys():
            raise unknown("aberration", name, ZERNIKE)

    @classmethod
    def random(cls, seed: int | np.random.Generator, modality: str = "widefield") -> "Lens":
        """From nearly perfect to poorly kept."""
        random = np.random.default_rng(seed)
        aperture, index = [(0.8, 1.0), (1.15, 1.333), (1.35, 1.515)][random.integers(3)]
        wear = random.uniform(0, 1)
        return cls(
            aperture * random.uniform(0.9, 1.05),
            random.uniform(0.45, 0.67),
            index,
            modality,
            {name: random.normal(0, 0.25 * wear) for name in ZERNIKE},
            random.uniform(0, 1.2 * wear),
            random.uniform(0, 0.15 * wear),
            random.uniform(0.6, 1.6),
        )

    @property
    def lateral(self) -> float:
        """λ / NA: about twice the FWHM across."""
        return self.wavelength / self.aperture

    @property
    def axial(self) -> float:
        """The shortest period that is passed along Z: a little more than the FWHM there."""
        return self.wavelength / (self.index - math.sqrt(self.index**2 - self.aperture**2))

    def psf(
        self, shape: Sequence[int], pixel_size: Sequence[float], defocus: float = 0.0
    ) -> np.ndarray:
        """The PSF on two or three axes, gathered over each pixel, this far from the focus."""
        if len(shape) == 2:
            return self.psf((1, *shape), (0.0, *pixel_size[-2:]), defocus)[0]
        pixel = pixel_size[-1] / self.lateral
        fine = max(math.ceil(6 * pixel), 2)
        heights = (np.arange(shape[0]) - shape[0] // 2) * pixel_size[0] + defocus
        places = [((np.arange(n * fine) + 0.5) / fine - n // 2 - 0.5) * pixel for n in shape[1:]]
        if self.modality == "two-photon":
            light = self._intensity(heights, places, 1.75) ** 2
        else:
            light = self._intensity(heights, places, 1.0)
        if self.modality == "confocal":
            hole = np.hypot(places[0][:, None], places[1]) < max(0.61 * self.pinhole, pixel)
            passed = signal.fftconvolve(light, hole[None], "same", axes=(1, 2))
            light = self._intensity(heights, places, 0.93) * np.maximum(passed, 0)
        deep = self.blur * self.axial / pixel_size[0] if shape[0] > 1 else 0
        light = ndimage.gaussian_filter(light, (2 * deep, *[self.blur / pixel * fine] * 2))
        psf = light.reshape(shape[0], shape[1], fine, shape[2], fine).sum((2, 4), np.float64)
        return psf / psf.sum()

    def _intensity(
        self, heights: np.ndarray, places: list[np.ndarray], colour: float
    ) -> np.ndarray:
        """At `colour` times the wavelength."""
        across = (2 * np.arange(PUPIL) + 1) / PUPIL - 1
        point = across + 1j * across[:, None]
        radius = np.minimum(abs(point), 1)
        phase = sum((a * ZERNIKE[name](point) for name, a in self.aberrations.items()), 0 * radius)
        along = np.sqrt(self.index**2 - (self.aperture * radius) ** 2) / self.wavelength
        phase = ((phase + 2 * np.pi * heights[:, None, None] * along) / colour).astype(np.float32)
        amplitude = ((radius < 1) * np.exp(-self.apodisation * radius**2)).astype(np.float32)
        down, beside = (
            np.exp(2j * np.pi * np.outer(at, across) / colour).astype(np.complex64) for at in places
        )
        return np.abs(down @ (amplitude * (np.cos(phase) + 1j * np.sin(phase))) @ beside.T) ** 2
