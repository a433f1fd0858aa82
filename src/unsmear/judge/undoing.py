"""How a plane looks once a few trial PSFs are undone by Wiener's filter.

A PSF that is too wide digs moats around what is bright, and takes the light below zero. A spectrum
shows neither, since it knows nothing of where the light lies.
"""

import numpy as np
from scipy import fft

from unsmear.judge.forecast import RINGS
from unsmear.numerics import filters
from unsmear.numerics.quantiles import quantile
from unsmear.psf.plane import HALO_WIDTH, transfer

# Each is a multiple of the plane's width, and a halo.
TRIALS = ((0.7, 0.04), (1.0, 0.04), (1.2, 0.04), (0.7, 0.5), (1.0, 0.35))
# Like the solver, the filter gives up where the PSF passes less than this power.
GIVES_UP = 0.007


@np.errstate(invalid="ignore", divide="ignore")
def signs_of_undoing(part: np.ndarray, clear: np.ndarray, width: float) -> dict[str, float]:
    """`part` is in photons, and `clear` is the share of its power at `RINGS` that is not noise."""
    spectrum = fft.dctn(part)
    rings = np.hypot(*np.ix_(*(np.arange(n) / (2 * n * RINGS[1]) for n in part.shape)))
    rings = np.round(rings).astype(np.intp)

    def filtered(passed: np.ndarray) -> np.ndarray:
        return fft.idctn(spectrum * passed.astype(np.float32)[rings])

    smooth = filtered(clear)
    broad = filtered(np.exp(-2 * (np.pi * HALO_WIDTH * width * RINGS) ** 2))
    lowest = filters.box_minimum(smooth, 2 * int(1.5 * width) + 1)
    top, size = quantile(smooth[::2, ::2], 0.99), _rms(smooth - broad)
    contrast = (smooth - broad) / (np.maximum(broad, 0) + 0.03 * abs(top) + 1e-3)
    darkest, dark, light = quantile(contrast[::2, ::2], [0.003, 0.05, 0.997])
    found = {"darkest": darkest, "dark": dark, "light": np.log(light + 0.01)}
    found |= {"detail": np.log(size / top), "noise": np.log(_rms(part - smooth) / size)}
    for times, halo in TRIALS:
        passed = transfer(RINGS, times * width, halo)
        undone = filtered(clear * passed * (1 + GIVES_UP) / (passed**2 + GIVES_UP))
        detail, change = undone - broad, _rms(undone - smooth)
        detail /= _rms(detail)
        signs = {
            "lopsided": np.arcsinh(np.mean(detail * detail * detail)),
            "sparse": np.log(np.abs(detail).mean()),
            "negative": np.log(_rms(np.minimum(undone, 0)) / change + 0.01),
            "moats": np.log(_rms(np.minimum(undone - lowest, 0)) / change + 0.01),
            "change": np.log(change / size),
        }
        found |= {f"{name} {times} {halo}": value for name, value in signs.items()}
    return {name: float(value) for name, value in found.items()}


def _rms(values: np.ndarray) -> np.floating:
    return np.sqrt(np.mean(values * values))
