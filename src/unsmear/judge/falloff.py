"""How well a PSF explains the way in which an image's power falls with frequency.

A blur and a soft scene both make it fall, so this takes a prior: a sharp scene's log power is
nearly a straight line in log frequency. The score is Whittle's likelihood with that scene summed
out, by Laplace's approximation. A PSF that is too wide needs a scene whose power climbs, and one
that is too narrow needs a scene with the lens's own cut-off.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from unsmear.measure.colour import BLOCK
from unsmear.measure.scene import noise_floor
from unsmear.measure.spectrum import TAPER, Spectrum
from unsmear.numerics.convolution import transfer_function
from unsmear.numerics.curves import at_frequency
from unsmear.numerics.fourier.plain import Shape, frequencies
from unsmear.numerics.windows import taper

# PSFs are transformed on a grid of this length, which every cell of the spectrum must meet.
GRID = {1: 1024, 2: 256, 3: 256}
SECTORS = 4
MOST_AXIAL_CELLS = 16
# The noise's power is never quite even; this share of it is allowed in each cell.
UNEVEN_NOISE = 0.06
# A cell that departs from the rest by far more than it should counts as by Student's distribution.
FREEDOM = 8.0
# Power this many times the noise's is the scene's. No real PSF is known to better than this share.
CLEAR, LEAST_PASSED = 3.0, 1e-6


@dataclass(frozen=True)
class ScenePrior:
    """What sharp scenes of one kind have in common.

    Their power falls as frequency to the `slope`, which differs between scenes by `spread` and
    wanders within one by `wander`; cells scatter about that by `roughness`. Their own softness, the
    variance of a Gaussian, is `softness` square pixels and the `soft_share` of all that is seen,
    give or take as much again. Light that is `counted` is never so clean that rounding shows.
    """

    slope: float
    spread: float
    wander: float
    roughness: float
    softness: float
    soft_share: float
    counted: bool


PHOTOGRAPH = ScenePrior(2.6, 0.4, 0.6, 0.25, 0.1, 0.0, counted=False)
# From points, with a slope of 0, to solid bodies, with 3.
SPECIMEN = ScenePrior(1.5, 1.0, 0.6, 0.2, 0.2, 0.15, counted=True)


class Falloff:
    """An image's spectrum in cells of like frequency and direction, ready to score PSFs against."""

    def __init__(
        self,
        image: np.ndarray,
        noise: float,
        prior: ScenePrior,
        flatness: float = 1.0,
        colour: np.ndarray | tuple[float, ...] = (1.0,),
    ) -> None:
        """`flatness` is a stack's pixel over its step. `colour` is the noise's, as a `Detector` has it."""
        spectrum, self._ndim = Spectrum(image), image.ndim
        lateral = image.shape[-2:]
        self._edges = _ring_edges(min(lateral), GRID[image.ndim])
        cells = self._cells(lateral, 2 if image.ndim == 3 else SECTORS)
        self._size = size = len(self._edges) * (1, SECTORS, 2)[image.ndim - 1] + 1
        count = np.bincount(cells, minlength=size)
        planes = spectrum.power.reshape(-1, cells.size)
        power = np.array([np.bincount(cells, plane, size) for plane in planes]) / np.maximum(
            count, 1
        )
        radius = np.sqrt(sum(f**2 for f in frequencies(lateral))).ravel()
        radius = np.bincount(cells, radius, size) / np.maximum(count, 1)
        axial: np.ndarray = np.zeros(1)
        if image.ndim == 3:
            gather, axial, self._leak = _axial_cells(len(image))
            power, count = gather @ power, np.outer(1 / gather.max(axis=1), count)
            self._rings = self._cells((GRID[3],), 1)
            self._on_grid = np.tile(np.bincount(self._rings, minlength=size // 2 + 1)[1:], 2)
        else:
            self._rings = self._cells((GRID[image.ndim],) * image.ndim, SECTORS)
            self._on_grid = np.bincount(self._rings, minlength=size)[1:]
        count = np.atleast_2d(count)[:, 1:]
        self._used = (count > 0) & (self._on_grid > 0)
        sector: np.ndarray = np.arange(size - 1) // len(self._edges)
        radius, axial, sector = (
            np.broadcast_to(v, count.shape)[self._used]
            for v in (radius[1:], axial[:, None], sector)
        )
        self.frequency, self.count = radius, count[self._used]
        floor = np.exp(np.interp(BLOCK * radius, np.arange(len(colour)), np.log(colour)))
        floor = np.maximum(noise**2 * floor, spectrum.least_noise)
        if not prior.counted:
            floor = at_frequency(noise_floor(spectrum, noise), radius)
        self.power = np.maximum(power[:, 1:][self._used] / floor, 1e-3)
        self._log_floor = np.log(floor / floor.min(initial=np.inf))
        self._tilt = max(prior.slope - 1.5 * prior.spread, 0) * np.log(radius)
        signal = np.maximum(1 - 1 / self.power, 0)
        # The window makes neighbouring frequencies alike, so fewer of them are independent.
        scatter = 1.15**image.ndim / count[self._used] + UNEVEN_NOISE**2
        # A stack has many more cells than its scene has traits, so each counts for less.
        rough = prior.roughness * (2 if image.ndim == 3 else 1)
        self._weight = 1 / (scatter + (rough * signal) ** 2)
        self.clear_cells = int(np.count_nonzero(self.power > 1 + 4 * np.sqrt(scatter)))
        if self.clear_cells:
            self._set_prior(prior, radius, axial, sector, flatness)

    def cost(self, psf: np.ndarray) -> float:
        """Minus the log probability of the spectrum if `psf` is the blur, up to a constant."""
        return self._fit(self._passed(psf))[0] if self.clear_cells else 0.0

    def cost_of(self, transfer: np.ndarray) -> float:
        """The `cost` of a blur that passes this share of the amplitude at each cell's `frequency`."""
        return self._fit(np.log(transfer**2 + 1e-9))[0] if self.clear_cells else 0.0

    def light(self, transfer: np.ndarray) -> np.ndarray:
        """The blurred scene's power in each cell over the noise's, as fitted for that blur."""
        if not self.clear_cells:
            return np.zeros_like(transfer)
        passed = np.log(transfer**2 + 1e-9)
        return np.exp(np.minimum(self._mean + passed + self._fit(passed)[1] @ self._basis, 40))

    def climb(self, psf: np.ndarray) -> float:
        """The log of how far the scene's power would have to rise if `psf` were the blur.

        It is set beside the frequencies that the PSF passes well, and beside the flattest spectrum
        that a scene of this kind has. Nothing is fitted, so a misfit elsewhere cannot hide it.
        """
        passed = np.maximum(self._passed(psf), math.log(LEAST_PASSED))
        scene = np.log(np.maximum(self.power - 1, 1e-3)) + self._log_floor - passed + self._tilt
        clear = self.power > CLEAR
        well, weakly = (
            scene[clear & (passed > passed.max() - 1.5)],
            scene[clear & (passed < passed.max() - 3)],
        )
        if well.size < 4 or weakly.size < 4:
            return 0.0
        return float(np.quantile(weakly, 0.8) - np.quantile(well, 0.9))

    def _cells(self, shape: Shape, sectors: int) -> np.ndarray:
        """The cell of each frequency of a line or plane, counted from 1; 0 for those left out."""
        along = frequencies(shape)
        ring = np.searchsorted(self._edges, np.sqrt(sum(f**2 for f in along)), "right")
        turn = np.arctan2(*along) / np.pi if len(shape) == 2 else 0.0
        sector = np.round(turn * sectors).astype(int) % sectors
        return np.where(ring > 0, ring + sector * len(self._edges), 0).ravel()

    def _passed(self, psf: np.ndarray) -> np.ndarray:
        """The log of the share of each cell's power that `psf` passes."""
        grid, psf = GRID[self._ndim], (psf / psf.sum()).astype(np.float32)
        if self._ndim == 3:
            # The transform of a projection is a slice of the PSF's, and serves for its sector.
            rings, shape = len(self._edges) + 1, (self._leak.shape[1], grid)
            slices = [
                self._leak @ np.abs(transfer_function(psf.sum(a), shape)) ** 2 for a in (1, 2)
            ]
            starts = np.searchsorted(self._rings, np.arange(1, rings)).clip(max=grid // 2)
            sums = np.hstack([np.add.reduceat(part, starts, axis=1) for part in slices])
        else:
            power = np.abs(transfer_function(psf, (grid,) * self._ndim)) ** 2
            sums = np.bincount(self._rings, power.ravel(), self._size)[None, 1:]
        return np.log((sums / np.maximum(self._on_grid, 1))[self._used] + 1e-9)

    def _set_prior(
        self,
        prior: ScenePrior,
        radius: np.ndarray,
        axial: np.ndarray,
        sector: np.ndarray,
        flatness: float,
    ) -> None:
        """The scene's log power is ``mean + z @ basis``, and the noise's ``z @ tint``; z is normal."""
        x = np.log(np.hypot(radius, flatness * axial) / 0.1)
        knots = np.linspace(x.min(), x.max(), 24)
        slopes = prior.spread**2 + prior.wander**2 * np.exp(-np.abs(knots - knots[:, None]))
        values, vectors = np.linalg.eigh(slopes.cumsum(0).cumsum(1) * (knots[1] - knots[0]) ** 2)
        rows = [np.interp(x, knots, v) for v in (vectors * np.sqrt(np.abs(values))).T[-7:]]
        turn = 2 * np.pi * sector / (SECTORS if self._ndim == 2 else 2)
        waves = [np.cos(turn), np.sin(turn), np.cos(2 * turn)][: (0, 3, 1)[self._ndim - 1]]
        rows += [30 * x**0, *(0.8 * w for w in waves), *(0.3 * w * x for w in waves)]
        self._mean = -(prior.slope + 0.5 * (self._ndim - 2)) * x - self._log_floor
        if self._ndim == 3:
            tilt = 2 * np.arctan2(flatness * axial, radius)
            rows += [np.cos(tilt), 0.5 * np.cos(2 * tilt), 0.3 * np.cos(tilt) * x]
        bells = [-((2 * np.pi * f) ** 2) for f in (radius, axial)[: 1 + (self._ndim == 3)]]
        # Real noise leans towards low frequencies, follows the scan, and repeats from plane to plane.
        lean = np.log(np.maximum(radius, 0.1) / 0.4)
        tints = [0.3 * x**0, 0.3 * (radius**2 - 0.04), 0.25 * lean]
        tints += [0.1 * lean**2, *(0.15 * w for w in waves[:1])]
        if self._ndim == 3:
            tints += [1.0 * (axial == 0), 0.2 * (axial == axial[axial > 0].min(initial=1))]
            tints += [0.5 * (axial**2 - 0.08)]

        def assemble(softness: np.ndarray) -> None:
            scene = [*rows, *(s * bell for s, bell in zip(softness, bells, strict=True))]
            self._basis = np.vstack([scene, np.zeros((len(tints), x.size))])
            self._tint = np.vstack([np.zeros((len(scene), x.size)), tints])

        assemble(np.full(len(bells), 30.0))
        seen = 30 * self._fit(0 * x)[1][len(rows) : -len(tints)]
        softness = prior.softness + prior.soft_share * np.maximum(seen, 0)
        self._mean += softness @ bells
        assemble(softness)

    def _fit(self, passed: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost, and the most probable z, by Fisher scoring with a halving step."""
        basis, power, weight = self._basis, self.power, self._weight
        offset, unit = self._mean + passed, np.eye(len(basis))

        def at(z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            signal, noise = (
                np.exp(np.clip(v, -40, 40)) for v in (offset + z @ basis, z @ self._tint)
            )
            ratio, share = power / (signal + noise), signal / (signal + noise)
            excess = 1 + 2 * weight * (ratio - 1 - np.log(ratio)) / FREEDOM
            cost = FREEDOM * np.log(excess).sum() / 2 + z @ z / 2
            return float(cost), ratio, weight / excess, basis * share + self._tint * (1 - share)

        clear = np.maximum(power - 1, 0.05)
        weighted = basis * (weight * (clear / (clear + 1)) ** 4 * (power > 2) * (passed > -8))
        z = np.linalg.solve(weighted @ basis.T + unit, weighted @ (np.log(clear) - offset))
        cost, ratio, trust, slopes = at(z)
        for _ in range(30):
            weighted = slopes * trust
            curvature = (weighted * np.maximum(ratio, 1)) @ slopes.T + unit
            step = np.linalg.solve(curvature, weighted @ (ratio - 1) - z)
            for share in (1, 0.4, 0.1, 0.02):
                trial = at(z + share * step)
                if trial[0] < cost:
                    break
            else:
                break
            z, gain, (cost, ratio, trust, slopes) = z + share * step, cost - trial[0], trial
            if gain < 0.01 + 1e-4 * cost:
                break
        return cost + float(np.linalg.slogdet((slopes * trust) @ slopes.T + unit)[1]) / 2, z


def _ring_edges(length: int, grid: int) -> np.ndarray:
    """Rings that widen with their radius, up to a fortieth of a cycle for each pixel."""
    least = max(1.5 / length, 1.5 / grid)
    edges = [max(2.5 / length, least)]
    while edges[-1] < 0.47:
        edges.append(edges[-1] + max(min(0.1 * edges[-1], 0.025), least))
    return np.array(edges[:-1] or edges)


def _axial_cells(planes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cells along Z: the matrix that averages into them, their frequency, and their leak.

    A stack is so short that the window smears its spectrum. The leak does the same to a PSF's.
    """
    order = np.abs(fft.fftfreq(planes, 1 / planes))
    cell = np.round(order / math.ceil(planes / 2 / MOST_AXIAL_CELLS))
    gather = 1.0 * (cell == np.unique(cell)[:, None])
    gather /= gather.sum(axis=1, keepdims=True)
    fine = planes * max(math.ceil(128 / planes), 2)
    smear = np.abs(fft.fft(taper(planes, TAPER), fine)) ** 2
    leak = np.array([np.roll(smear, n * fine // planes) for n in range(planes)]) / smear.sum()
    return gather, gather @ order / planes, gather @ leak
