"""The PSF of a fluorescence microscope.

The field of one objective is the vectorial integral of Richards and Wolf 1959, for unpolarised
light, with the depth aberration of Gibson and Lanni 1992. Each modality combines the intensities
of excitation and emission in its own way.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy import ndimage, sparse, special

from unsmear.numerics.convolution import Shape

Modality = Literal[
    "widefield", "confocal", "spinning-disc", "two-photon", "light-sheet", "sted", "ism"
]

USUAL_WAVELENGTH, USUAL_APERTURE = 520.0, 1.3
# Air, water, oil, and the oil of the highest apertures.
IMMERSIONS = (1.0, 1.333, 1.515, 1.78)
# Excitation over emission wavelength, for a usual dye; and for two photons at once.
STOKES_RATIO, TWO_PHOTON_RATIO = 0.93, 1.75
# The holes of a spinning disc lie five of their diameters apart, on a hexagonal lattice.
HOLE_SPACING = 5.0
OPEN_SHARE = math.pi / (2 * math.sqrt(3) * HOLE_SPACING**2)
# The aperture of a light sheet, over that of the objective which looks at it.
SHEET_APERTURE = 0.25
# A STED beam's peak over the intensity that halves a dye's light, and its wavelength over the emission's.
USUAL_DEPLETION, DEPLETION_RATIO = 10.0, 1.15
# An Airyscan detector is this wide, in Airy units, and is summed over this many rings.
ISM_DETECTOR, ISM_RINGS = 1.25, 3
# Radial samples for each λ / NA.
FINENESS = 14


@dataclass(frozen=True)
class Microscope:
    """Lengths are in µm, `pinhole` in Airy units, and `aberration` in radians RMS.

    `depth` is below the coverslip, `aberration` is spherical, and `sheet` is a light sheet's FWHM.
    `depletion` is a STED beam's peak intensity over that which halves a dye's light.
    Without `vectorial` the pupil is evenly lit and polarisation is ignored, as in most other tools.

    A real lens passes less at the rim of its pupil, where the amplitude is e to the minus
    `apodisation`. It also has a Gaussian `blur`, whose σ is in axial periods along Z and in λ / NA across.
    """

    aperture: float
    wavelength: float
    immersion_index: float
    sample_index: float
    modality: Modality = "widefield"
    pinhole: float = 1.0
    excitation: float | None = None
    depth: float = 0.0
    aberration: float = 0.0
    sheet: float | None = None
    vectorial: bool = True
    depletion: float = USUAL_DEPLETION
    apodisation: float = 0.0
    blur: tuple[float, float] = (0.0, 0.0)

    @property
    def lateral(self) -> float:
        """λ / NA. The lens passes no period below half of this."""
        return self.wavelength / min(self.aperture, self.sample_index)

    @property
    def axial(self) -> float:
        """The shortest period along Z that the lens passes."""
        index, ray = self.immersion_index, min(self.aperture, self.sample_index)
        return self.wavelength / (index - math.sqrt(index**2 - ray**2))

    @property
    def nyquist(self) -> tuple[float, float]:
        """The largest step and pixel that lose nothing of what the microscope passes."""
        excited = self.wavelength / self._excitation
        if self.modality == "two-photon":
            band = 2 * excited
        else:
            band = 1 + excited * (self.modality not in ("widefield", "light-sheet"))
        thin = 1 / self._sheet if self.modality == "light-sheet" else 0
        # Depletion sets no limit, but narrows the spot by this root (Harke et al. 2008).
        finer = math.sqrt(1 + self.depletion) / 2 if self.modality == "sted" else 1
        return 0.5 / (band / self.axial + thin), self.lateral / (4 * band * max(finer, 1))

    def psf(self, shape: Shape, pixel_size: tuple[float, ...]) -> np.ndarray:
        """The PSF about its brightest plane, gathered over each pixel, on two or three axes."""
        if len(shape) == 2:
            return self.psf((1, *shape), (1.0, *pixel_size[-2:]))[0]
        step, down, across = pixel_size
        spacing = self.lateral / FINENESS
        gather = _pixels(shape[1] // 2 + 1, shape[2] // 2 + 1, down / spacing, across / spacing)
        heights = (np.arange(shape[0]) - shape[0] // 2) * step
        quarter = (gather @ self._profiles(gather.shape[1], heights).T).T
        rows, columns = (np.abs(np.arange(n) - n // 2) for n in shape[1:])
        psf = quarter.reshape(shape[0], shape[1] // 2 + 1, -1)[:, rows][:, :, columns]
        deep, wide = self.blur[0] * self.axial, self.blur[1] * self.lateral
        psf = softened(psf, (deep / step, wide / down, wide / across))
        return psf / psf.sum()

    @property
    def _excitation(self) -> float:
        usual = TWO_PHOTON_RATIO if self.modality == "two-photon" else STOKES_RATIO
        return self.excitation or usual * self.wavelength

    @property
    def _sheet(self) -> float:
        return self.sheet or 0.51 * self._excitation / (SHEET_APERTURE * self.aperture)

    def _profiles(self, count: int, heights: np.ndarray) -> np.ndarray:
        """The PSF at each height from the focus (rows), and at the first `count` radii."""
        focused = heights + self._focus()
        if self.modality == "two-photon":
            return self._intensity(self._excitation, count, focused) ** 2
        if self.modality in ("widefield", "light-sheet"):
            emitted = self._intensity(self.wavelength, count, focused)
            if self.modality == "widefield":
                return emitted
            return emitted * np.exp2(-4 * (heights[:, None] / self._sheet) ** 2)
        if self.modality == "ism":
            return self._reassigned(count, focused)
        hole = 0.61 * self.pinhole * FINENESS
        wide = count + math.ceil(hole) + 1
        emitted, excited = (
            self._intensity(colour, wide, focused) for colour in (self.wavelength, self._excitation)
        )
        if self.modality == "sted":
            excited = excited / (1 + self.depletion * self._doughnut(wide, focused))
        if self.modality != "spinning-disc":
            return excited[:, :count] * (emitted @ _through_hole(wide, hole))[:, :count]
        # A camera sees the emission's own pattern, as often as a hole lets it through. What is
        # excited beyond a hole's own cell is seen through its neighbours.
        rings = 2 * np.pi * np.arange(wide)
        near = rings * (np.arange(wide) < HOLE_SPACING * hole)
        total = (excited @ rings).max()
        passed = (
            excited @ _through_hole(wide, hole) + OPEN_SHARE * (total - excited @ near)[:, None]
        )
        return (emitted * passed)[:, :count]

    def _doughnut(self, count: int, heights: np.ndarray) -> np.ndarray:
        """A STED beam that has come through a vortex plate. Its ring has a peak of 1 in the focus."""
        wavelength = DEPLETION_RATIO * self.wavelength
        beam = self._intensity(wavelength, count, heights, vortex=True)
        return beam / self._intensity(wavelength, FINENESS, np.r_[self._focus()], vortex=True).max()

    def _reassigned(self, count: int, heights: np.ndarray) -> np.ndarray:
        """The sum of a detector's elements, each moved back by half its distance (Sheppard 1988).

        The light that is moved `half` is excited that far to one side, and emitted that far to the other.
        """
        widest = 0.61 * ISM_DETECTOR * FINENESS / 2
        wide = count + math.ceil(widest) + 2
        emitted, excited = (
            self._intensity(colour, wide, heights) for colour in (self.wavelength, self._excitation)
        )
        total = np.zeros((len(heights), count))
        for half in (np.arange(ISM_RINGS) + 0.5) / ISM_RINGS * widest:
            for shift in half * np.exp(1j * np.pi * (np.arange(6) + 0.5) / 6):
                near, far = (np.abs(np.arange(count) + side * shift) for side in (1, -1))
                total += half * _between(excited, near) * _between(emitted, far)
        return total

    def _focus(self) -> float:
        """The height at which a source is brightest. Aberration moves it."""
        shift = self.depth * (1 - self.immersion_index / self.sample_index)
        if not (shift or self.aberration):
            return 0.0
        slack = 2 * self.axial * abs(self.aberration)
        heights = np.linspace(
            min(-shift / 2, 3 * shift) - slack, max(-shift / 2, 3 * shift) + slack, 201
        )
        return float(heights[np.argmax(self._intensity(self.wavelength, 1, heights))])

    def _intensity(
        self, wavelength: float, count: int, heights: np.ndarray, vortex: bool = False
    ) -> np.ndarray:
        # Steeper rays than the sample's own index allows do not leave it.
        widest = min(self.aperture, self.sample_index)
        wavenumber, scale = (
            2 * np.pi / wavelength,
            2 * np.pi * self.wavelength / wavelength / FINENESS,
        )
        turns = scale * count + 2 * wavenumber * (np.abs(heights).max() + self.depth)
        points = int(np.clip(64 * math.ceil(turns / 100), 64, 2048))
        pupil = (np.arange(points) + 0.5) / points
        outer, inner = (
            np.sqrt(n**2 - (widest * pupil) ** 2) for n in (self.immersion_index, self.sample_index)
        )
        spherical = math.sqrt(5) * (6 * pupil**4 - 6 * pupil**2 + 1) * self.wavelength / wavelength
        phase = wavenumber * (heights[:, None] * outer + self.depth * (inner - outer))
        phase += self.aberration * spherical
        # Fresnel's coefficients at the coverslip, for the two polarisations.
        ratio = self.sample_index / self.immersion_index
        across, along = 2 * outer / (outer + inner), 2 * outer / (ratio * outer + inner / ratio)
        cosine, sine = inner / self.sample_index, widest * pupil / self.sample_index
        weights = [across + along * cosine, math.sqrt(2) * along * sine, across - along * cosine]
        weights = [w / np.sqrt(outer) for w in weights] if self.vectorial else [pupil**0]
        waves = np.concatenate([np.cos(phase), np.sin(phase)]) * (pupil / points)
        waves *= np.exp(-self.apodisation * pupil**2)
        tables = _bessels(points, 64 * math.ceil(count / 64), round(scale, 9))
        if vortex:
            weights, tables = [pupil**0], tables[1:]
        squares = sum(
            ((waves * w) @ j[:, :count]) ** 2 for w, j in zip(weights, tables, strict=False)
        )
        return np.reshape(squares, (2, len(heights), count)).sum(axis=0)


def usual_immersion(aperture: float) -> float:
    """The index of the thinnest usual medium that allows this aperture."""
    return next(index for index in IMMERSIONS if aperture < 0.96 * index)


def softened(psf: np.ndarray, sigmas: tuple[float, ...]) -> np.ndarray:
    """`psf` under Lindeberg's discrete Gaussian, which has its variance even within a pixel."""
    for axis, sigma in enumerate(sigmas):
        if sigma and psf.shape[axis] > 1:
            reach = math.ceil(4 * sigma + 1)
            kernel = special.ive(np.arange(-reach, reach + 1), sigma**2)
            psf = ndimage.correlate1d(psf, kernel, axis, mode="nearest")
    return psf


