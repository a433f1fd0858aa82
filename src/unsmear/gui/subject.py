"""One image in the dock: what was chosen and found for it, and which choices apply. No Qt is here."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.frames.combination import Combined
from unsmear.gui import layers
from unsmear.gui.evidence import Evidence
from unsmear.gui.instrument_values import MICROSCOPE, InstrumentValues
from unsmear.gui.origins import ORIGIN, Origin, doubt_about
from unsmear.io.formats import recognise
from unsmear.pipeline.geometry.skew import checked_skew
from unsmear.report.report import Report

# Formats that hold nothing which napari's own reader loses.
_BARE = ("PNG", "JPEG", "CSV", "NPY")


@dataclass(eq=False)
class Subject:
    """The layers that are restored at one press, with all that was chosen and found for them.

    `uses` has the layers that serve as "dark", "flat", "fit_on" and "align_channels"; the last is
    True to align on the image itself. `skew` is as it was typed, and `fit_to` is one of the `ranges`.
    `whole` is the last restoration, for as long as one of its layers is open. `summed` is set if the
    layers are a sum of frames.
    """

    layers: list[Any]
    origin: Origin
    instrument: InstrumentValues
    uses: dict[str, Any] = field(default_factory=dict)
    together: bool = False
    skew: str = ""
    keep_skew: bool = False
    clear: float = 0.0
    sharpness: float = 0.0
    fit_to: str = ""
    summed: Combined | None = None
    whole: Evidence | None = None
    previewed: Report | None = None

    @property
    def axes(self) -> str:
        return self.instrument.axes.strip().upper()

    @property
    def has_frames(self) -> bool:
        return self._length("T") > 1

    @property
    def channels(self) -> int:
        return len(self.layers) * self._length("C")

    @property
    def may_be_a_scan(self) -> bool:
        return self._length("Z") > 1 and (
            bool(self.origin.image.skew) or self._may_be("light-sheet")
        )

    @property
    def has_skew(self) -> bool:
        return self.may_be_a_scan and (
            bool(self.skew.strip("+-0.° ")) if self.skew.strip() else bool(self.origin.image.skew)
        )

    @property
    def may_be_hazy(self) -> bool:
        """Whether it may be a single widefield plane, which `clear` is for."""
        return self._length("Z") == 1 and self._length("Y") > 1 and self._may_be("widefield")

    @property
    def result_lies_on_it(self) -> bool:
        """That of a stage scan does not, once it is upright."""
        job = self.whole.outcome.job if self.whole else None
        return job is not None and job.output.shape == job.layout.shape

    def stated(self) -> dict[str, Any]:
        """The arguments of `unsmear.restore` that were chosen, as far as they apply."""
        chosen: dict[str, Any] = {
            "kind": self.instrument.kind,
            "together": self.together and self.has_frames,
            "keep_skew": self.keep_skew and self.has_skew,
            "align_channels": self.uses.get("align_channels") is True and self.channels > 1,
        }
        chosen = {name: value for name, value in chosen.items() if value}
        if self.may_be_a_scan and self.skew.strip():
            try:
                angle = float(self.skew.strip("° "))
            except ValueError:
                raise ParameterError(
                    f"The skew must be a number of degrees, such as 31.5. Got {self.skew!r}."
                ) from None
            chosen["skew"] = checked_skew(angle)
        return chosen

    def take_choices(self, other: "Subject") -> None:
        """Keep what was chosen for other channels of the same image."""
        self.instrument.take_typed(other.instrument)
        self.uses, self.together, self.clear = dict(other.uses), other.together, other.clear
        self.skew, self.keep_skew, self.sharpness = other.skew, other.keep_skew, other.sharpness
        self.fit_to = other.fit_to if other.ranges == self.ranges else ""

    @property
    def ranges(self) -> list[tuple[str, str]]:
        """How a result can be saved: in words, and as the type that it is scaled to fit."""
        own = np.dtype(layers.full_resolution(self.layers[0]).dtype)
        whole_numbers = [(f"scaled to {own.name}", "same")] * (own.kind in "ui")
        return [("unscaled", ""), ("scaled to 0–1", "float32"), *whole_numbers]

    @property
    def report(self) -> Report | None:
        """That of the result in view."""
        return self.previewed or (self.whole.outcome.report if self.whole else None)

    @property
    def doubt(self) -> str:
        guessed = self.origin.guessed and self.axes == self.origin.axes
        guess = "These axes are a guess. Correct them if they are wrong." * guessed
        return doubt_about(self.axes, self.origin.shape) or guess

    @property
    def opened_by_another(self) -> bool:
        """Whether our reader would show more of the file: its channels, colours and scale."""
        found = recognise(Path(self.origin.path)) if self.origin.path else None
        return bool(found and found[0].name not in _BARE) and ORIGIN not in self.layers[0].metadata

    def _length(self, axis: str) -> int:
        return dict(zip(self.axes, self.origin.shape, strict=False)).get(axis, 1)

    def _may_be(self, modality: str) -> bool:
        """Unless the file or the user says otherwise. A fit may be wrong."""
        values = self.instrument
        is_open = values.tag("modality") in ("", "fitted")
        return values.labels is MICROSCOPE and (is_open or values.texts["modality"] == modality)
