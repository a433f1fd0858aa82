"""The scalar PSF of a microscope, with the depth aberration of Gibson and Lanni 1992."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from unsmear.numerics.convolution import Shape

PUPIL_POINTS = 160
# Each pixel gathers light over its area, sampled this many times along X and Y.
SUBPIXELS = 3
# Excitation over emission wavelength, for a usual dye.
STOKES_RATIO = 0.93


@dataclass(frozen=True)
class Microscope:
    """An objective and its sampling. Lengths are in µm, and `depth` is below the coverslip."""

    aperture: float
    wavelength: float
    immersion_index: float
    sample_index: float
    depth: float
    pixel: float
    step: float
    confocal: bool = False

    def psf(self, shape: Shape) -> np.ndarray:
        """The PSF about its brightest plane, on an array of two or three axes."""
        if len(shape) == 2:
            return self.psf((1, *shape))[0]
        fine = [
            ((np.arange(n * SUBPIXELS) + 0.5) / SUBPIXELS - 0.5 - n // 2) * self.pixel
            for n in shape[1:]
        ]
        distance = np.hypot(fine[0][:, None], fine[1]).ravel()
        spacing = min(self.pixel / 2, self.wavelength / self.aperture / 10)
        radii = np.arange(0, distance.max() + 2 * spacing, spacing)
        heights = (np.arange(shape[0]) - shape[0] // 2) * self.step + self._focus()
        profiles = self._intensity(radii, heights)
        if self.confocal:  # the limit of a small pinhole
            profiles *= replace(self, wavelength=STOKES_RATIO * self.wavelength)._intensity(
                radii, heights
            )
        planes = np.array([np.interp(distance, radii, profile) for profile in profiles])
        psf = planes.reshape(shape[0], shape[1], SUBPIXELS, shape[2], SUBPIXELS).sum(axis=(2, 4))
        return psf / psf.sum()

    def _focus(self) -> float:
        """Where a source at `depth` is brightest; a mismatch of indices moves it."""
        shift = self.depth * (1 - self.immersion_index / self.sample_index)
        heights = np.linspace(-0.5, 3, 141) * shift
        return float(heights[np.argmax(self._intensity(np.zeros(1), heights))]) if shift else 0.0

    def _intensity(self, radii: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """Kirchhoff's integral over the pupil, at each height (rows) and radius (columns)."""
        wavenumber = 2 * np.pi / self.wavelength
        points = int(
            np.clip(wavenumber * (radii.max() + np.abs(heights).max()), PUPIL_POINTS, 2000)
        )
        # Steeper rays than the sample's own index allows do not leave it.
        ray = (np.arange(points) + 0.5) / points * min(self.aperture, self.sample_index)
        immersion, sample = (
            np.sqrt(n**2 - ray**2) for n in (self.immersion_index, self.sample_index)
        )
        path = heights[:, None] * immersion + self.depth * (sample - immersion)
        field = (np.exp(1j * wavenumber * path) * ray) @ special.j0(
            wavenumber * ray[:, None] * radii
        )
        return np.abs(field) ** 2
