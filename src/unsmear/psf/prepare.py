"""Turn a PSF as users have it into one that sums to 1 and is centred at shape // 2."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from unsmear.core.errors import InputError
from unsmear.core.field import Psf, PsfField
from unsmear.core.proposal import Proposal
from unsmear.measure.noise import finest_detail
from unsmear.psf.measure import central, enclosing_radii, fwhm
from unsmear.psf.wings import dark_level, denoised

# Arrays smaller than this are taken as written: their rim is part of the kernel, not background.
SMALLEST_FRAME = 7
# Empty margins are cut off frames at least this long.
LARGE_FRAME = 64
# A bead that lies further than this from the middle of a voxel gets a note.
OFF_CENTRE = 0.25


def check_psf(psf: np.ndarray, ndim: int) -> np.ndarray:
    """`psf` as a finite array with `ndim` axes. One with fewer axes acts along the last ones."""
    psf = np.nan_to_num(np.asarray(psf, np.float64), nan=0.0, posinf=0.0, neginf=0.0)
    if psf.ndim > ndim and psf.squeeze().ndim > ndim:
        raise InputError(
            f"The PSF has {psf.ndim} axes {psf.shape} but the image has {ndim} spatial; "
            "give a PSF with no more axes than the image, or correct the image's axes."
        )
    if not psf.any():
        raise InputError("The PSF is all zeros; give one with some light in it.")
    if psf.max() <= 0:
        raise InputError("The PSF has no positive values; give one with some light in it.")
    if psf.ndim > ndim:
        psf = psf.squeeze()
    return psf.reshape((1,) * (ndim - psf.ndim) + psf.shape)


def checked_proposal(offered: Proposal | np.ndarray, shape: tuple[int, ...]) -> Proposal:
    """What a `propose` yielded for a sample of this `shape`, with a PSF that sums to 1."""
    proposal = offered if isinstance(offered, Proposal) else Proposal(offered)
    if not (
        np.isfinite(np.asarray(proposal.psf, float)).all() and np.isfinite(proposal.head_start)
    ):
        raise InputError("The proposal holds NaN or infinite values.")
    psf = np.maximum(check_psf(proposal.psf, len(shape)), 0)
    if any(k > 2 * n + 9 for k, n in zip(psf.shape, shape, strict=True)):
        psf = central(psf, tuple(n + 4 for n in shape))
    return replace(proposal, psf=check_psf(psf, len(shape)) / psf.sum())


def prepare_psf(psf: np.ndarray, ndim: int) -> tuple[np.ndarray, list[str]]:
    """The PSF ready for use, and a sentence for each change beyond normalising it."""
    psf = check_psf(psf, ndim)
    notes = []
    psf, level, centre = _without_background(psf)
    if abs(level) > 1e-6 * psf.max():
        notes.append(f"A background of {level:.4g} was taken off the PSF.")
    psf = np.maximum(psf, 0)
    if _wraps_round_corners(psf):
        psf = np.fft.fftshift(psf)
        notes.append("The PSF was centred on the array's corner, and was moved to the middle.")
    offset = _offset(psf) if centre is None else tuple(map(round, centre))
    if any(offset):
        psf = np.pad(psf, [(max(-2 * o, 0), max(2 * o, 0)) for o in offset])
        notes.append(f"The PSF lay {offset} pixels from the middle of its frame, and was centred.")
    if centre is not None and (rest := np.abs(centre - offset).max()) > OFF_CENTRE:
        notes.append(
            f"The bead lies {rest:.1f} voxels from the middle of one, which moves the result as far. "
            "`unsmear psf` makes a PSF that is centred exactly."
        )
    if max(psf.shape) >= LARGE_FRAME:
        psf = central(psf, tuple(r + 1 for r in enclosing_radii(psf, 1 - 1e-6)))
    return psf / psf.sum(), notes


def cleaned_bead(psf: np.ndarray, compact: bool = False) -> np.ndarray:
    """A raw bead without its background and noise, which interpolation would hide. Any other PSF stays.

    Around a `compact` one, such as a light sheet's, most of each plane, row and column is dark. That
    shows a background that is uneven.
    """
    psf = np.nan_to_num(np.asarray(psf, np.float64), posinf=0.0, neginf=0.0)
    level, noise = _pedestal(psf)
    if not noise:
        return psf
    if not compact:
        return np.maximum(_without_background(psf)[0], 0)
    psf, every = psf - level, range(psf.ndim)
    for axis in every:
        psf -= np.median(psf, [other for other in every if other != axis], keepdims=True)
    return np.maximum(_above_noise(psf, noise, alone=True), 0)


def prepare_blur(
    given: Psf, shape: tuple[int, ...], ndim: int
) -> tuple[np.ndarray, PsfField | None, list[str]]:
    """`prepare_psf` for what may be a field in an image of this `shape`: (middle, field, notes)."""
    if not isinstance(given, PsfField):
        psf, notes = prepare_psf(given, ndim)
        return psf, None, notes
    if given.ndim != ndim:
        raise InputError(f"The field's PSFs have {given.ndim} axes, and the image has {ndim}.")
    psfs, said = zip(*(prepare_psf(psf, ndim) for psf in given.psfs), strict=True)
    field = PsfField(psfs, given.positions, given.frame)
    field = field.within(shape) if shape else field
    return field.middle, field, max(said, key=len)


def _without_background(psf: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
    """The PSF above its background and noise; that background; and for a raw stack, where its bead lies."""
    level, noise = _pedestal(psf)
    if psf.ndim == 3 and min(psf.shape) >= SMALLEST_FRAME:
        smooth = ndimage.uniform_filter(psf, (1, 3, 3)) - np.median(psf)
        core = np.maximum(smooth - smooth.max() / 2, 0)
        # Haze hides the background of most planes, but not of the one in focus.
        if core.any() and (noise or _pedestal(psf[core.sum(axis=(1, 2)).argmax()])[1]):
            centre = np.array(ndimage.center_of_mass(core))
            level = dark_level(psf, np.ones(psf.shape, bool), centre, fwhm(smooth)[0])
            return denoised(psf - level), level, centre - np.array(psf.shape) // 2
    return _above_noise(psf - level, noise), level, None


def _pedestal(psf: np.ndarray) -> tuple[float, float]:
    """The level and noise of a flat background under the PSF; zeros if there is none."""
    if any(1 < n < SMALLEST_FRAME for n in psf.shape) or psf.size == 1:
        return 0.0, 0.0
    # For Gaussian noise, the median absolute value is 0.6745 σ.
    noise = float(np.median(np.abs(finest_detail(psf.squeeze())))) / 0.6745
    # Noise is not symmetric, so the fine detail of a PSF that is can only be its rings.
    even = psf[..., 1 - psf.shape[-1] % 2 :]
    noise *= bool(np.abs(even - even[..., ::-1]).max() > 0.1 * noise)
    low, quarter, median = np.quantile(psf, [0.05, 0.25, 0.5])
    if psf.max() - median <= max(10 * noise, 1e-6 * psf.max()):
        return 0.0, 0.0  # a box or a wide disk: the plateau is the PSF
    spread = quarter - low
    # Between these quantiles, pure noise spreads over 0.97 σ.
    if 0.7 * noise < spread < 1.5 * noise and median - quarter < noise:
        return float(median), noise
    # Wings fall off towards the rim. They are told from a background by their slope and weight.
    heavy = low * psf.size > 0.1 * psf.sum()
    if spread <= (0.2 if heavy else 0.01) * abs(low):
        return float(low), 0.0
    return 0.0, 0.0


def _above_noise(psf: np.ndarray, noise: float, alone: bool = False) -> np.ndarray:
    """Zero all but the significant patches, or the peak's `alone`. Noise would outweigh the PSF."""
    if noise == 0:
        return psf
    smooth = ndimage.uniform_filter(psf, 3)
    smooth_noise = noise / 3 ** (psf.squeeze().ndim / 2)
    seeds = smooth == smooth.max() if alone else (smooth > 6 * smooth_noise) | (psf == psf.max())
    support = ndimage.binary_propagation(seeds, mask=smooth > 2 * smooth_noise)
    return psf * ndimage.binary_dilation(support)


