"""What MetaMorph and VisiView say in an STK file, or in the description of a MetaSeries TIFF."""

from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.core.units import MICROMETRE, micrometres
from unsmear.io import optics
from unsmear.io.image import Image

_DAY_MILLISECONDS = 86_400_000


def described(image: Image, file: Any) -> Image:
    """Their resolution tags do not hold the calibration, and are passed over."""
    if file.is_stk:
        facts = file.stk_metadata or {}
        calibrated, unit = facts.get("SpatialCalibration"), facts.get("CalibrationUnits")
        steps = {axis: facts.get(f"{axis}Calibration") for axis in "XY"}
    else:
        facts = (file.metaseries_metadata or {}).get("PlaneInfo", {})
        calibrated, unit = (facts.get(f"spatial-calibration-{key}") for key in ("state", "units"))
        steps = {axis: facts.get(f"spatial-calibration-{axis.lower()}") for axis in "XY"}
    factor = micrometres(unit) if calibrated else None
    sizes = {
        a: size * factor for a, step in steps.items() if factor and (size := optics.number(step))
    }
    if "Z" in image.axes and (step := optics.number(abs(np.median(facts.get("ZDistance", 0))))):
        sizes["Z"] = step
    days, times = (np.atleast_1d(facts.get(f"{key}Created", 0)) for key in ("Date", "Time"))
    stamps = (days.astype(float) * _DAY_MILLISECONDS + times).tolist()
    interval = optics.mean_step(stamps) if "T" in image.axes else None
    return replace(
        image,
        pixel_size=sizes,
        unit=MICROMETRE if sizes else "",
        time_step=interval and interval / 1000,
    )
