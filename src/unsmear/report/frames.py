"""The picture of a combination's frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

Row = dict[str, Any]


def plotted(rows: Sequence[Row]) -> Figure:
    """Each frame's width, shift and weight. A red line marks one that was left out."""
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels: Any = figure.subplots(3, sharex=True)
    style = {"marker": ".", "linewidth": 0.6, "markersize": 8 if len(rows) < 100 else 2}
    widths, weights = (np.array([row[key] for row in rows], float) for key in ("width", "weight"))
    axes = max(len(row["shift"] or ()) for row in rows)
    panels[0].plot(widths, **style)
    if np.isnan(widths).all():
        panels[0].text(
            0.5,
            0.5,
            "Not known, since no PSF was found",
            transform=panels[0].transAxes,
            ha="center",
        )
    shifts = [row["shift"] or [np.nan] * axes for row in rows]
    panels[1].plot(shifts, label=[f"along {axis}" for axis in "ZYX"[-axes:]], **style)
    panels[1].legend()
    panels[2].plot(100 * weights, **style)
    panels[2].set(xlabel="frame", ylim=(0, 115 * weights.max()))
    panels[2].xaxis.set_major_locator(MaxNLocator(integer=True))
    lost = [number for number, row in enumerate(rows) if row["left_out"]]
    for panel, label in zip(panels, ("FWHM, pixels", "shift, pixels", "weight, %"), strict=True):
        panel.set_ylabel(label)
        panel.vlines(lost, 0, 1, "tab:red", alpha=0.4, transform=panel.get_xaxis_transform())
    return figure


def faulty(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """The name of each frame that was left out in whole or in part, and a sentence on that."""
    return [
        (row["name"], row["left_out"] or f"{row['rejected_pixels']:,} of its pixels were left out.")
        for row in rows
        if row["left_out"] or row["rejected_pixels"]
    ]
