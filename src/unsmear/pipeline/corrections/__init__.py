"""What a camera, or a program behind it, did to an image, and which is taken out before any restorer.

A correction is one small object. To add one, give it the `Correction` protocol and list it in `FOUND`.
"""

from collections.abc import Callable, Mapping
from typing import Any

from unsmear.pipeline.corrections.bleaching import Bleaching
from unsmear.pipeline.corrections.calibration import Calibration
from unsmear.pipeline.corrections.clipping import Clipping
from unsmear.pipeline.corrections.flicker import Flicker
from unsmear.pipeline.corrections.protocol import Band, Correction
from unsmear.pipeline.corrections.stripes import Columns, Rows

# Those that the survey looks for, in the order in which they are taken out. Each sees the image
# without the faults before it.
FOUND: tuple[Any, ...] = (Columns, Rows, Clipping, Flicker, Bleaching)


def finders(
    stored: Mapping[str, Any] | None, even_light: bool = True
) -> list[Callable[[Band], Correction | None]]:
    """All of them; or, for an earlier model, those that it was fitted with."""
    wanted = [one for one in FOUND if even_light or one not in (Flicker, Bleaching)]
    return [one.find for one in wanted if stored is None or one.name in stored]


__all__ = ["Band", "Calibration", "Correction", "finders"]
