"""Deblurring with a microscope's theoretical PSF, whose unknown parameters are fitted to the stack."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Annotated, ClassVar

import numpy as np
from annotated_types import Ge, Gt, Le
from scipy import ndimage, optimize

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.core.restorer import Supports
from unsmear.measure.spectrum import Spectrum
from unsmear.numerics.fourier.plain import Shape, frequencies
from unsmear.psf.likelihood import Evidence
from unsmear.psf.microscope import Microscope
from unsmear.restorers.handover import HandsOver, hand_over, saying
from unsmear.restorers.identity import unchanged

USUAL_WAVELENGTH, USUAL_APERTURE = 520.0, 1.3
# A sharp scene has 2 to 10 times more power near the Z axis than beside it, and a soft one more.
CONE = 1.8
LARGEST_PSF = (65, 65, 65)
_NO_CONE = "The spectrum lacks the missing cone of a widefield microscope, so the PSF may be wrong."
# A fitted PSF is undone for no more than this many steps, since its error grows with each.
FITTED_ITERATIONS = 30


@dataclass(frozen=True)
class Optics(HandsOver):
    """Deblurring with a widefield or confocal PSF, from the optics or fitted to the stack.

    Values that a file's metadata give are filled in. What remains unknown is fitted.

    Parameters
    ----------
    numerical_aperture
        Of the objective.
    wavelength
        Of the emitted light, in nm.
    immersion_index
        Refractive index of the immersion medium. By default air, water or oil, by the aperture.
    sample_index
        Refractive index of the sample. By default that of the immersion.
    depth
        Of the region of interest below the coverslip, in µm.
    confocal
        A confocal microscope with a small pinhole, not a widefield one.
    refine
        Fit the sampling to the stack even if it is known, for optics that are in doubt.
    iterations
        Steps of richardson-lucy.
    """

    supports: ClassVar = Supports(dimensions=(2, 3), bytes_per_pixel=72)

    numerical_aperture: Annotated[float, Ge(0.02), Le(1.7)] | None = None
    wavelength: Annotated[float, Ge(100), Le(3000)] | None = None
    immersion_index: Annotated[float, Ge(1), Le(2)] | None = None
    sample_index: Annotated[float, Ge(1), Le(2), Advanced] | None = None
    depth: Annotated[float, Ge(0), Le(1000), Advanced] = 0.0
    confocal: bool = False
    refine: Annotated[bool, Advanced] = False
    iterations: Annotated[int, Gt(0), Le(10_000)] | None = None

    def __post_init__(self) -> None:
        if (self.numerical_aperture or 0) >= (self.immersion_index or 9):
            raise ParameterError("numerical_aperture must be below immersion_index.")

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        microscope = self._microscope(context)
        shape = tuple(
            min(n, most) - 1 | 1 for n, most in zip(sample.shape, LARGEST_PSF, strict=False)
        )
        if self.numerical_aperture and context.pixel_size and not self.refine:
            notes = (
                [] if self.wavelength else [f"A wavelength of {USUAL_WAVELENGTH:g} nm was assumed."]
            )
            model = hand_over(
                "richardson-lucy",
                sample,
                context,
                psf=microscope.psf(shape),
                iterations=self.iterations,
            )
            return saying(model, reason="PSF from the optics", notes=notes)
        if sample.ndim == 2:
            return unchanged(
                "One plane does not show the optics; give numerical_aperture and the pixel size."
            )
        if min(sample.shape) < 8 or np.ptp(sample) == 0:
            return unchanged("The stack is too small or too flat to fit the optics to.")
        microscope, share = _fitted(microscope, sample, context.part(0, 0.7))
        psf = microscope.psf(shape)
        # Unboosted, since the limit counts plain steps.
        solver = partial(hand_over, "richardson-lucy", sample, psf=psf, boost=False)
        model = solver(context.part(0.7, 1), iterations=self.iterations)
        if model.diagnostics["iterations"] > FITTED_ITERATIONS and self.iterations is None:
            model = solver(context.part(1, 1), iterations=FITTED_ITERATIONS)
        return saying(
            model,
            reason="optics fitted to the stack",
            misfit=share,
            airy_radius=0.61 * microscope.wavelength / microscope.aperture / microscope.pixel,
            step_over_pixel=microscope.step / microscope.pixel,
            warnings=[] if self.confocal or has_missing_cone(sample) else [_NO_CONE],
        )

    def _microscope(self, context: Context) -> Microscope:
        aperture = self.numerical_aperture or min(USUAL_APERTURE, 0.9 * (self.immersion_index or 2))
        usual_index = next(index for index in (1.0, 1.333, 1.515, 1.78) if aperture < 0.96 * index)
        index = self.immersion_index or usual_index
        sizes = context.pixel_size or (0.3, 0.1, 0.1)
        wavelength = (self.wavelength or USUAL_WAVELENGTH) / 1000
        return Microscope(
            aperture,
            wavelength,
            index,
            self.sample_index or index,
            self.depth,
            sizes[-1],
            sizes[0],
            self.confocal,
        )


def has_missing_cone(stack: np.ndarray) -> bool:
    """Whether light leaves no plane as its source goes out of focus, as in a widefield microscope.

    Then the planes' totals vary far less than their detail does. If the specimen fills every plane
    alike, the spectrum shows it instead, by being empty about the Z axis.
    """
    smooth = ndimage.gaussian_filter(stack.astype(np.float64), (0, 1, 1))
    light = smooth.mean(axis=(1, 2)) - np.quantile(smooth, 0.01)
    detail = (smooth - ndimage.gaussian_filter(smooth, (0, 2, 2))).std(axis=(1, 2))
    varies = detail.std() / (detail.mean() or 1)
    if varies > 0.25 and light.std() < 0.45 * varies * light.mean():
        return True
    spectrum = Spectrum(stack)
    axial, down, across = (
        np.broadcast_to(np.abs(f), spectrum.power.shape) for f in frequencies(stack.shape)
    )
    lateral, band = np.hypot(down, across), (axial > 0.06) & (axial < 0.3)
    inside, outside = (
        band & (lateral < 0.4 * axial),
        band & (lateral > 0.7 * axial) & (lateral < 2 * axial),
    )
    if not (inside.any() and outside.any()):
        return False
    return bool(np.median(spectrum.power[inside]) < CONE * np.median(spectrum.power[outside]))


def _fitted(start: Microscope, stack: np.ndarray, context: Context) -> tuple[Microscope, float]:
    """The microscope that best explains the spectrum, and its misfit over that of no blur.

    In voxels, a PSF depends on little but the pixel and step beside the resolution, so those two
    stand for every unknown.
    """
    evidence = Evidence(stack, context.noise)
    shape: Shape = tuple(n - 1 | 1 for n in evidence.shape)
    lateral = start.wavelength / start.aperture
    axial = start.wavelength / (
        start.immersion_index - np.sqrt(start.immersion_index**2 - start.aperture**2)
    )

    def at(point: np.ndarray) -> Microscope:
        pixel, step = np.exp(np.clip(point, -3.5, 0.7))
        return replace(start, pixel=pixel * lateral, step=step * axial)

    tried = 0

    def misfit(point: np.ndarray) -> float:
        nonlocal tried
        tried += 1
        context.step(min(tried / 50, 1))
        return evidence.misfit(at(point).psf(shape))

    best = min(np.log(list(product((0.08, 0.16, 0.32, 0.64), repeat=2))), key=misfit)
    simplex = np.vstack([best, best + 0.35 * np.eye(2)])
    found = optimize.minimize(
        misfit, best, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 30}
    )
    return at(found.x), float(found.fun / evidence.misfit(np.ones((1, 1, 1))))
