"""Planes that are channels though their axes do not say so: a cube's bands, and a planet's colours."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.method import Method
from unsmear.pipeline.survey import Survey, clearest
from unsmear.psf.limb.fitting import shows_a_limb


def as_bands(layout: Layout, count: int) -> Layout:
    """A FITS cube's planes pass for times. They are channels if there are `count` things, one for each."""
    return (
        replace(layout, axes="CYX")
        if layout.axes == "TYX" and layout.shape[0] == count > 1
        else layout
    )


def with_psf_for_each(layout: Layout, methods: list[Method]) -> tuple[Layout, list[Method]]:
    """Give each plane of a cube its own of a cube of PSFs."""
    cube = methods[0].settings.get("psf")
    if not (isinstance(cube, np.ndarray) and cube.ndim == 3):
        return layout, methods
    bands = as_bands(layout, len(cube))
    if bands.axes != "CYX" or bands.channels != len(cube):
        return layout, methods
    each = methods * (len(cube) // len(methods))
    return bands, [
        replace(one, settings=one.settings | {"psf": psf})
        for one, psf in zip(each, cube, strict=True)
    ]


def has_colours_to_align(
    source: Any, layout: Layout, method: Method, colours: Sequence[Survey]
) -> bool:
    """Whether it is a picture of a limb, which shows each colour's own blur and shift."""
    first = clearest(colours)
    planet = first.context.kind == "planet" or method.name == "limb"
    if not (planet and layout.colours == 3 and layout.channels == 1 and len(layout.spatial) == 2):
        return False
    if not method.supports.dyes or method.settings.get("psf") is not None:
        return False
    pixels, context = first.prepare(sampling.read(source, layout, first.plane, first.region))
    return shows_a_limb(pixels, context.noise)
