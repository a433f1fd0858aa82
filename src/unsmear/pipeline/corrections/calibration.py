"""A camera's dark and flat frames."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from unsmear.core.errors import InputError
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.sampling import Patch

# A pixel that gets less than this share of the usual light is dead, and counts as missing.
DEAD = 0.05


@dataclass(frozen=True, eq=False)
class Calibration:
    """`dark` is taken off each plane, which is then divided by `flat`, whose usual value is 1."""

    name: ClassVar = "calibration"

    dark: np.ndarray | None = None
    flat: np.ndarray | None = None

    @classmethod
    def of(
        cls, dark: Any, flat: Any, layout: Layout, band: tuple[int, int], mosaic: bool = False
    ) -> "Calibration":
        """From frames as the camera recorded them, for one channel and colour of an image.

        The dark frame is taken off the flat one too, unless that has been scaled to 1 already.
        """
        dark, flat = (_frame(x, name, layout, band) for x, name in ((dark, "dark"), (flat, "flat")))
        if flat is None:
            return cls(dark)
        if dark is not None and np.nanmedian(flat) > max(np.nanmedian(dark), 2):
            flat = flat - dark
        # Each colour of a mosaic is scaled on its own, or the flat would paint the lamp's colour.
        step = 2 if mosaic and flat.ndim == 2 else 1
        for site in np.ndindex((step,) * flat.ndim):
            part = flat[tuple(slice(at, None, step) for at in site)]
            if not (usual := np.nanmedian(part)) > 0:
                raise InputError("The flat frame has no light in it. Are dark and flat swapped?")
            part /= usual
        return cls(dark, np.where(flat > DEAD, flat, np.float32("nan")))

    @classmethod
    def from_stored(cls, stored: dict[str, Any], layout: Layout) -> "Calibration":
        for name, frame in stored.items():
            if frame is not None and frame.shape != layout.plane_shape[-frame.ndim :]:
                raise InputError(
                    f"The model holds a {name} frame of shape {frame.shape}, which does not fit "
                    f"this image's planes, of shape {layout.plane_shape}."
                )
        return cls(**stored)

    @property
    def note(self) -> str:
        done = ["the dark frame was taken off"] * (self.dark is not None)
        done += ["the image was divided by the flat frame"] * (self.flat is not None)
        return f"Before anything else, {' and '.join(done)}."

    @property
    def stored(self) -> dict[str, Any]:
        return {"dark": self.dark, "flat": self.flat}

    def taken_out(self, patch: Patch) -> np.ndarray:
        pixels = patch.pixels
        if self.dark is not None:
            pixels = pixels - self.dark[patch.region[-self.dark.ndim :]]
        return pixels if self.flat is None else pixels / self.flat[patch.region[-self.flat.ndim :]]


def _frame(given: Any, name: str, layout: Layout, band: tuple[int, int]) -> np.ndarray | None:
    """One frame of the sensor. Of several, the median is taken, which leaves out cosmic rays."""
    if given is None:
        return None
    axes, frames = (
        getattr(given, "axes", ""),
        np.asarray(given.data if hasattr(given, "axes") else given),
    )
    if frames.dtype.kind not in "buif":
        raise InputError(f"The {name} frame must be an array of real numbers.")
    sensor = layout.plane_shape[-2:]
    if not axes:  # an array has its colours last, as the image has, and its channels first
        coloured = layout.axes.endswith("S") and frames.shape[-3:] == layout.shape[-3:]
        axes = "?" * (frames.ndim - coloured) + "S" * coloured
        if "C" in layout.axes and frames.ndim == 3 + coloured and len(frames) == layout.channels:
            axes = "C" + axes[1:]
    wanted = {"C": (layout.channels, band[0]), "S": (3, band[0] if layout.dyes else band[1])}
    for letter, (count, number) in wanted.items():
        if letter in axes:
            axis, axes = axes.index(letter), axes.replace(letter, "")
            if frames.shape[axis] not in (1, count, count + (letter == "S")):
                raise InputError(
                    f"The {name} frame has {frames.shape[axis]} channels, and the image has {count}."
                )
            frames = frames.take(min(number, frames.shape[axis] - 1), axis)
    if frames.shape[-len(sensor) :] != sensor:
        raise InputError(
            f"The {name} frame has the shape {frames.shape}, and the image's planes have {sensor}. "
            "Both must be taken with the same binning and region of the sensor."
        )
    frame = np.median(frames.reshape(-1, *sensor), axis=0).astype(np.float32)
    if not np.isfinite(frame).any():
        raise InputError(f"The {name} frame has no finite pixels.")
    return frame
