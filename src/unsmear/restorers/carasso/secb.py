"""SECB: undo a diffusion by running it backward under a slow-evolution constraint (section 4).

A class G blur is a generalised diffusion from the sharp image at time 0 to the blurred one at
time 1. SECB finds the start that fits the data and changes little in the first instant `s`.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge, Gt, Le, Lt
from scipy import optimize

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError
from unsmear.core.model import Model
from unsmear.core.parameters import Advanced
from unsmear.measure.spectrum import Spectrum
from unsmear.psf.levy import Levy
from unsmear.psf.prepare import prepare_psf
from unsmear.restorers.identity import is_unchanged
from unsmear.restorers.linear import FilterDesign, apply_filter


@dataclass(frozen=True, kw_only=True)
class SlowEvolution:
    """The deblurring step that `secb`, `beak` and `apex` share.

    Parameters
    ----------
    t
        The time at which to stop: 1 is as blurred as the input, 0 is fully restored.
    K
        The sharpness constant. Larger is sharper and noisier.
    s
        The instant over which the image may change by at most K times the noise.
    noise_ratio
        The paper's ε/M, the noise's norm over the image's. Above 0 it also lowers the flux.
    noise
        Standard deviation of the noise, in the image's units.
    """

    t: Annotated[float, Ge(0), Le(1)] | None = None
    K: Annotated[float, Gt(0)] | None = None
    s: Annotated[float, Gt(0), Lt(1), Advanced] = 0.001
    noise_ratio: Annotated[float, Ge(0), Lt(1), Advanced] = 0.0
    noise: Annotated[float, Gt(0), Advanced] | None = None

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        return tile if is_unchanged(model) else apply_filter(tile, model, context)

    def solve(self, design: FilterDesign, diagnostics: dict[str, Any], t: float = 0.0) -> Model:
        """The filter of equations (4.7) and (4.8). `t` is the stop if the user has set none."""
        t = t if self.t is None else self.t
        # Powers of the modulus: the same in class G, and defined for any other PSF.
        modulus = np.minimum(np.abs(design.transfer), 1)
        evolution = (1 - modulus**self.s) ** 2
        sharpness = self.K or self._best_sharpness(design, evolution)
        response = design.inverse(self.noise_ratio**2 + evolution / sharpness**2) * modulus**t
        return design.model(response, {**diagnostics, "K": sharpness, "t": t})

    def solve_levy(
        self,
        blur: Levy,
        spectrum: Spectrum,
        context: Context,
        diagnostics: dict[str, Any],
        t: float = 0.0,
    ) -> Model:
        """`solve` for a blur known by its formula, whose tails need no cutting."""
        psf = blur.kernel(len(spectrum.shape))
        design = FilterDesign(spectrum, psf, context, self.noise, blur.transfer)
        ((alpha, beta),) = blur.to_paper()
        found = {"alpha": alpha, "beta": beta, "width": blur.terms[0][0], "stretch": blur.stretch}
        return self.solve(design, found | diagnostics, t)

    def _best_sharpness(self, design: FilterDesign, evolution: np.ndarray) -> float:
        """The K with the least expected error. The paper tunes it by eye."""

        def error(log_ratio: float) -> float:
            sharpness = self.s * np.exp(log_ratio)
            return design.expected_error(self.noise_ratio**2 + evolution / sharpness**2)

        best = optimize.minimize_scalar(error, bounds=(-3, 16), options={"xatol": 1e-4})
        return float(self.s * np.exp(best.x))


@dataclass(frozen=True)
class Secb(SlowEvolution):
    """Direct deblurring with a known PSF, which can stop part of the way (Carasso 2001).

    Made for Gaussian, Lorentzian and other Lévy blurs, given as an array or as alpha and beta.

    Parameters
    ----------
    psf
        The point-spread function.
    alpha
        Strength of a Lévy blur, for integer frequencies on a 512 grid as in the paper, whatever
        the image's size.
    beta
        Shape of that blur: 1 is Gaussian, 0.5 Lorentzian.
    """

    psf: np.ndarray | None = None
    alpha: Annotated[float, Gt(0), Le(100)] | None = None
    beta: Annotated[float, Ge(0.05), Le(1)] | None = None

    def __post_init__(self) -> None:
        given = (self.psf is not None, self.alpha is not None, self.beta is not None)
        if given not in ((True, False, False), (False, True, True)):
            raise ParameterError("secb needs one of: psf, psf_from, or both alpha and beta.")

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        spectrum = Spectrum(sample)
        if self.psf is None:
            assert self.alpha is not None and self.beta is not None
            return self.solve_levy(Levy.from_paper(self.alpha, self.beta), spectrum, context, {})
        psf, notes = prepare_psf(self.psf, sample.ndim)
        return self.solve(FilterDesign(spectrum, psf, context, self.noise), {"notes": notes})
