"""The dock's section on the instrument: what the file says, what the user types, and what the fit finds."""

from collections.abc import Sequence
from typing import Any, get_args

from magicgui import widgets
from qtpy.QtWidgets import QInputDialog

from unsmear.core import parameters
from unsmear.core.errors import ParameterError, UnsmearError
from unsmear.core.units import ARCSECOND, MICROMETRE
from unsmear.gui.origins import Origin
from unsmear.gui.parts import group, plain_label, row
from unsmear.gui.presets import load_presets, save_preset
from unsmear.io.optics import number
from unsmear.psf.microscope import Modality
from unsmear.report.findings import Findings
from unsmear.restorers.optics import Optics
from unsmear.restorers.optics.theory import sampling_in_words

UNKNOWN = "not known"
# Each field's label. Those of the microscope are named as the parameters of `optics`.
MICROSCOPE = {
    "modality": "modality",
    "numerical_aperture": "aperture (NA)",
    "immersion_index": "immersion index",
    "wavelength": "emission (nm)",
    "pinhole": "pinhole (Airy units)",
    "pixel_size": "voxel (µm)",
}
SKY = {
    "scale": "pixel (arcsec)",
    "gain": "gain (e/count)",
    "read_noise": "read noise (e)",
    "saturation": "saturation (counts)",
    "width": "restore stars to (pixels)",
}


