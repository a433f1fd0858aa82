"""A PSF for a star at any fraction of a pixel (the effective PSF of Anderson and King 2000)."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate

from unsmear.core.field import Psf, PsfField
from unsmear.numerics.varying import principal_mixes
from unsmear.psf.measure import central, fwhm

# Samples for each pixel, along each axis, in a *fine* PSF.
FINENESS = 6
# Stars are followed out to this many pixels.
LEAST_RADIUS, MOST_RADIUS = 7, 64
FIELD_TOLERANCE = 0.005


def refined(psf: np.ndarray) -> np.ndarray:
    """The fine PSF that a spline through the pixels of `psf` gives."""
    psf = central(psf, (MOST_RADIUS,) * 2)
    radius = max(max(psf.shape) // 2, LEAST_RADIUS)
    psf = np.pad(psf, [(radius + 3 - n // 2, radius + 3 - (n - 1) // 2) for n in psf.shape])
    spline = interpolate.make_interp_spline(np.arange(-radius - 3, radius + 4), np.eye(len(psf)), 5)
    matrix = spline(fine_offsets(radius))
    return matrix @ psf @ matrix.T


def fine_offsets(radius: int) -> np.ndarray:
    """Where the samples of a fine PSF lie along an axis. They reach half a pixel beyond `radius`."""
    return np.linspace(-radius - 0.5, radius + 0.5, (2 * radius + 1) * FINENESS + 1)


def coarse(fine: np.ndarray) -> np.ndarray:
    """The pixels of a star at the middle of one."""
    psf = np.maximum(fine[FINENESS // 2 :: FINENESS, FINENESS // 2 :: FINENESS], 0)
    return psf / psf.sum()


@dataclass(frozen=True)
class Profile:
    """`tables[k, i, j]` is component k for a star at ``(i, j) / FINENESS - 0.5`` from a pixel's middle.

    A constant PSF has one component. `mixes` turns the shares of a `field`'s PSFs into those of all.
    """

    tables: np.ndarray
    widths: np.ndarray
    field: PsfField | None = None
    mixes: np.ndarray | None = None

    @classmethod
    def of(cls, blur: Psf, fine: np.ndarray | None = None) -> "Profile":
        """`fine` is the constant `blur` between its pixels, if that has been measured."""
        if not isinstance(blur, PsfField):
            fine = refined(blur) if fine is None else fine
            return cls(_tables([fine]), np.array([np.prod(fwhm(fine)) ** 0.5 / FINENESS]))
        count = len(blur.psfs)
        parts, weights = principal_mixes(
            np.eye(count), blur.psfs.reshape(count, -1), FIELD_TOLERANCE
        )
        tables = _tables([refined(part) for part in np.tensordot(parts, blur.psfs, 1)])
        widths = np.array([np.prod(fwhm(psf)) ** 0.5 for psf in blur.psfs])
        return cls(tables, widths, blur, np.column_stack([np.ones(count), weights]))

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the components, and the FWHM, for stars at these places in the image."""
        if self.field is None or self.mixes is None or not len(positions):
            count = len(positions)
            return np.ones((count, len(self.tables)), np.float32), np.full(count, self.widths[0])
        shares = self.field.weights(positions)
        return (shares @ self.mixes).astype(np.float32), shares @ self.widths


def _tables(fines: list[np.ndarray]) -> np.ndarray:
    phases = np.arange(FINENESS + 1)[:, None]
    at = np.arange(len(fines[0]) // FINENESS) * FINENESS + FINENESS - phases
    tables = np.array(fines, np.float32)[:, at[:, None, :, None], at[None, :, None, :]]
    return np.ascontiguousarray(tables / tables[0].sum(axis=(2, 3), keepdims=True))
