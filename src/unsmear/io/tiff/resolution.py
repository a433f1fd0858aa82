"""The pixel size that a TIFF's tags give."""

import math
from typing import Any

from unsmear.io import optics

_MICROMETRES = {2: 25400.0, 3: 1e4}
# Screen and print densities that programs write when they know no pixel size.
_NOMINAL_DPI = (1, 2.54, 72, 96, 120, 144, 150, 180, 200, 240, 300, 350)
_OLYMPUS_TAG = 33560


def in_its_unit(page: Any) -> dict[str, float]:
    across, down = page.resolution
    return {"X": 1 / across, "Y": 1 / down} if across > 0 and down > 0 else {}


def in_micrometres(page: Any) -> dict[str, float]:
    """Empty if the tags have no unit, or describe a screen or a print."""
    sizes, factor = in_its_unit(page), _MICROMETRES.get(page.resolutionunit)
    if not (sizes and factor):
        return {}
    # Programs round the density, all the more if they write it for a centimetre.
    dpi = 25400 / (factor * sizes["X"])
    if any(math.isclose(dpi, nominal, rel_tol=2e-3) for nominal in _NOMINAL_DPI):
        return {}
    return {axis: size * factor for axis, size in sizes.items()}


def of_olympus(file: Any, page: Any) -> dict[str, float]:
    """In µm. Olympus's programs tag the measured image, and not the picture of it that comes first."""
    for other in (page, *(series.keyframe for series in file.series[:2])):
        facts = other.tags.valueof(_OLYMPUS_TAG)
        if isinstance(facts, dict) and other.imagewidth == page.imagewidth:
            sizes = {axis: optics.number(facts.get(f"pixelsize{axis.lower()}")) for axis in "XY"}
            # An image that was never calibrated has pixels of one metre.
            return {axis: 1e6 * size for axis, size in sizes.items() if size and size != 1}
    return {}
