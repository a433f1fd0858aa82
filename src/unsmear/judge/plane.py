"""What a fluorescence plane shows of its blur.

Its spectrum shows a width, but takes some of the specimen's own softness for blur. So models that are
fitted to the wide simulation weigh that with other signs.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from unsmear.core.context import Context
from unsmear.core.fitted import fitted
from unsmear.judge.falloff import Falloff
from unsmear.judge.forecast import RINGS
from unsmear.judge.photons import Photons
from unsmear.judge.undoing import signs_of_undoing
from unsmear.measure.kind import structure
from unsmear.measure.noise import block_means
from unsmear.measure.regions import busiest_part
from unsmear.psf.plane import transfer

USUAL_WIDTH, SIDE = 3.0, 208
# The PSFs that the models speak of. Each is a core, as a multiple of the width that the spectrum shows,
# and the share of the light in a halo.
CANDIDATES = np.array(
    [(0, 0), *itertools.product((0.45, 0.65, 0.8, 0.95, 1.1, 1.3), (0.04, 0.25, 0.48))]
)
# Nine values in ten lie within this many standard deviations.
NINE_IN_TEN = 1.645
# Where the fitted spectrum is read, and the measured one, in cycles to the PSF's width.
CYCLES = (0.05, 0.1, 0.16, 0.23, 0.31, 0.4, 0.5, 0.62, 0.78)
RAW_CYCLES = (0.15, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 1.0, 1.15)
# The logs of the cores' widths that are tried, over that of Airy's spot.
LOGS = np.linspace(-0.6, 0.3, 7)


@dataclass(frozen=True)
class Blurs:
    """The true PSF's width, which is lognormal, and the chance that it is a `widefield` microscope's."""

    width: float
    spread: float
    widefield: float

    @property
    def range(self) -> tuple[float, float]:
        reach = math.exp(NINE_IN_TEN * self.spread)
        return self.width / reach, self.width * reach

    def knowing(self, width: float, spread: float) -> "Blurs":
        """With a width from elsewhere. A file's optics can be quite wrong, so the image must bear it out."""
        apart = math.log(width / self.width)
        if abs(apart) > 3 * math.hypot(self.spread, spread):
            return self
        share = self.spread**2 / (self.spread**2 + spread**2)
        width, spread = self.width * math.exp(share * apart), self.spread * (1 - share) ** 0.5
        return Blurs(width, spread, self.widefield)