def _wraps_round_corners(psf: np.ndarray) -> bool:
    """Whether the PSF is in the FFT's order, with its centre at index 0."""
    if psf.flat[0] < psf.max() or max(psf.shape) < SMALLEST_FRAME:
        return False
    mirrored = np.roll(np.flip(psf), 1, range(psf.ndim))
    middle = psf[tuple(n // 2 for n in psf.shape)]
    return bool(middle < 0.01 * psf.max() and np.abs(psf - mirrored).sum() < 0.2 * psf.sum())


def _offset(psf: np.ndarray) -> tuple[int, ...]:
    """How far the PSF lies from the middle of its frame; zeros if its place looks deliberate.

    A lopsided kernel that covers the middle, such as a camera shake, has no better centre, and
    moving it would move the image.
    """
    lit = psf >= 0.05 * psf.max()
    box = ndimage.find_objects(lit.astype(np.int8))[0]
    core = (psf * lit)[box]
    middle = np.array(psf.shape) // 2
    offset = np.array(ndimage.center_of_mass(core)) + [s.start for s in box] - middle
    covers_middle = all(s.start <= m < s.stop for s, m in zip(box, middle, strict=True))
    symmetric = np.abs(core - np.flip(core)).sum() < 0.25 * core.sum()
    loose = 2 ** psf.squeeze().ndim * core.size <= psf.size
    if covers_middle and not (symmetric and loose):
        return (0,) * psf.ndim
    # An even-sized symmetric kernel lies half a pixel from shape // 2, and stays there.
    return tuple(round(o) if abs(o) > 0.75 else 0 for o in offset)
