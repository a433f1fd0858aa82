"""The band of frequencies that holds the scene. Beyond it lie only noise and a stack's own grid."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from unsmear.core.context import Context
from unsmear.measure.regions import busiest_part
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.fourier.plain import frequencies
from unsmear.psf.stars.field import with_noise

# A filter fades out from this share of its cut-off, where a telescope passes 0.3 of the contrast.
FADING = 0.6
# It reaches this many periods of the cut-off.
PERIODS = 8
# The power along the axes is averaged over this many cycles per pixel, which hides a disc's own rings.
SMOOTHING = 0.025
# Under seeing it only falls. An enlarged stack's climbs again by this factor or more.
CLIMB = 3.0
SPECTRUM_PIXELS, SHORTEST = 512**2, 48
# A stack of thousands of frames has almost no noise, but no round PSF explains it better than this.
LEAST_ERROR = 0.003
# With more than this, nothing would be sharpened.
MOST_ERROR = 0.03


@dataclass(frozen=True)
class Grid:
    """The `cut_off` that takes a stack's grid out, if it has one, and the `error` of its pixels.

    That is the least noise to allow for at the brightest level, as a share of the range.
    """

    cut_off: float | None
    error: float

    @classmethod
    def of(cls, sample: np.ndarray, context: Context) -> "Grid":
        sample = sample[busiest_part(sample, SPECTRUM_PIXELS)]
        cut_off = _first_copy(sample) if min(sample.shape) >= SHORTEST else None
        if cut_off is None:
            return cls(None, LEAST_ERROR)
        # The copies reach into the band as well, where no filter can tell them from the scene.
        taken = (sample - low_passed(sample, cut_off))[sample >= sample.mean()] / context.scale
        return cls(cut_off, float(np.clip(2 * taken.std(), LEAST_ERROR, MOST_ERROR)))

    def noisier(self, factor: float, context: Context) -> "Grid":
        """With an error of `factor` times the noise that `context` has at the brightest level."""
        assert context.detector is not None
        variance = context.detector.dark_variance + context.detector.gain * context.scale
        return replace(self, error=min(factor * variance**0.5 / context.scale, MOST_ERROR))

    def taken_from(self, image: np.ndarray, context: Context) -> tuple[np.ndarray, Context]:
        """`image` without the grid, and a context whose detector has the error."""
        context = with_noise(context)
        assert context.detector is not None
        gain = max(context.detector.gain, self.error**2 * context.scale)
        context = replace(context, detector=replace(context.detector, gain=gain))
        return low_passed(image, self.cut_off) if self.cut_off else image, context


def _first_copy(image: np.ndarray) -> float | None:
    """If drizzle or enlargement has left copies of the spectrum along the axes, where they begin."""
    power, along = Spectrum(image).power, np.abs(np.broadcast_arrays(*frequencies(image.shape)))
    on_axis, cell = along.min(axis=0) < SMOOTHING, np.round(200 * along.max(axis=0)).astype(int)
    logs, counts = (
        ndimage.gaussian_filter1d(np.bincount(cell[on_axis], part), 200 * SMOOTHING)
        for part in (np.log(power[on_axis] + 1e-30 * power.max() + 1e-300), np.ones(on_axis.sum()))
    )
    curve = logs / counts
    climb = curve - np.minimum.accumulate(curve)
    if climb.max() < math.log(CLIMB):
        return None
    trough = int(np.argmin(curve[: np.argmax(climb)]))
    return trough / 200 / FADING**0.3 if trough > 10 else None


def low_passed(image: np.ndarray, cut_off: float) -> np.ndarray:
    """`image` with nothing beyond `cut_off`, in cycles per pixel."""
    frequency = np.hypot(*np.ix_(*(np.arange(n) / (2 * n) for n in image.shape))) / cut_off
    passed = np.sin(np.pi / 2 * np.clip((1 - frequency) / (1 - FADING), 0, 1)) ** 2
    return fft.idctn(fft.dctn(image) * passed.astype(np.float32))


def within_cut_off(image: np.ndarray, cut_off: float) -> np.ndarray:
    """`low_passed`, with each pixel kept within the range of its neighbours, or a limb would ring."""
    size = 2 * math.ceil(0.5 / cut_off) + 1
    low, high = (near(image, size) for near in (ndimage.minimum_filter, ndimage.maximum_filter))
    return np.clip(low_passed(image, cut_off), low, high)
