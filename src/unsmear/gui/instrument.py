"""The dock's section on the instrument. It shows an `InstrumentValues`, and types into it."""

from functools import partial
from typing import Any, get_args

from magicgui import widgets
from qtpy.QtWidgets import QGridLayout, QInputDialog

from unsmear.core.errors import InputError, UnsmearError
from unsmear.core.optics_names import MEDIA
from unsmear.gui.instrument_values import MICROSCOPE, SKY, InstrumentValues
from unsmear.gui.parts import group, plain_label, put, row
from unsmear.gui.presets import load_presets, save_preset
from unsmear.psf.microscope import Modality

UNKNOWN = "not known"
TAG_WIDTH = 48


class Instrument(widgets.Container):
    def __init__(self) -> None:
        self.values: InstrumentValues | None = None
        self.fields: dict[str, Any] = {name: widgets.LineEdit() for name in MICROSCOPE | SKY}
        self.fields["modality"] = widgets.ComboBox(
            choices=[(UNKNOWN, ""), *((one, one) for one in get_args(Modality))]
        )
        self.fields[
            "pixel_size"
        ].tooltip = "As in 0.065 or 65nm; or Z, Y and X with commas between them."
        self.fields["wavelength"].tooltip = "One number, or one for each channel, as in 520, 610."
        self.fields["numerical_aperture"].tooltip = "The objective's numerical aperture."
        self.fields["immersion_index"].tooltip = f"{', '.join(MEDIA)}, or a refractive index."
        self.tags = {name: widgets.Label() for name in self.fields}
        self.microscope, self.sky = (self._table(labels) for labels in (MICROSCOPE, SKY))
        self.sampling = plain_label("sampling")
        self.saved = widgets.ComboBox(
            choices=self._names, tooltip="Fill in the settings of a saved instrument."
        )
        self.save = widgets.PushButton(text="Keep as…", tooltip="Keep these settings under a name.")
        super().__init__(
            widgets=[self.microscope, self.sky, self.sampling, row(self.saved, self.save)],
            labels=False,
        )
        self.margins = (0, 0, 0, 0)
        for name, field in self.fields.items():
            field.changed.connect(partial(self._type, name))

    def present(self, values: InstrumentValues | None) -> None:
        if values is not self.values:
            put(self.saved, "")
        self.values, self.visible = values, bool(values and values.labels)
        if values is None:
            return
        for name, text in values.texts.items():
            put(self.fields[name], text)
            self.tags[name].value = values.tag(name)
        self.microscope.visible = self.sampling.visible = values.labels is MICROSCOPE
        self.sky.visible, self.sampling.value = values.labels is SKY, values.sampling()

    def use_saved(self) -> None:
        for name, text in load_presets().get(self.saved.value, {}).items():
            if name in self.fields:
                self.fields[name].value = text

    def save_as(self, name: str | None = None) -> None:
        if (values := self.values) is None:
            raise InputError("Open an image first.")
        values.typed()
        name = name or QInputDialog.getText(self.native, "Keep the instrument", "Name:")[0]
        if name := name.strip():
            known = [key for key in values.labels if values.tag(key) in ("read", "typed")]
            save_preset(name, {key: values.texts[key] for key in known})
            self.saved.reset_choices()
            self.saved.value = name

    def _type(self, name: str, text: str) -> None:
        if self.values is not None:
            self.values.texts[name] = text
            self.present(self.values)

    def _table(self, labels: dict[str, str]) -> Any:
        table, grid = group([], labels=False), QGridLayout()
        table.native.layout().addLayout(grid)
        for line, (name, label) in enumerate(labels.items()):
            self.tags[name].native.setFixedWidth(TAG_WIDTH)
            for column, one in enumerate(
                (widgets.Label(value=label), self.fields[name], self.tags[name])
            ):
                grid.addWidget(one.native, line, column)
            if name != "modality":
                self.fields[name].native.setPlaceholderText(
                    "automatic" if name == "width" else UNKNOWN
                )
        grid.setColumnStretch(1, 1)
        return table

    def _names(self, _: Any) -> list[tuple[str, str]]:
        try:
            return [("saved instruments", ""), *((name, name) for name in load_presets())]
        except UnsmearError:  # said when the user tries to save
            return [("the saved instruments cannot be read", "")]
