"""What real cameras, and the programs behind them, do to an image once its photons are counted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.errors import unknown
from unsmear.measure.noise import finest_detail
from unsmear.psf.resample import resampled
from unsmear.simulate.camera import Observation

Random = np.random.Generator


def spoil(seen: Observation, fault: str, seed: int | Random = 0) -> Observation:
    """`seen` with one of `FAULTS`, of a random strength. The truth and the PSF follow the image."""
    if fault not in _FAULTS:
        raise unknown("fault", fault, FAULTS)
    return _FAULTS[fault](seen, np.random.default_rng(seed))


def _stripes(axis: int) -> Callable[[Observation, Random], Observation]:
    def striped(seen: Observation, random: Random) -> Observation:
        noise = np.median(np.abs(finest_detail(seen.image))) / 0.6745
        offsets = random.normal(0, random.uniform(0.3, 1.2) * noise, seen.image.shape[axis])
        return replace(seen, image=np.round(seen.image + offsets.reshape(-1, *[1] * (-1 - axis))))

    return striped


def _filtered(seen: Observation, random: Random) -> Observation:
    """The camera's own noise reduction."""
    widths, share = (
        random.uniform((0.4, 0.8), (1.2, 2.2)),
        random.choice([0, random.uniform(0, 0.7)]),
    )
    box = random.random() < 0.25

    def filtered(image: np.ndarray) -> np.ndarray:
        near, far = (ndimage.gaussian_filter(image, w, axes=(-2, -1)) for w in widths)
        near = ndimage.uniform_filter(image, 3, axes=(-2, -1)) if box else near
        return near + share * (far - near)

    return Observation(
        _stored(filtered(seen.image), random), seen.truth, filtered(_roomy(seen.psf))
    )


def _reconstructed(seen: Observation, random: Random) -> Observation:
    """A colour camera's own interpolation, which keeps the middle frequencies and has side lobes."""
    middle, corner, far = random.uniform((0.8, -0.15, -0.3), (4, 0.5, 0.1))
    kernel = np.pad([[corner, 1, corner], [1, middle, 1], [corner, 1, corner]], 1)
    kernel[2, ::4] = kernel[::4, 2] = far
    kernel = (kernel / kernel.sum()).reshape((1, 5, 5)[-seen.image.ndim :])
    image, psf = (
        ndimage.convolve(x, kernel, mode="mirror") for x in (seen.image, _roomy(seen.psf))
    )
    psf = np.maximum(psf, 0)
    return Observation(_stored(image, random), seen.truth, psf / psf.sum())


def _coloured(seen: Observation, random: Random) -> Observation:
    """One colour of a camera that smooths the differences between its colours.

    Those lie at the highest frequencies of the mosaic, so the noise from there ends up as blotches.
    """
    board = 1 - 2 * (np.indices(seen.image.shape[-2:]).sum(axis=0) % 2)
    width, strength = random.uniform((1.2, 0.8), (2.6, 2.6))
    blotches = ndimage.gaussian_filter(seen.image * board, width, mode="mirror", axes=(-2, -1))
    seen = _reconstructed(seen, random)
    return replace(seen, image=_stored(seen.image + strength * blotches, random))


def _shifted(seen: Observation, random: Random) -> Observation:
    """Registered to another image by linear interpolation. The shift itself is left out of the truth."""
    shift = (0, *random.uniform(0.15, 0.5, 2))[-seen.image.ndim :]
    image, psf = (
        ndimage.shift(x, shift, order=1, mode="mirror") for x in (seen.image, _roomy(seen.psf))
    )
    truth, psf = (
        ndimage.shift(x, np.multiply(shift, way), mode="mirror")
        for x, way in ((seen.truth, 1), (psf, -1))
    )
    return Observation(_stored(image, random), truth, np.maximum(psf, 0) / np.maximum(psf, 0).sum())


def _demosaiced(seen: Observation, random: Random) -> Observation:
    """One colour of a Bayer sensor, with its missing pixels interpolated."""
    rows, columns = np.indices(seen.image.shape[-2:]) % 2
    sites, kernel = (rows + columns == 0), np.outer([1, 2, 1], [1, 2, 1]) / 4
    if random.random() < 0.5:  # green
        sites, kernel = (rows == columns), np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    kernel = kernel.reshape((1, 3, 3)[-seen.image.ndim :])
    image = ndimage.convolve(seen.image * sites, kernel, mode="mirror")
    psf = ndimage.convolve(_roomy(seen.psf), kernel / kernel.sum())
    return Observation(_stored(image, random), seen.truth, psf)


def _rotated(seen: Observation, random: Random) -> Observation:
    angle, order = random.uniform(2, 45), random.choice([1, 3])

    def turned(image: np.ndarray, order: int) -> np.ndarray:
        return ndimage.rotate(image, angle, (-1, -2), False, order=order, mode="mirror")

    psf = np.maximum(turned(_roomy(seen.psf), order), 0)
    return Observation(
        _stored(turned(seen.image, order), random), turned(seen.truth, 3), psf / psf.sum()
    )


def _enlarged(seen: Observation, random: Random) -> Observation:
    """The middle of the frame, on pixels that are up to twice as fine."""
    factors = np.array((1, *[random.choice([1.5, 2])] * 2)[-seen.image.ndim :])
    shift = (np.array(seen.image.shape) - 1) / 2 * (1 - 1 / factors)
    image, truth = (
        ndimage.affine_transform(x, 1 / factors, shift, order=order, mode="mirror")
        for x, order in ((seen.image, random.choice([1, 3])), (seen.truth, 3))
    )
    return Observation(_stored(image, random), truth, resampled(seen.psf, factors.tolist()))


def _clipped(seen: Observation, random: Random) -> Observation:
    """A background was taken off, and what fell below zero was lost."""
    level = np.round(np.quantile(seen.image, random.uniform(0.1, 0.55)))
    return Observation(
        np.maximum(seen.image - level, 0), np.maximum(seen.truth - level, 0), seen.psf
    )


def _eight_bits(seen: Observation, random: Random) -> Observation:
    low, high = seen.image.min(), np.quantile(seen.image, random.choice([0.999, 1]))
    image, truth = (255 * (x - low) / (high - low or 1) for x in (seen.image, seen.truth))
    return Observation(np.round(np.minimum(image, 255)), truth, seen.psf)


def _stored(image: np.ndarray, random: Random) -> np.ndarray:
    return np.round(image) if random.random() < 0.6 else image


def _roomy(psf: np.ndarray) -> np.ndarray:
    return np.pad(psf, [(0, 0), (4, 4), (4, 4)][-psf.ndim :]) if psf.shape[-1] < 9 else psf


_FAULTS = {
    "columns": _stripes(-1),
    "rows": _stripes(-2),
    "filtered": _filtered,
    "demosaiced": _demosaiced,
    "reconstructed": _reconstructed,
    "colour camera": _coloured,
    "shifted": _shifted,
    "rotated": _rotated,
    "enlarged": _enlarged,
    "clipped": _clipped,
    "8 bits": _eight_bits,
}
FAULTS = tuple(_FAULTS)