class Plane:
    """A plane's measurements. `width` is the FWHM that its spectrum alone shows, in pixels."""

    def __init__(self, sample: np.ndarray, falloff: Falloff, context: Context) -> None:
        self._sample, self._falloff, self._context = sample, falloff, context
        self.frequency = falloff.frequency
        self.width = self._likeliest_width()
        self._least = self._cost(self.width, None)
        self.evidence = self._cost(0.0, 0.0) - self._least

    def _cost(self, width: float, halo: float | None) -> float:
        self._context.step()
        return self._falloff.cost_of(transfer(self.frequency, width, halo))

    def _likeliest_width(self) -> float:
        def cost(log: float) -> float:
            return self._cost(USUAL_WIDTH * math.exp(log), None) + 2.5 * math.log1p(log**2)

        # The cost is a gentle slope that ends in a cliff, so the search comes from the narrow side.
        best, least = 0.0, np.inf
        for log in np.arange(-4, 7) * 0.25:
            if (here := cost(log)) < least:
                best, least = float(log), here
            elif here > least + 30:
                break
        span = (best - 0.25, best + 0.25)
        return USUAL_WIDTH * math.exp(
            optimize.minimize_scalar(cost, bounds=span, options={"xatol": 0.03}).x
        )

    @cached_property
    def measures(self) -> dict[str, float]:
        """What the fitted models weigh. Lengths are in units of the `width`."""
        found = {"width": math.log(self.width), "evidence": math.asinh(self.evidence)}
        for times in (0.7, 0.85, 1.2, 1.5):
            found[f"Airy {times}"] = math.asinh(self._cost(times * self.width, None) - self._least)
        for halo in (0.0, 0.4):
            costs = np.array([self._cost(self.width * math.exp(log), halo) for log in LOGS])
            best = int(np.clip(np.argmin(costs), 1, len(LOGS) - 2))
            before, here, after = costs[best - 1 : best + 2]
            between = np.clip((before - after) / max(2 * (before - 2 * here + after), 1e-3), -1, 1)
            found[f"best core {halo}"] = LOGS[best] + between * (LOGS[1] - LOGS[0])
            for name, cost in zip(("best", 0, 1, 2), (costs.min(), *costs[1::2]), strict=True):
                found[f"core {name} {halo}"] = math.asinh(cost - self._least)
        light = self._at_rings(self._falloff.light(transfer(self.frequency, self.width, None)))
        powers = np.interp(np.array(CYCLES) / self.width, RINGS, np.log1p(10 * light), right=0)
        found |= {f"power {at}": float(one) for at, one in zip(CYCLES, powers, strict=True)}
        found |= {f"fall {at}": float(d) for at, d in zip(CYCLES, np.diff(powers), strict=False)}
        cycles = self.frequency * self.width
        for at in (at for at in RAW_CYCLES if at < cycles.max(initial=0)):
            share = self._falloff.count * np.exp(-(((cycles - at) / 0.06) ** 2)) + 1e-30
            found[f"raw {at}"] = math.log(share @ self._falloff.power / share.sum())
        return found | self._look(light)

    def _at_rings(self, power: np.ndarray) -> np.ndarray:
        radii, ring = np.unique(np.round(self.frequency / RINGS[1]), return_inverse=True)
        if not radii.size:
            return np.zeros_like(RINGS)
        logs = np.bincount(ring, np.log(power + 1e-9)) / np.bincount(ring)
        return np.exp(np.interp(RINGS, radii * RINGS[1], logs))

    def _look(self, light: np.ndarray) -> dict[str, float]:
        photons, seen = Photons.of(self._context, False), self._context.detector
        part = self._sample[busiest_part(self._sample, SIDE**2)]
        part = ((part - photons.floor) / photons.gain).astype(np.float32)
        with np.errstate(invalid="ignore", divide="ignore"):
            found = structure(part, max(self.width / 4, 0.6))
        found |= signs_of_undoing(part, np.r_[1, (light / (light + 1))[1:]], self.width)
        shares = (0.2, 0.5, 0.9, 0.995)
        levels = np.arcsinh(np.quantile(block_means(part, 16), shares))
        found |= {f"level {s}": float(one) for s, one in zip(shares, levels, strict=True)}
        colour = seen.colour if seen and seen.colour else (1.0,) * 8
        found |= {f"colour {ring}": math.log(colour[ring] + 0.02) for ring in (2, 3, 4, 6)}
        # The width in the pixels that the camera had, if the image was enlarged.
        found["grains"] = math.log(self.width * np.take(colour, (0, 2, 3, 4, 6)).mean())
        return found | {"pedestal": math.log(photons.pedestal), "size": math.log(part.size)}

    @cached_property
    def weight(self) -> float:
        """The one with which `photon` should do best."""
        return math.exp(fitted("weight")(self.measures)["weight"])

    def foretold(self, what: str) -> np.ndarray:
        """Log odds for each of `CANDIDATES`: that it is the right "choice", or that it ends in "losses"."""
        return np.array([*fitted(f"plane_{what}")(self.measures).values()])

    def likeness(self, passed: np.ndarray) -> np.ndarray:
        """Shares of the `CANDIDATES` that stand for a PSF with these amplitudes at `RINGS`."""
        within = self.width * RINGS < 0.6
        cores, halos = CANDIDATES.T[..., None]
        apart = transfer(RINGS[within], self.width * cores, halos) - passed[within]
        apart = np.mean(apart**2, axis=1) + 1e-4
        return special.softmax(-2 * apart / apart.min())

    @cached_property
    def blurs(self) -> Blurs:
        return Blurs(
            self.width * math.exp(fitted("width")(self.measures)["width"]),
            math.exp(fitted("width_spread")(self.measures)["spread"]),
            float(special.expit(fitted("widefield")(self.measures)["widefield"])),
        )