class Instrument(widgets.Container):
    """A value that is left as it was read stays the file's own. Commas part those of channels or axes."""

    def __init__(self) -> None:
        self.fields: dict[str, Any] = {name: widgets.LineEdit() for name in MICROSCOPE | SKY}
        self.fields["modality"] = widgets.ComboBox(
            choices=[(UNKNOWN, ""), *((one, one) for one in get_args(Modality))]
        )
        self.tags = {name: widgets.Label() for name in self.fields}
        self._shown: dict[str, tuple[str, str]] = dict.fromkeys(self.fields, ("", ""))
        self._channels, self._spatial, self.is_sky = 1, "YX", False
        self.microscope, self.sky = (self._table(labels) for labels in (MICROSCOPE, SKY))
        self.sampling = plain_label("sampling")
        self.saved = widgets.ComboBox(
            choices=self._names, tooltip="Fill in the settings of a saved instrument."
        )
        self.save = widgets.PushButton(text="Save as…", tooltip="Keep these settings under a name.")
        super().__init__(
            widgets=[self.microscope, self.sky, self.sampling, row(self.saved, self.save)],
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        for one in self.fields.values():
            one.changed.connect(self._refresh)

    def fill(self, origins: Sequence[Origin], axes: str) -> None:
        image, channels = origins[0].image, [one for origin in origins for one in origin.channels]
        self._channels, self._spatial = len(channels), "".join(a for a in axes if a in "ZYX")
        self.is_sky = image.unit == ARCSECOND or (
            "fits" in image.headers and image.unit != MICROMETRE
        )
        lit = [one for one in channels if not one.transmitted] or channels
        read: dict[str, list[Any]] = {
            name: [lit[0].optics.get(name)]
            for name in ("modality", "numerical_aperture", "immersion_index")
        }
        read["wavelength"] = [one.emission for one in channels]
        read["pinhole"] = [one.optics.get("pinhole") for one in channels]
        sizes = [image.pixel_size.get(axis) for axis in self._spatial]
        read |= {
            "pixel_size": sizes * (image.unit == MICROMETRE),
            "scale": sizes[-1:] * (image.unit == ARCSECOND),
        }
        read |= {name: [value] for name, value in image.camera.items()}
        self._shown = {name: (_text(read.get(name, [])), "read") for name in self.fields}
        for name, (text, _) in self._shown.items():
            self.fields[name].value = text
        self.microscope.visible, self.sky.visible = not self.is_sky, self.is_sky
        self._refresh()

    def show_fitted(self, reports: Sequence[Findings]) -> None:
        """Fill in what the fit found, where nothing was read or typed."""
        found = [report.diagnostics for report in reports]
        fitted = {
            "modality": [one["modality"] for one in found if "aberration" in one][:1],
            "width": [one["star_width"] for one in found if "star_width" in one][:1],
        }
        for name, values in fitted.items():
            if values and self.tags[name].value in ("", "fitted"):
                self._shown[name] = _text(values), "fitted"
                with self.changed.blocked():
                    self.fields[name].value = _text(values)
        self._refresh()

    def typed(self) -> dict[str, Any]:
        """What the user has changed, checked, and named as `Plan.typed` has it."""
        found: dict[str, Any] = {}
        for name, label in (SKY if self.is_sky else MICROSCOPE).items():
            text = self.fields[name].value.strip()
            if text == self._shown[name][0]:
                continue
            if name == "modality":
                found[name] = text or None
                continue
            values = self._numbers(name, label, text)
            if name in ("pixel_size", "scale"):
                sizes = dict(zip(self._spatial, values * len(self._spatial), strict=False))
                found |= {
                    "pixel_size": {a: s for a, s in sizes.items() if s},
                    "unit": ARCSECOND if self.is_sky else MICROMETRE,
                }
            elif name in ("gain", "read_noise", "saturation"):
                found["camera"] = found.get("camera", {}) | ({name: values[0]} if values[0] else {})
            else:
                found[name] = values[0] if len(values) == 1 else dict(enumerate(values))
        return found

    def use_saved(self) -> None:
        for name, text in load_presets().get(self.saved.value, {}).items():
            if name in self.fields:
                self.fields[name].value = text

    def save_as(self, name: str | None = None) -> None:
        self.typed()
        name = (
            name or QInputDialog.getText(self.native, "Save the instrument", "Name:")[0]
        ).strip()
        if name:
            shown = SKY if self.is_sky else MICROSCOPE
            save_preset(
                name,
                {
                    key: self.fields[key].value
                    for key in shown
                    if self.tags[key].value in ("read", "typed")
                },
            )
            self.saved.reset_choices()
            self.saved.value = name

    def _numbers(self, name: str, label: str, text: str) -> list[float | None]:
        words = [word.strip() for word in text.replace(";", ",").split(",")]
        count = {
            "pixel_size": len(self._spatial),
            "wavelength": self._channels,
            "pinhole": self._channels,
        }.get(name, 1)
        values = [None if word in ("", "?") else _positive(word, label) for word in words]
        if len(values) not in (1, count):
            each = (
                f", or one for each of {count} {'axes' if name == 'pixel_size' else 'channels'}"
                * (count > 1)
            )
            raise ParameterError(
                f"The {label} takes one number{each}. Write decimals with a point."
            )
        known = parameters.parameters(Optics)
        return [known[name].validate(value) for value in values] if name in known else values

    def _refresh(self, *_: Any) -> None:
        for name, (text, how) in self._shown.items():
            now = self.fields[name].value.strip()
            self.tags[name].value = "" if not now else how if now == text else "typed"
        values = {
            name: [number(word) for word in self.fields[name].value.split(",")]
            for name in MICROSCOPE
        }
        optics = {name: min(filter(None, listed), default=None) for name, listed in values.items()}
        optics["modality"] = self.fields["modality"].value or None
        sizes = dict(zip(self._spatial, values["pixel_size"] * len(self._spatial), strict=False))
        words = sampling_in_words(optics, {a: s for a, s in sizes.items() if s}, MICROMETRE)
        self.sampling.value = words or "Give the aperture and the voxel to check the sampling."
        self.sampling.visible = not self.is_sky

    def _table(self, labels: dict[str, str]) -> Any:
        rows = []
        for name, label in labels.items():
            self.tags[name].native.setFixedWidth(42)
            title = widgets.Label(value=label)
            title.native.setFixedWidth(150 if labels is SKY else 125)
            rows.append(row(title, self.fields[name], self.tags[name]))
            if name != "modality":
                self.fields[name].native.setPlaceholderText(
                    "automatic" if name == "width" else UNKNOWN
                )
        return group(rows, labels=False)

    def _names(self, _: Any) -> list[tuple[str, str]]:
        try:
            return [("saved instruments", ""), *((name, name) for name in load_presets())]
        except UnsmearError:  # said when the user tries to save
            return [("the saved instruments cannot be read", "")]


def _text(values: list[Any]) -> str:
    if not any(values):
        return ""
    return ", ".join(
        "?" if not one else one if isinstance(one, str) else f"{one:.4g}" for one in values
    )


def _positive(word: str, label: str) -> float:
    try:
        value = float(word)
    except ValueError:
        value = 0
    if not 0 < value < float("inf"):
        raise ParameterError(f"The {label} must be a positive number. Got {word!r}.")
    return value
