"""Choose a method from what the image shows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model
from unsmear.core.restorer import Restorer
from unsmear.psf.points import find_points, shines_in_points, steady_wings
from unsmear.restorers.carasso.apex import Apex
from unsmear.restorers.richardson_lucy import RichardsonLucy
from unsmear.restorers.wiener import Wiener

LEAST_STARS = 5
# Cells and grains can pass for stars, but their flat tops fit a Moffat worse than this.
GREATEST_MISFIT = 0.12


@dataclass(frozen=True)
class Auto:
    """Look at the image, and choose the method and its settings.

    Parameters
    ----------
    psf
        The point-spread function, if it is known.
    """

    psf: np.ndarray | None = None

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        name, settings, reason = self._choose(sample, context)
        model = _SOLVERS[name](**settings).fit(sample, context)
        settings.pop("psf", None)
        return replace(
            model,
            state={"chosen": name, "settings": settings, "state": model.state},
            diagnostics=model.diagnostics | {"chosen": name, "reason": reason},
        )

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        name = model.state["chosen"]
        psf = {} if name == "apex" else {"psf": model.psf}
        solver: Restorer = _SOLVERS[name](**psf, **model.state["settings"])
        return solver.apply(tile, replace(model, state=model.state["state"]), context)

    def _choose(self, sample: np.ndarray, context: Context) -> tuple[str, dict[str, Any], str]:
        starry = sample.ndim == 2 and shines_in_points(sample)
        if self.psf is not None:
            if sample.ndim == 3 or context.flat_background:
                return "richardson-lucy", {"psf": self.psf}, "light on a dark ground"
            if starry:
                return "richardson-lucy", {"psf": self.psf, "background": "local"}, "a star field"
            return "wiener", {"psf": self.psf}, "an extended scene"
        if starry and len(stars := find_points(sample, context.missing)) >= LEAST_STARS:
            psf, misfit = steady_wings(stars.average())
            if misfit < GREATEST_MISFIT:
                settings = {"psf": psf, "background": "local"}
                return "richardson-lucy", settings, f"PSF from {len(stars)} stars"
        return "apex", {}, "PSF from the spectrum"


_SOLVERS: dict[str, type] = {"apex": Apex, "richardson-lucy": RichardsonLucy, "wiener": Wiener}
