"""An image or a stack, drawn to scale: from above and from the side, with named axes and a scale bar."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure

from unsmear.core.units import MICROMETRE

_OUTLINED = [patheffects.withStroke(linewidth=3, foreground="black")]


@dataclass(frozen=True)
class Scale:
    """A pixel's size along each axis, in `unit`."""

    sizes: tuple[float, ...]
    unit: str

    @classmethod
    def of(cls, ndim: int, sizes: tuple[float, ...] | None, unit: str) -> "Scale":
        if sizes and unit and len(sizes) >= ndim:
            return cls(tuple(sizes[-ndim:]), unit)
        return cls((1.0,) * ndim, "pixels")

    def bar(self, width: float) -> tuple[float, str]:
        """A round length of up to a third of `width`, and its label."""
        power = 10.0 ** math.floor(math.log10(width / 3))
        length = max(step * power for step in (1, 2, 5) if step * power <= 1.001 * width / 3)
        if self.unit == MICROMETRE and length < 1:
            return length, f"{1000 * length:g} nm"
        return length, f"{length:g} {self.unit.removesuffix('s' * (length == 1))}"


def views(image: np.ndarray) -> dict[str, np.ndarray]:
    """By the names of their axes, across and down. A stack shows the brightest of each line of sight."""
    if image.ndim == 3:
        return {"XY": image.max(axis=0), "XZ": image.max(axis=1)}
    return {"XY": image}


def to_scale(
    image: np.ndarray, scale: Scale, limits: Any, colours: str = "gray", side: float = 7
) -> Figure:
    """The `views`, one above the other. The longer of the figure's sides is about `side` inches."""
    if image.ndim == 1:
        figure = Figure(figsize=(side, side / 2))
        panel = figure.subplots()
        panel.plot(scale.sizes[0] * np.arange(image.size), image, linewidth=0.8)
        panel.set(xlabel=f"X ({scale.unit})", ylim=limits if limits[1] > limits[0] else None)
        return figure
    lengths = dict(zip("ZYX"[-image.ndim :], np.multiply(image.shape, scale.sizes), strict=True))
    shown = views(image)
    heights = [lengths[name[1]] for name in shown]
    inches = side / max(lengths["X"], sum(heights))
    margin, width = 0.35, max(inches * lengths["X"], 0.02)
    size = width + 2 * margin, inches * sum(heights) + margin * (len(shown) + 0.5)
    figure, top = Figure(figsize=size), size[1] - margin / 2
    for (name, plane), height in zip(shown.items(), heights, strict=True):
        top -= inches * height
        box = margin / size[0], top / size[1], width / size[0], inches * height / size[1]
        draw(figure.add_axes(box), plane, name, (lengths["X"], height), scale, limits, colours)
        top -= margin
    return figure


def draw(
    panel: Any,
    plane: np.ndarray,
    name: str,
    lengths: tuple[float, float],
    scale: Scale,
    limits: Any,
    colours: str,
) -> None:
    width, height = lengths
    panel.imshow(plane, cmap=colours, vmin=limits[0], vmax=limits[1], extent=(0, width, height, 0))
    panel.set(xlabel=name[0], ylabel=name[1], xticks=[], yticks=[])
    if name == "XY":
        (length, label), left, level = scale.bar(width), 0.05 * width, 0.95 * height
        style = {"color": "white", "path_effects": _OUTLINED}
        panel.plot([left, left + length], [level] * 2, lw=2, solid_capstyle="butt", **style)
        panel.annotate(label, (left, level), (0, 4), textcoords="offset points", **style)
