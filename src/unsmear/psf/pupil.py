"""Fit a widefield lens's pupil to its measured PSF.

The fit has no noise, names the lens's aberrations, and gives the PSF for any voxel or wavelength. The
field is scalar, as in Hanser et al. 2004; a Gaussian blur stands for polarisation and vibration.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from unsmear.numerics.convolution import Shape
from unsmear.psf.microscope import Microscope, softened

# Of the radius and the angle in the pupil, each with an RMS of 1.
TERMS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "spherical": lambda r, _: math.sqrt(5) * (1 + 6 * r**2 * (r**2 - 1)),
    "astigmatism": lambda r, turn: math.sqrt(6) * r**2 * np.cos(2 * turn),
    "oblique astigmatism": lambda r, turn: math.sqrt(6) * r**2 * np.sin(2 * turn),
    "coma x": lambda r, turn: math.sqrt(8) * (3 * r**3 - 2 * r) * np.cos(turn),
    "coma y": lambda r, turn: math.sqrt(8) * (3 * r**3 - 2 * r) * np.sin(turn),
    "trefoil": lambda r, turn: math.sqrt(8) * r**3 * np.cos(3 * turn),
    "oblique trefoil": lambda r, turn: math.sqrt(8) * r**3 * np.sin(3 * turn),
}
# The fit sees this many axial periods and λ / NA on each side of the focus.
DEEP, WIDE = 2.5, 4.0
# The variance of a solid ball along any axis, over the square of its diameter.
BALL_VARIANCE = 1 / 20


@dataclass(frozen=True)
class Pupil:
    """The `microscope` holds the apodisation and the blur. `amounts` of the `TERMS` are in radians RMS."""

    microscope: Microscope
    amounts: tuple[float, ...] = (0.0,) * len(TERMS)
    # Where the brightest point lies from the pupil's own focus, in µm.
    centre: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def aberrations(self) -> dict[str, float]:
        return dict(zip(TERMS, self.amounts, strict=True))

    def at_wavelength(self, wavelength: float) -> "Pupil":
        """The same glass, whose errors are fewer radians of a longer wave."""
        amounts = tuple(a * self.microscope.wavelength / wavelength for a in self.amounts)
        return Pupil(replace(self.microscope, wavelength=wavelength), amounts, self.centre)

    def psf(self, shape: Shape, voxel: tuple[float, ...], bead_size: float = 0.0) -> np.ndarray:
        """Gathered over each pixel, and summing to 1. With a `bead_size`, the image of such a bead."""
        lens = self.microscope
        fine = math.ceil(4 * max(voxel[1:]) / lens.lateral)
        heights = (np.arange(shape[0]) - shape[0] // 2) * voxel[0] + self.centre[0]
        rows, columns = (
            ((np.arange(n * fine) + 0.5) / fine - n // 2 - 0.5) * size + at
            for n, size, at in zip(shape[1:], voxel[1:], self.centre[1:], strict=True)
        )
        light = self._intensity(heights, rows, columns)
        light = light.reshape(shape[0], shape[1], fine, shape[2], fine).mean(axis=(2, 4))
        blurs = np.array([lens.blur[0] * lens.axial, *[lens.blur[1] * lens.lateral] * 2])
        variance = (blurs**2 + BALL_VARIANCE * bead_size**2) / np.square(voxel)
        variance[1:] += 1 / (12 * fine**2)
        psf = softened(light.astype(np.float64), tuple(np.sqrt(variance)))
        return psf / psf.sum()

    def _intensity(self, heights: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        lens, index = self.microscope, self.microscope.immersion_index
        aperture = lens.wavelength / lens.lateral
        # The sum repeats after half as many λ / NA as it has samples: beyond the frame and the cone.
        cone = np.abs(heights).max() * aperture / math.sqrt(index**2 - aperture**2)
        reach = (max(np.abs(rows).max(), np.abs(columns).max()) + cone) / lens.lateral
        count = int(np.clip(8 * math.ceil(reach / 4 + 1), 32, 256))
        line = np.linspace(-1, 1, count + 1)[1:] - 1 / count
        radius, turn = np.hypot(line[:, None], line), np.arctan2(line[:, None], line)
        lit = np.clip((1 - radius) * count / 2 + 0.5, 0, 1)
        radius = np.minimum(radius, 1)
        errors = sum(a * f(radius, turn) for a, f in zip(self.amounts, TERMS.values(), strict=True))
        pupil = (lit * np.exp(1j * errors - lens.apodisation * radius**2)).astype(np.complex64)
        defocus = 2 * np.pi * np.sqrt(index**2 - (aperture * radius) ** 2) / lens.wavelength
        down, across = (
            np.exp(2j * np.pi / lens.lateral * np.outer(at, line)).astype(np.complex64)
            for at in (rows, columns)
        )
        planes = []
        for height in heights:
            phase = (height * defocus).astype(np.float32)
            field = down @ (pupil * (np.cos(phase) + 1j * np.sin(phase))) @ across.T
            planes.append(field.real**2 + field.imag**2)
        return np.array(planes)


def fit_pupil(
    bead: np.ndarray, voxel: tuple[float, ...], microscope: Microscope, bead_size: float = 0.0
) -> tuple[Pupil, float]:
    """The pupil that explains a centred `bead` best, and the share of its amplitude that is left over."""
    lengths = (DEEP * microscope.axial, *[WIDE * microscope.lateral] * 2)
    spans = zip(bead.shape, np.ceil(np.divide(lengths, voxel)).astype(int), strict=True)
    seen = bead[tuple(slice(max(n // 2 - r, 0), n // 2 + r + 1) for n, r in spans)]
    seen = seen / seen.max()
    # The noise is that of counted light, on a little that is not.
    weight = 1 / np.sqrt(np.maximum(seen, 0) + 0.02)
    units = np.array([microscope.axial, microscope.lateral, microscope.lateral])

    def pupil_of(values: np.ndarray) -> Pupil:
        deep, wide, apodisation = values[:3].tolist()
        lens = replace(microscope, blur=(deep, wide), apodisation=apodisation)
        return Pupil(lens, tuple(values[6:].tolist()), tuple((values[3:6] * units).tolist()))

    def errors(values: np.ndarray) -> np.ndarray:
        """With the brightness and the level of stray light that suit best."""
        model = pupil_of(values).psf(seen.shape, voxel, bead_size)
        basis = np.stack([(weight * model / model.max()).ravel(), weight.ravel()], axis=1)
        target = (weight * seen).ravel()
        return basis @ np.linalg.solve(basis.T @ basis, basis.T @ target) - target

    def slopes(values: np.ndarray) -> np.ndarray:
        here, step = errors(values), 1e-3
        return np.array([errors(values + d) - here for d in step * np.eye(len(values))]).T / step

    start = np.r_[0.15, 0.08, 0.2, np.zeros(3 + len(TERMS))]
    bounds = (
        np.r_[0, 0, -1, np.full(len(start) - 3, -2)],
        np.r_[1, 1, 4, np.full(len(start) - 3, 2)],
    )
    found = optimize.least_squares(errors, start, slopes, bounds, ftol=1e-3, max_nfev=20)
    left = found.fun / weight.ravel()
    return pupil_of(found.x), float(np.linalg.norm(left) / np.linalg.norm(seen))
