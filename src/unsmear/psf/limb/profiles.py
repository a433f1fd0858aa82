"""The light across an edge, and the Gaussians and the limb that together best predict it."""

import numpy as np
from scipy import fft, linalg, special

from unsmear.psf.limb.outline import Outline
from unsmear.psf.limb.squares import least_squares_above

# The Gaussians' σ, in pixels. A mix of two neighbours is within 1% of any Gaussian between them.
SIGMAS = 0.5 * 2 ** (np.arange(13) / 2)
# The edge is cut into this many sectors by the way it faces. Those that are steepest are used.
SECTORS, STEEP = 16, 0.6
# The grid on which the edge is drawn, in pixels.
STEP = 0.25
# The power of the depth is 0 for the Moon, 0.4 for Jupiter, and 1 at a terminator.
USUAL_POWER, POWER_SPREAD = 0.3, 0.2
# The power differs between bodies by about this much.
BODIES = 0.1
# A limb follows that law to this many widths of the PSF, but for a slope of about this share.
INNER, SLOPE_SPREAD = 0.9, 0.1
# The error of a profile, as a share of its level: from the PSF's shape, and from marks on the body.
SHAPE_ERROR, MARKS = 0.015, 0.02
# An edge hardly shows light that is far narrower than the core, so its weight pays this price.
SPIKE = 30.0


