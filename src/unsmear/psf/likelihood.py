"""How well a PSF explains an image's power spectrum, whatever the scene.

A sharp scene's spectrum is smooth. Defocus and motion carve dips into it, which only the right PSF
accounts for. The score is Whittle's likelihood, with the scene a smooth function of frequency and
direction that is fitted anew for each PSF. It cannot tell a bell-shaped blur from a soft scene.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, optimize

from unsmear.measure.scene import noise_floor
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.convolution import (
    centred_kernel,
    radial_frequency,
    transfer_function,
    unwrapped,
)
from unsmear.numerics.curves import at_frequency
from unsmear.numerics.fourier.plain import fast_shape, frequencies
from unsmear.numerics.windows import window
from unsmear.psf import shapes
from unsmear.psf.levy import Levy

# Length of the segments whose spectra are averaged, by number of axes.
SEGMENT = {2: 96, 3: 32}
MOST_SEGMENTS = 150
# The part of a plane that is used, and the shortest side that shows any pattern.
EVIDENCE_PIXELS, LEAST_LENGTH = 640**2, 48
# Limits of `Evidence.plain`: below the first the spectrum is smooth; above the second it is carved.
SMOOTH, CARVED = 0.045, 0.12


class Evidence:
    """The spectrum of a plane or stack, averaged over segments, ready to score PSFs against."""

    def __init__(self, image: np.ndarray, noise: float) -> None:
        ndim = image.ndim
        self.shape = tuple(min(SEGMENT[ndim], n) for n in image.shape)
        weights = window(self.shape, 1.0)
        stride = max(SEGMENT[ndim] // 3, int((image.size / MOST_SEGMENTS) ** (1 / ndim)))
        segments = sliding_window_view(image.astype(np.float64), self.shape)[
            (slice(0, None, stride),) * ndim
        ]
        segments, axes = segments.reshape(-1, *self.shape), tuple(range(1, ndim + 1))
        segments = (segments - segments.mean(axis=axes, keepdims=True)) * weights
        power = (np.abs(fft.rfftn(segments, axes=axes)) ** 2).mean(axis=0) / (weights**2).sum()
        f = radial_frequency(self.shape)
        self.used = (f > 2.5 / max(self.shape)) & (f < 0.5)
        floor = at_frequency(noise_floor(Spectrum(image), noise), f)[self.used]
        self.power = np.maximum(power[self.used] / floor, 1e-3).astype(np.float32)
        self.cepstrum = fft.irfftn(
            np.log(power * (f + 0.01) ** 2 + 1e-12 * power.max() + 1e-300), self.shape
        )
        along = [np.broadcast_to(v, f.shape)[self.used] for v in frequencies(self.shape)]
        angle, x = np.arctan2(*along[-2:]), np.log(f[self.used] / 0.1)
        waves = [wave(k * angle) for k in (2, 4) for wave in (np.cos, np.sin)]
        # Edges that run along the rows and columns, as in buildings, light up the axes.
        on_axes = [
            np.exp(-((v * n) ** 2) / 4) for v, n in zip(along[-2:], self.shape[-2:], strict=True)
        ]
        # A stack's blur is told by its smooth fall as well, so its scene gets less freedom.
        free = (
            [x**2, x**3, *(w * x for w in waves[:2])]
            if ndim == 2
            else [(along[0] / f[self.used]) ** 2]
        )
        self.basis = np.stack([x**0, x, *free, *waves, *on_axes]).astype(np.float32)
        self._log_floor = np.log(floor / floor.min()).astype(np.float32)
        # The window blurs the spectrum, and so fills the dips of the PSF's in part.
        lags = fft.irfftn(np.abs(fft.rfftn(weights, [2 * n for n in self.shape])) ** 2)
        self._lag_window = (lags / lags.flat[0]).astype(np.float32)

    @cached_property
    def plain(self) -> float:
        """The misfit of no blur or of any bell, which a PSF with zeros must beat."""
        bells = [Levy(((sigma / 2**0.5, 1.0),)).kernel() for sigma in (0.8, 1.4, 2.2, 3.4, 5)]
        return min(self.misfit(psf) for psf in (np.ones((1, 1)), *bells))

    def misfit(self, psf: np.ndarray) -> float:
        """Minus the log likelihood for each frequency; 0 would be a perfect match."""
        reach = [min(k, n) - 1 for k, n in zip(psf.shape, self.shape, strict=True)]
        grid = fast_shape([k + r for k, r in zip(psf.shape, reach, strict=True)])
        power = np.abs(transfer_function(psf.astype(np.float32), grid)) ** 2
        lags = centred_kernel(power, grid, reach) * unwrapped(self._lag_window, reach)
        passed = transfer_function(lags, self.shape).real
        offset = np.log(np.maximum(passed[self.used], 1e-7)) - self._log_floor
        signal = np.maximum(self.power - 1, 0.1)
        target, weight = np.log(signal) - offset, (signal / (signal + 1)) ** 2
        for _ in range(4):  # Fisher scoring
            weighted = self.basis * weight
            gram = weighted @ self.basis.T + 1e-2 * np.eye(len(weighted), dtype=np.float32)
            scene = np.linalg.solve(gram, weighted @ target) @ self.basis
            signal = np.exp(np.clip(scene + offset, -20, 40))
            ratio = self.power / (signal + 1)
            share = signal / (signal + 1)
            target, weight = scene + np.clip((ratio - 1) / (share + 1e-3), -2, 2), share**2
        return float(np.mean(ratio - 1 - np.log(ratio)))


@dataclass(frozen=True)
class Match:
    """The best PSF of one family."""

    name: str
    psf: np.ndarray
    misfit: float


def best_disk(evidence: Evidence, longest: int, checkpoint: Callable[[], None]) -> Match:
    grid = [(r,) for r in np.geomspace(1.2, longest / 2, 30)]
    smooth = _search("defocus", shapes.disk, grid, evidence, checkpoint)
    near = round(1 / (np.pi * smooth.psf.max()))
    whole = [shapes.pixel_disk(n) for n in range(max(near - 3, 2), near + 4)]
    return min(
        [smooth, *(Match("defocus", p, evidence.misfit(p)) for p in whole)], key=lambda m: m.misfit
    )


def best_box(evidence: Evidence, longest: int, checkpoint: Callable[[], None]) -> Match:
    grid = [(n, n) for n in np.arange(2.5, min(longest, 15) + 0.1, 0.5)]
    return _search("box", shapes.box, grid, evidence, checkpoint)


def best_streak(evidence: Evidence, longest: int, checkpoint: Callable[[], None]) -> Match:
    """Short streaks are tried in every direction. A long one shows as a pit in the cepstrum."""
    grid = [(length, angle) for length in (3.5, 4.5, 6) for angle in np.arange(8) * np.pi / 8]
    lags = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in evidence.shape), indexing="ij")
    lengths = np.hypot(*lags)
    depth = evidence.cepstrum * ((lengths > 5) & (lengths <= longest) & (lags[0] >= 0))
    for at in np.argsort(depth.ravel())[:6]:
        angle = np.arctan2(lags[0].flat[at], lags[1].flat[at])
        grid += [(max(lengths.flat[at], 2) + change, angle) for change in (-0.7, 0, 0.7)]
    return _search("straight motion", shapes.streak, grid, evidence, checkpoint)


def _search(
    name: str,
    make: Callable[..., np.ndarray],
    grid: Iterable[tuple[float, ...]],
    evidence: Evidence,
    checkpoint: Callable[[], None],
) -> Match:
    """The best point of the `grid`, polished."""

    def misfit(point: Iterable[float]) -> float:
        checkpoint()
        return evidence.misfit(make(*point))

    start = np.array(min(grid, key=misfit))
    simplex = np.vstack([start, start + np.diag([0.05 * start[0], 0.06][: start.size])])
    options = {"initial_simplex": simplex, "maxfev": 12 * start.size, "xatol": 0.01, "fatol": 1e-5}
    best = optimize.minimize(misfit, start, method="Nelder-Mead", options=options)
    return Match(name, make(*best.x), float(best.fun))
