"""The PSF of a single fluorescence plane: a core, and a halo around it.

The core is a scanning microscope's spot. It has no rings, so that the halo can stand for them and for
light from out of focus alike. Widths are the core's FWHM in pixels, before each pixel gathers the light.
"""

import math
from functools import cache

import numpy as np
from scipy import fft, ndimage

from unsmear.psf.lens_fit import Lens
from unsmear.psf.microscope import Microscope

CORE = Microscope(1.0, 1.0, 1.33, 1.33, "confocal", vectorial=False)
# The halo is the core, spread by a Gaussian whose σ is this many widths.
HALO_WIDTH = 1.2
# Airy's spot passes nothing beyond this many cycles to its FWHM.
CUT_OFF = 1.029


def plane_psf(width: float, halo: float, shape: tuple[int, ...]) -> np.ndarray:
    return with_halo(Lens.of_width(CORE, width).psf(shape), width, halo)


def with_halo(psf: np.ndarray, width: float, share: float) -> np.ndarray:
    """`psf`, with this `share` of its light moved into the halo."""
    if not share:
        return psf
    psf = np.pad(psf, max(min(math.ceil(4.5 * width), 48) - len(psf) // 2, 0))
    halo = ndimage.gaussian_filter(psf, HALO_WIDTH * width, mode="constant")
    mixed = (1 - share) * psf + share * halo
    return mixed / mixed.sum()


def transfer(
    frequency: np.ndarray, width: float | np.ndarray, halo: float | np.ndarray | None
) -> np.ndarray:
    """The share of each frequency's amplitude that `plane_psf` passes; with no `halo`, that Airy's spot does."""
    cycles = frequency * width
    pixel = np.where(np.greater(width, 0), np.sinc(frequency), 1)
    if halo is None:
        share = np.minimum(cycles / CUT_OFF, 1)
        return pixel * 2 / np.pi * (np.arccos(share) - share * np.sqrt(1 - share**2))
    spread = np.exp(-2 * (np.pi * HALO_WIDTH * cycles) ** 2)
    return pixel * np.interp(cycles, *_core()) * (1 - halo + halo * spread)


@cache
def _core() -> tuple[np.ndarray, np.ndarray]:
    """Cycles to a width, and what the core passes of them."""
    width, length = 6.0, 512
    line = Lens.of_width(CORE, width).psf((length, length)).sum(axis=0)
    frequency = fft.rfftfreq(length)
    return frequency * width, np.abs(fft.rfft(line, length)) / line.sum() / np.sinc(frequency)
