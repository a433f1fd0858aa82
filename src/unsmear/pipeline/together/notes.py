"""What a report says of restoring frames together: that it was done, or that it would help."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.errors import FileError
from unsmear.pipeline import sampling
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.survey import Survey
from unsmear.pipeline.together.lapse import Camera, Lapse, busy_part, is_lapse

# It is advised if the specimen could borrow this many frames, and stands less than this far above its
# noise. With that many, the simulated series gain 2 dB or more.
WORTHWHILE, NOISY = 4.0, 30.0
# The brightest share of the pixels is taken for the specimen.
SPECIMEN = 0.1


def notes_on(source: Any, layout: Layout, survey: Survey) -> list[str]:
    """For a `source` that is a `Lapse`, or one that could be. A report may outlive its image's file."""
    try:
        return _notes(source, layout, survey)
    except FileError:
        return []


def _notes(source: Any, layout: Layout, survey: Survey) -> list[str]:
    seen = survey.context
    if isinstance(source, Lapse):
        worth = borrowed(source, survey)[0]
        return [
            f"The frames were restored together. Where the specimen is, each has the light of "
            f"{worth:.1f} of them, so neighbouring frames are not independent."
        ]
    if not is_lapse(layout) or layout.shape[layout.axes.index("T")] <= WORTHWHILE:
        return []
    if seen.detector is None or survey.constant:
        return []
    pixels = np.nan_to_num(sampling.read(source, layout, survey.plane, survey.busiest).pixels)
    window = busy_part(pixels, survey.busiest, 96**2)
    camera = Camera(seen.detector, survey.blemishes, seen.saturation, window, bool(seen.sites))
    camera = replace(camera, calibration=survey.calibrated_only().corrections)
    worth, level = borrowed(
        Lapse(source, layout, {layout.band(survey.plane): camera}, None), survey
    )
    noise = float(seen.detector.variance(np.array(level))) ** 0.5
    if worth < WORTHWHILE or level - seen.detector.dark > NOISY * noise:
        return []
    return [
        f"The frames are noisy and change slowly, so each could borrow the light of {worth:.0f}. "
        "Restore them with together=True, or --together."
    ]


def borrowed(lapse: Lapse, survey: Survey) -> tuple[float, float]:
    """The frames that the specimen has in the middle of the series, and its level."""
    plane = lapse.at(survey.plane, lapse.shape[lapse.time] // 2)
    window = lapse.cameras[lapse.layout.band(plane)].window
    pixels, count = lapse.blend(plane, window)
    pixels = survey.calibrated_only().corrected(sampling.Patch(pixels, plane, window)).pixels
    level = ndimage.uniform_filter(np.nan_to_num(pixels, posinf=0, neginf=0), 5)
    bright = level >= np.quantile(level, 1 - SPECIMEN)
    return float(count[bright].mean()), float(level[bright].mean())