@lru_cache(24)
def _bessels(points: int, count: int, scale: float) -> tuple[np.ndarray, ...]:
    x = np.outer((np.arange(points) + 0.5) / points, scale * np.arange(count)) + 1e-9
    first, second = special.j0(x), special.j1(x)
    return first, second, 2 * second / x - first


def _between(profiles: np.ndarray, radii: np.ndarray) -> np.ndarray:
    below = radii.astype(int)
    return profiles[:, below] * (1 + below - radii) + profiles[:, below + 1] * (radii - below)


def _through_hole(count: int, hole: float) -> np.ndarray:
    """The area of each ring (rows) that falls in a hole whose middle is at each radius (columns)."""
    if hole < 1:  # narrower than the rings, so it only samples them
        return np.eye(count) * np.pi * hole**2
    ring, middle = np.arange(count)[:, None] + 1e-9, np.arange(count) + 1e-9
    # The mean over holes a little smaller and larger smooths the steps between rings.
    cosines = [
        (ring**2 + middle**2 - (hole + d) ** 2) / (2 * ring * middle) for d in (-0.33, 0, 0.33)
    ]
    return 2 * ring * np.arccos(np.clip(cosines, -1, 1)).mean(axis=0)


def _pixels(rows: int, columns: int, height: float, width: float) -> sparse.csr_array:
    """The matrix from a radial profile to a quarter of a plane. Sizes are in the profile's steps."""
    fine = [int(np.clip(math.ceil(size / 1.5), 2, 24)) for size in (height, width)]
    down, across = (
        (np.arange(n)[:, None] + (np.arange(k) + 0.5) / k - 0.5) * size
        for n, k, size in zip((rows, columns), fine, (height, width), strict=True)
    )
    radius = np.sqrt(down[:, None, :, None] ** 2 + across[None, :, None, :] ** 2).ravel()
    below = radius.astype(np.int32)
    shares = np.stack([1 - (radius - below), radius - below], axis=1).ravel()
    places = np.stack([below, below + 1], axis=1).ravel()
    starts = np.arange(rows * columns + 1) * 2 * math.prod(fine)
    return sparse.csr_array((shares, places, starts), (rows * columns, below.max() + 2))
