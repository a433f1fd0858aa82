"""What the three baselines of Kundur and Hatzinakos 1998, section VI, share.

Each looks for an image and a PSF together, both non-negative and of known support, and none is
sure to converge. So each runs for a fixed budget, and the iterate that explains the data best is
kept. Tiles cannot share an image-sized unknown, so `apply` recomputes the image from that
iterate's PSF, with a Wiener filter and the same constraints.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Le
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution
from unsmear.numerics.fir import spike
from unsmear.numerics.fourier.plain import Transform
from unsmear.restorers.identity import is_unchanged, unchanged
from unsmear.restorers.linear import FilterDesign, apply_filter
from unsmear.restorers.nas_rif.ground import NOT_FLAT, Ground, project
from unsmear.restorers.nas_rif.holdout import choose_support

MOST_PIXELS = 2**20
# Once the misfit has climbed this far above its best, what follows is chaos, and does not repeat.
UNSTABLE = 1.2
# The best iterate should explain the data to within this many deviations, or 1% of the contrast.
GREATEST_MISFIT = 3.0
# These PSFs are never exact. Their error is treated as noise of this share of the contrast.
PSF_ERROR = 0.01
GREATEST_LEAK = 0.25


@dataclass(frozen=True)
class Problem:
    """The object and the light it spreads, less the background, in units of its contrast.

    The grid has a margin for the PSF, so periodic convolution is exact.
    """

    blurred: np.ndarray
    support: np.ndarray
    floor: float
    noise: float
    psf_shape: tuple[int, ...]

    def constrained_image(self, image: np.ndarray) -> np.ndarray:
        return np.maximum(image, self.floor) * self.support

    def constrained_psf(self, psf: np.ndarray) -> np.ndarray:
        light = np.maximum(psf, 0)
        return light / light.sum() if light.any() else spike(psf.shape)

    def start(self) -> tuple[np.ndarray, np.ndarray]:
        """The data and a broad bell. The papers start at random, and get another result each run."""
        bell = ndimage.gaussian_filter(spike(self.psf_shape), np.array(self.psf_shape) / 8)
        return self.constrained_image(self.blurred), self.constrained_psf(bell)

    def blur(self, psf: np.ndarray) -> Convolution:
        return Convolution.of(psf, Transform(self.blurred.shape), np.float64)

    def misfit(self, image: np.ndarray, psf: np.ndarray) -> float:
        """Equation (25), for each pixel, once the constraints are met."""
        gain = np.maximum(psf, 0).sum()
        predicted = self.blur(self.constrained_psf(psf))(self.constrained_image(image * gain))
        return float(np.mean((predicted - self.blurred) ** 2))


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """Parameters and steps of the three baselines.

    Parameters
    ----------
    support
        A mask of the sharp object. By default the best rectangle is found.
    psf_size
        Length of the PSF along each axis. By default, as far as light spreads from the object.
    iterations
        The budget.
    background
        The level of the flat background.
    noise
        Standard deviation of the noise, in the image's units.
    """

    supports: ClassVar = Supports(dimensions=(1, 2), crops=False)

    stops_when_unstable: ClassVar = False

    support: np.ndarray | None = None
    psf_size: Annotated[int, Ge(3), Le(63)] | None = None
    iterations: Annotated[int, Ge(1), Le(100_000)] = 200
    background: float | None = None
    noise: Annotated[float, Ge(0), Advanced] | None = None

    def iterates(self, problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (image, PSF) at each step of the method."""
        raise NotImplementedError

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        ground = Ground.of(sample, self.background, self.noise)
        if not ground.is_flat:
            return unchanged(NOT_FLAT)
        support, found = choose_support(self.support, sample, ground, context)
        problem = self._problem(sample, support, ground)
        best = problem.start()[1]
        history = [problem.misfit(*problem.start())]
        for image, psf in islice(self.iterates(problem), self.iterations):
            context.step(len(history) / self.iterations)
            history.append(problem.misfit(image, psf))
            if history[-1] == min(history):
                best = problem.constrained_psf(psf)
            elif (
                self.stops_when_unstable
                and history[-1] > UNSTABLE * min(history)
                and len(history) > 5
            ):
                break
        warnings = []
        if min(history) ** 0.5 > max(GREATEST_MISFIT * problem.noise, 0.01):
            warnings.append("No iterate explains the data: the method has not converged.")
        # What the iterate fails to explain counts as noise, or the filter would amplify it.
        noise = ground.contrast * max(problem.noise, min(history) ** 0.5, PSF_ERROR)
        design = FilterDesign(Spectrum(sample), best, context, noise)
        found |= {"history": history, "iterations": int(np.argmin(history)), "warnings": warnings}
        model = design.model(design.inverse(design.noise_to_signal), found)
        leaks = [
            np.sum(
                (image - ground.level)[~support & ground.lit(sample, 0.01)] ** 2, dtype=np.float64
            )
            for image in (sample, apply_filter(sample, model, context))
        ]
        if leaks[1] > GREATEST_LEAK * leaks[0]:
            warnings.append(
                "Undoing this PSF does not clear the background, so it is probably wrong."
            )
        return replace(model, state=model.state | {"support": support, "background": ground.level})

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        if is_unchanged(model):
            return tile
        return project(apply_filter(tile, model, context), model.state, context)

    def _problem(self, sample: np.ndarray, support: np.ndarray, ground: Ground) -> Problem:
        if self.psf_size is None:
            spread = ndimage.distance_transform_cdt(~support)[ground.lit(sample, 0.01)]
            radius = int(np.clip(np.quantile(spread, 0.999) + 1, 2, 15))
        else:
            radius = self.psf_size // 2
        box = tuple(
            slice(max(span.start - radius, 0), span.stop + radius)
            for span in ndimage.find_objects(support.astype(np.int8))[0]
        )
        if sample[box].size > MOST_PIXELS:
            raise InputError(
                f"The object covers {sample[box].size:,} pixels, and this baseline's limit is "
                f"{MOST_PIXELS:,}; use nas-rif."
            )
        frame = Frame(sample[box].shape, [radius] * sample.ndim)
        return Problem(
            frame.pad(
                (sample[box].astype(np.float64) - ground.level) / ground.contrast, "constant"
            ),
            frame.pad(support[box], "constant"),
            (ground.floor - ground.level) / ground.contrast,
            ground.noise / ground.contrast,
            (2 * radius + 1,) * sample.ndim,
        )
