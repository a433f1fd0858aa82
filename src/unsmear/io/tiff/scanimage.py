"""How ScanImage's run of frames divides among time, depth and channels."""

import math
import re
from dataclasses import replace
from typing import Any

from unsmear.core.units import MICROMETRE
from unsmear.io import optics
from unsmear.io.image import Image
from unsmear.io.views import Regrouped, squeezed

# The ends of the names that its versions give to each setting, the most telling first.
_KEYS = {
    "channels": ("channelSave", "channelsSave"),
    "channel count": ("numberOfChannelsSave",),
    "stack": ("hStackManager.enable",),
    "slices": ("actualNumSlices", "hStackManager.numSlices", "stackNumSlices", "numberOfZSlices"),
    "volumes": ("hFastZ.enable", "fastZEnable"),
    "period": ("numFramesPerVolumeWithFlyback", "hFastZ.numFramesPerVolume"),
    "step": ("actualStackZStepSize", "stackZStepSize", "acq.zStepSize"),
    "rate": ("scanFrameRate", "acq.frameRate"),
    "averaged": ("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave"),
}


def described(image: Image, file: Any) -> Image:
    first = file.pages.first
    said = _settings(f"{first.software}\n{first.description}")
    frames = math.prod(image.shape[:-2])
    channels = len(re.findall(r"\d+", said["channels"])) or _count(said["channel count"])
    slices = 1 if said["stack"] in ("false", "0") else _count(said["slices"])
    rate = optics.number(said["rate"])
    interval = rate and _count(said["averaged"]) / rate
    lengths: tuple[int, ...]
    if slices > 1 and said["volumes"] in ("true", "1"):
        # The frames in which the focus flies back are no part of a volume.
        period = max(_count(said["period"]), slices)
        axes, lengths = "TZC", (frames // (period * channels), slices, channels)
        interval = interval and interval * period
    else:
        axes, lengths, period = "ZTC", (slices, frames // (slices * channels), channels), slices
    if not frames or frames % (period * channels):
        note = "The frames do not fill ScanImage's stack, so they are taken for a time series."
        channels = 1 if frames % channels else channels
        image = replace(image, notes=(f"{note} Change that with --axes.",))
        axes, lengths, period, slices = "TC", (frames // channels, channels), 1, 1
    else:
        image = replace(image, notes=())
    data = Regrouped(
        image.data, (*lengths, *image.shape[-2:]), 2, period * channels, slices * channels
    )
    step = optics.number(said["step"].lstrip("-")) if slices > 1 else None
    sizes = image.pixel_size | optics.known(Z=step)
    unit = MICROMETRE if sizes else ""
    return squeezed(
        replace(image, data=data, axes=axes + "YX", pixel_size=sizes, unit=unit, time_step=interval)
    )


def _settings(text: str) -> dict[str, str]:
    lines = [[side.strip() for side in line.partition("=")] for line in text.splitlines()]
    return {
        name: next((value for end in ends for key, _, value in lines if key.endswith(end)), "")
        for name, ends in _KEYS.items()
    }


def _count(text: str) -> int:
    return max(int(optics.number(text) or 1), 1)
