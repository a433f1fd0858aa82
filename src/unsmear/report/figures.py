"""Pictures of a restoration."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure


def before_and_after(before: np.ndarray, after: np.ndarray, psf: np.ndarray | None) -> Figure:
    """Two grey planes side by side on one scale, and the PSF if there is one."""
    figure = Figure(figsize=(12, 5), layout="constrained")
    panels: Any = figure.subplots(1, 3, width_ratios=[3, 3, 1])
    low, high = np.nanquantile(before, [0.001, 0.999])
    for panel, image, title in zip(panels, (before, after), ("Before", "After"), strict=False):
        panel.imshow(image, cmap="gray", vmin=low, vmax=high)
        panel.set_title(title)
    if psf is not None:
        panels[2].imshow(psf, cmap="magma")
        panels[2].set_title("PSF")
    for panel in panels:
        panel.set_axis_off()
    return figure