class Profiles:
    """Mean profiles across the edge, one for each steep sector, in units of the light inside it."""

    def __init__(
        self,
        light: np.ndarray,
        sharp: np.ndarray,
        variance: np.ndarray,
        outline: Outline,
        width: float,
    ) -> None:
        depth, nearest = outline.depths()
        facing = np.angle(outline.normals @ [1, 1j]) * SECTORS / (2 * np.pi)
        sector = (np.round(facing).astype(int) % SECTORS)[nearest]
        self._inner, room = INNER * width + 1.5, -float(depth.min())
        self.usable = room > 2 * width
        if not self.usable:
            return
        self._sigmas = SIGMAS[: max(int(np.searchsorted(SIGMAS, room / 2.5)), 4)]
        self._spikes = np.diag(SPIKE * np.maximum(0.3 * width / self._sigmas - 1, 0))
        self._spikes += np.diag(SPIKE * np.maximum(0.9 / self._sigmas - 1, 0))
        # Rings half a pixel wide at the edge, and wider further out.
        scale = max(width, 3)
        outer = np.ceil(2 * scale * np.arcsinh(min(room, 5 * self._sigmas[-1]) / scale))
        ring = np.floor(2 * scale * np.arcsinh(depth / scale)) + outer
        rings = int(2 * scale * np.arcsinh(self._inner / scale) + outer) + 1
        used = (ring >= 0) & (ring < rings) & np.isfinite(variance)
        cells = (sector * rings + ring.astype(int))[used]

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(cells, values[used], SECTORS * rings).reshape(SECTORS, rings)

        counts = total(np.ones(light.shape))

        def mean(values: np.ndarray) -> np.ndarray:
            return total(values) / np.maximum(counts, 1)

        depths, seen = mean(depth), mean(light)
        kept = self._steep(depths, seen, counts, width)
        self.usable = bool(kept.any())
        if not self.usable:
            return
        cut = sharp * np.clip(depth / width + 2, 0, 1)
        spread = np.array([mean(one) for one in _blurred(cut, self._sigmas)])
        self._grid = np.arange(-2 * width - 2, 3 * self._inner, STEP)
        restored = np.array(
            [
                np.interp(self._grid, at[n > 0], one[n > 0])
                for at, one, n in zip(depths[kept], mean(cut)[kept], counts[kept], strict=True)
            ]
        )
        self._unit = np.maximum(restored[:, -1:], seen[kept].max(axis=1, keepdims=True))
        self._restored, self._seen = restored / self._unit, seen[kept] / self._unit
        self._spread, self._width = spread[:, kept] / self._unit, width
        noise = (mean(variance) / np.maximum(counts, 1))[kept] / self._unit**2
        depths, counts = depths[kept], counts[kept]
        marks = MARKS * special.ndtr(depths / width)
        errors = noise + (SHAPE_ERROR * self._seen) ** 2 + marks**2 + 3e-4**2
        self._weights = (counts > 0) / np.sqrt(errors)
        # What each Gaussian carries from each point of the grid to each ring. Pixels add to it.
        sigmas = np.hypot(self._sigmas, 0.3)[:, None, None, None]
        gaps = (depths[:, :, None] - self._grid) / sigmas
        self._carried = (np.exp(-(gaps**2) / 2) * STEP / (sigmas * (2 * np.pi) ** 0.5)).astype(
            np.float32
        )

    def _steep(
        self, depths: np.ndarray, seen: np.ndarray, counts: np.ndarray, width: float
    ) -> np.ndarray:
        """The sectors with sky beside them whose light rises fastest: no terminator, and no stub."""
        rises = np.zeros(SECTORS)
        for n, (at, one, count) in enumerate(zip(depths, seen, counts, strict=True)):
            at, one = at[count > 0], one[count > 0]
            if count[np.abs(depths[n]) < 2].sum() >= 12 and at[0] < -2 * width < width / 2 < at[-1]:
                rises[n] = np.diff(np.interp([-width / 2, width / 2], at, one))[0]
        return rises > max(STEEP * rises.max(), 0)

    def fit(self, weights: np.ndarray) -> tuple[np.ndarray, float, float, float]:
        """(the Gaussians' weights, the sky's level, the misfit, the usual power of the depth)."""
        count, sectors = len(self._sigmas), len(self._seen)
        weights = np.append(weights, np.zeros(count))[:count] + 1e-3
        start = [*weights / weights.sum(), 0, *np.repeat([1, 0, USUAL_POWER, 0], sectors)]
        low = [*[0] * count, -1, *np.repeat([0, -2 * self._width, 0, -1], sectors)]
        best = least_squares_above(self._residual, self._jacobian, np.array(start), np.array(low))
        # A sector that fits worse than the best holds something else, such as a ring or a shadow.
        self._weights /= np.maximum(self._squares(best) / max(self._squares(best).min(), 0.5), 1)[
            :, None
        ]
        best = least_squares_above(self._residual, self._jacobian, best, np.array(low))
        weights, misfit = best[:count], float(self._squares(best).max() ** 0.5)
        power = np.median(best[count + 1 :].reshape(4, -1)[2])
        sky = best[count] * self._unit.mean()
        return weights / weights.sum(), float(sky), misfit, float(power)

    def _squares(self, point: np.ndarray) -> np.ndarray:
        """The mean square of each sector's residual."""
        left = self._residual(point)[: self._seen.size].reshape(self._seen.shape)
        return (left**2).sum(axis=1) / (self._weights > 0).sum(axis=1)

    def _limbs(self, shapes: np.ndarray) -> np.ndarray:
        """What a limb with these rows of (level, place, power, slope) adds to the restored edge."""
        level, place, power, slope = shapes[:, :, None]
        ends = np.append(self._grid, self._grid[-1] + STEP) - STEP / 2
        depth = np.maximum(ends - place, 0) / self._inner
        # Means over each step, so that the edge moves smoothly.
        summed = depth ** (power + 1) * (
            1 / (power + 1) + slope * (depth / (power + 2) - 1 / (power + 1))
        )
        added = level * np.diff(summed) * self._inner / STEP - self._restored
        last = np.searchsorted(self._grid, self._inner)
        added[:, last:] = added[:, last, None] * np.linspace(1, 0, len(self._grid) - last)
        return added

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(the weights, the limbs' shapes, the profiles under each Gaussian alone)."""
        count = len(self._sigmas)
        shapes = point[count + 1 :].reshape(4, -1)
        added = self._limbs(shapes).astype(np.float32)[:, :, None]
        return point[:count], shapes, self._spread + (self._carried @ added)[..., 0]

    def _residual(self, point: np.ndarray) -> np.ndarray:
        weights, shapes, alone = self._parts(point)
        sky = point[len(weights)] * self._unit.mean() / self._unit
        left = (np.tensordot(weights, alone, 1) + sky - self._seen) * self._weights
        priors = [
            _power_prior(shapes.shape[1]) @ (shapes[2] - USUAL_POWER),
            shapes[3] / SLOPE_SPREAD,
        ]
        return np.concatenate(
            [left.ravel(), *priors, self._spikes @ weights, [1e3 * (weights.sum() - 1)]]
        )

    def _jacobian(self, point: np.ndarray) -> np.ndarray:
        weights, shapes, alone = self._parts(point)
        (sectors, rings), count = self._seen.shape, len(weights)
        each, carried = np.arange(sectors), np.tensordot(weights, self._carried, 1)
        rows = np.zeros((sectors, rings, len(point)))
        rows[:, :, :count] = np.moveaxis(alone, 0, -1)
        rows[:, :, count] = self._unit.mean() / self._unit
        for n, step in enumerate(1e-4 * np.eye(4)):
            change = (self._limbs(shapes + step[:, None]) - self._limbs(shapes)) / 1e-4
            rows[each, :, count + 1 + n * sectors + each] = (carried @ change[:, :, None])[..., 0]
        priors = linalg.block_diag(_power_prior(sectors), np.eye(sectors) / SLOPE_SPREAD)
        priors = np.pad(priors, [(0, 0), (len(point) - 2 * sectors, 0)])
        rows = (rows * self._weights[:, :, None]).reshape(-1, len(point))
        return np.vstack(
            [
                rows,
                priors,
                np.pad(self._spikes, [(0, 0), (0, len(point) - count)]),
                1e3 * (np.arange(len(point)) < count),
            ]
        )


def _power_prior(sectors: int) -> np.ndarray:
    """Turns the powers' departures from the usual into errors. One body's sectors are alike."""
    mean = np.full((sectors, sectors), 1 / sectors)
    return (np.eye(sectors) - mean) / POWER_SPREAD + mean / (BODIES * sectors**0.5)


def _blurred(image: np.ndarray, sigmas: np.ndarray) -> list[np.ndarray]:
    """`image`, mirrored at its borders, under each Gaussian."""
    spectrum = fft.dctn(image.astype(np.float32))
    down, across = (np.pi * np.arange(n, dtype=np.float32) / n for n in image.shape)
    return [
        fft.idctn(spectrum * np.outer(*(np.exp(-((s * f) ** 2) / 2) for f in (down, across))))
        for s in sigmas.tolist()
    ]
