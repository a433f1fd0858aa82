"""Split an image's spectrum into the scene's power and the noise's."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from unsmear.measure.spectrum import Spectrum, group_means
from unsmear.numerics.curves import KNOTS, PIVOT, at_frequency

# Noise of this many grey levels dithers the rounding enough to make its error white.
DITHER = 0.45


@dataclass(frozen=True)
class Scene:
    """The power of the sharp scene and of the noise, each tabulated at `KNOTS`."""

    signal: np.ndarray
    noise: np.ndarray


def grey_step(image: np.ndarray) -> float:
    """The spacing of the values to which `image` was rounded; 0 if there is none."""
    jumps = np.abs(np.diff(image.ravel()[:: 1 + image.size // 2**18].astype(np.float64)))
    jumps = jumps[jumps > 0]
    if jumps.size < 16:
        return 0.0
    step = float(np.quantile(jumps, 0.02))
    small = jumps[jumps < 8.5 * step] / step
    on_lattice = np.mean(np.abs(small - np.round(small)) < 0.05)
    return step if on_lattice > 0.8 else 0.0


def noise_floor(spectrum: Spectrum, noise: float) -> np.ndarray:
    """The noise's power at `KNOTS`, given its standard deviation `noise` at the finest scale.

    It is white but for one common case. Rounding a smooth, clean image leaves contour lines, with
    up to fifty times more power at middle frequencies, where it passes for detail. That power is
    measured by rounding a smoothed copy of the image again.
    """
    white = np.full(KNOTS.size, max(noise**2, spectrum.least_noise))
    step = grey_step(spectrum.image)
    if noise >= DITHER * step:
        return white
    smooth = ndimage.gaussian_filter(spectrum.image.astype(np.float64), 4.0) / step
    smooth -= np.median(spectrum.image) / step
    errors = [np.round(smooth + shift) - smooth for shift in (0.27, 0.73)]
    rounded = [Spectrum(error, len(spectrum.shape)).rings() for error in errors]
    frequency, count = rounded[0].frequency, rounded[0].count
    if frequency.size == 0:
        return white
    power = np.mean([rings.power for rings in rounded], axis=0) * step**2
    # Below this frequency the copy's plateaus, which the true image lacks, inflate the estimate.
    trusted = frequency >= min(0.03, frequency[-1])
    power = optimize.isotonic_regression(power[trusted], weights=count[trusted], increasing=False).x
    return np.interp(KNOTS, frequency[trusted], power) + np.maximum(white - power[-1], 0)


def fit_scene(
    spectrum: Spectrum, transfer: np.ndarray, noise: float, noise_is_known: bool = False
) -> Scene:
    """Explain `spectrum` as a power law, blurred by `transfer`, plus noise of about `noise`.

    Maximises Whittle's likelihood over groups of like frequency and like transfer. Power that the
    blur cannot have passed is put down to correlated noise, such as grain or interpolation.
    """
    floor = np.full(KNOTS.size, noise**2) if noise_is_known else noise_floor(spectrum, noise)
    unit = floor[-1]
    passed = np.abs(transfer) ** 2
    octaves_lost = np.clip(-np.log2(np.maximum(passed, 1e-12)), 0, 39).astype(np.intp)
    group = (spectrum.ring * 40 + octaves_lost) * (spectrum.ring > 0)
    count, (frequency, power, passed) = group_means(
        group, spectrum.frequency, spectrum.power, passed
    )
    if count.size < 4:
        return Scene(unit * (KNOTS / PIVOT) ** -2, floor)
    power = np.maximum(power, spectrum.least_noise) / unit
    # Scenes follow the law only roughly, so a large group is not trusted in proportion to its size.
    weight = 1 / (1 / count + 1 / 200)
    weight /= weight.sum()

    def curves(point: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        level, slope, white, grain, corner = point
        noise = np.exp(white) * at_frequency(floor, f) / unit
        noise += np.expm1(grain) / (1 + (f / np.exp(corner)) ** 4)
        return np.exp(level) * (f / PIVOT) ** -slope, noise

    def cost(point: np.ndarray) -> float:
        signal, noise = curves(point, frequency)
        total = passed * signal + noise
        # The last term keeps the grain at nothing unless the data ask for it.
        return float(weight @ (np.log(total) + power / total) + 0.003 * point[3])

    level = np.average(np.log(power * (frequency / PIVOT) ** 2), weights=weight * passed + 1e-30)
    free = 0 if noise_is_known else 1
    best = optimize.minimize(
        cost,
        [np.clip(level, -10, 30), 2.0, 0.0, 0.0, np.log(0.15)],
        method="SLSQP",
        bounds=[(-20, 40), (0.5, 4.0), (-free, 0.7 * free), (0, 5 * free), np.log([0.06, 0.4])],
        options={"ftol": 1e-12, "maxiter": 200},
    ).x
    signal, noise_power = curves(best, KNOTS)
    return Scene(signal * unit, noise_power * unit)
