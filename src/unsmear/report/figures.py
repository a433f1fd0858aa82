"""Pictures of a restoration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from unsmear.judge.assessment import Assessment
from unsmear.psf.measure import central, enclosing_radii


def before_and_after(before: np.ndarray, after: np.ndarray, psf: np.ndarray | None) -> Figure:
    """Two images side by side on one scale, and any PSF. A stack is seen from above and the side."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    panels: Any = figure.subplots(1, 3, width_ratios=[3, 3, 1])
    if before.ndim == 3:
        gap = np.full((2, before.shape[-1]), np.nan)
        before, after = (np.vstack([x.max(axis=0), gap, x.max(axis=1)]) for x in (before, after))
    # Restored points are far brighter than blurred ones, so the scale lies between the two.
    limits = (
        np.nanquantile(before, 0.001),
        np.mean([np.nanquantile(x, 0.999) for x in (before, after)]),
    )
    _draw(panels[0], before, "Before", limits)
    _draw(panels[1], after, "After", limits)
    panels[2].set_axis_off()
    if psf is not None:
        psf = central(psf, tuple(r + 2 for r in enclosing_radii(psf, 0.95)))
        _draw(panels[2], psf.max(axis=1) if psf.ndim == 3 else psf, "PSF", (0, psf.max()), "magma")
    return figure


def spectra_and_residual(seen: Assessment) -> Figure:
    figure = Figure(figsize=(12, 4), layout="constrained")
    panels: Any = figure.subplots(1, 2, width_ratios=[3, 2])
    for name, rings in seen.spectra.items():
        panels[0].loglog(rings.frequency, rings.power, label=name)
    panels[0].set(xlabel="cycles per pixel", ylabel="power")
    panels[0].legend()
    panels[1].set_axis_off()
    if (residual := seen.deviations) is not None:
        plane = residual[len(residual) // 2] if residual.ndim == 3 else residual
        _draw(panels[1], plane, "Residual, from -4 (red) to 4 times the noise", (-4, 4), "RdBu")
    return figure


def _draw(panel: Any, image: np.ndarray, title: str, limits: Any, colours: str = "gray") -> None:
    panel.set_title(title)
    if image.ndim == 1:
        panel.plot(image, linewidth=0.8)
    else:
        panel.imshow(image, cmap=colours, vmin=limits[0], vmax=limits[1])
        panel.set_axis_off()
