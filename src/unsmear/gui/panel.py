"""The dock's widgets, and how they are laid out."""

from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QScrollArea, QTabWidget

from unsmear.core import parameters
from unsmear.gui import layers
from unsmear.gui.findings import Findings
from unsmear.gui.form import Form
from unsmear.gui.instrument import MICROSCOPE, SKY, Instrument
from unsmear.gui.parts import group, keep_narrow, plain_label, row

DOCK_WIDTH = 370
SETTINGS, FINDINGS, TOOLS = range(3)


class Panel(widgets.Container):
    """Offers all of the `restorers`; or, in a subclass that sets `only`, that one."""

    only: str | None = None

    def __init__(self, viewer: Any, restorers: dict[str, type]) -> None:
        self.viewer, self.restorers = viewer, restorers
        super().__init__(labels=False)
        self.margins, self.tabs = (4, 0, 4, 0), QTabWidget()
        self.pages: list[Any] = [self._settings(), [self._make_findings()], self._tools()]
        self.scrollers = []
        for number, title in enumerate(("Settings", "Findings", "Tools")):
            self.pages[number] = page = widgets.Container(widgets=self.pages[number], labels=False)
            page.margins = (4, 4, 4, 0)
            page.native.layout().addStretch()
            self.scrollers.append(QScrollArea(widgetResizable=True, minimumWidth=DOCK_WIDTH))
            self.scrollers[-1].setWidget(page.native)
            self.tabs.addTab(self.scrollers[-1], title)
        self.head, self.foot = self._head(), self._foot()
        for part, stretch in ((self.head.native, 0), (self.tabs, 1), (self.foot.native, 0)):
            self.native.layout().addWidget(part, stretch)

    @property
    def scroller(self) -> Any:
        """That of the page in view."""
        return self.scrollers[self.tabs.currentIndex()]

    def _head(self) -> Any:
        self.image = widgets.ComboBox(name="image", choices=lambda _: self._layers("image"))
        self.part = widgets.ComboBox(
            label="in the file", visible=False, tooltip="Show another of the file's images."
        )
        self.axes = widgets.LineEdit(
            name="axes", tooltip="Z, Y and X are deconvolved; T, C and S are looped over."
        )
        self.together = widgets.CheckBox(
            value=True,
            text="All channels",
            tooltip="Restore the selected layers, or those of the same file, together.",
        )
        self.doubt = plain_label("doubt")
        line = row(self.axes, self.together)
        line.label = "axes"
        return group([group([self.image, self.part, line]), self.doubt], labels=False)

    def _settings(self) -> Any:
        self.instrument = Instrument()
        self.pixel_size = self.instrument.fields["pixel_size"]
        self.method = widgets.ComboBox(
            name="method", choices=[self.only] if self.only else list(self.restorers)
        )
        self.about, self._slot = plain_label("about"), group([], labels=False)
        return [self.instrument, group([self.method]), self.about, self._slot]

    def _make_findings(self) -> Findings:
        self.findings = Findings()
        return self.findings

    def _tools(self) -> list[Any]:
        self.fit_on = widgets.ComboBox(
            name="fit_on",
            choices=lambda _: [("automatic", None), *self._layers("shapes")],
            tooltip="A Shapes layer around the region to learn the blur from.",
        )
        self.march = widgets.PushButton(
            text="March", tooltip="Step from blurred to restored with the slider."
        )
        self.compare = widgets.PushButton(
            text="Compare…", tooltip="Try several methods on what is in view."
        )
        self.candidates = widgets.Select(choices=list(self.restorers), visible=False)
        self.run_comparison = widgets.PushButton(text="Compare the chosen methods", visible=False)
        self.save = widgets.PushButton(text="Save model", enabled=False)
        self.copy_python = widgets.PushButton(text="Copy as Python")
        self.copy_command = widgets.PushButton(text="Copy as command")
        return [
            group([self.fit_on]),
            row(self.compare, self.march, self.save),
            self.candidates,
            self.run_comparison,
            row(self.copy_python, self.copy_command),
        ]

    def _foot(self) -> Any:
        self.restore = widgets.PushButton(text="Restore")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.sharper = widgets.Slider(
            min=-4, max=4, readout=False, tooltip="The middle is what the data call for."
        )
        self.preview = widgets.CheckBox(
            text="Preview", tooltip="Restore what is in view, as settings change."
        )
        self.before = widgets.CheckBox(text="Show before")
        self.split = widgets.CheckBox(
            text="Curtain", tooltip="The input on the left, and the result on the right."
        )
        self.curtain = widgets.Slider(value=50, min=1, max=99, readout=False, visible=False)
        self.progress, self.status = (
            widgets.ProgressBar(max=100, visible=False),
            plain_label("status"),
        )
        strength = row(widgets.Label(value="gentler"), self.sharper, widgets.Label(value="sharper"))
        views = row(self.preview, self.before, self.split)
        return group(
            [
                strength,
                row(self.restore, self.cancel),
                views,
                self.curtain,
                self.progress,
                self.status,
            ],
            labels=False,
        )

    def _show_form(self) -> None:
        restorer = self.restorers[self.method.value]
        blind = [n for n, c in self.restorers.items() if "psf" not in parameters.parameters(c)]
        self.form = Form(restorer, self._layers, blind, MICROSCOPE.keys() | SKY.keys())
        self._slot.clear()
        self._slot.append(self.form)
        self.about.value = parameters.description(restorer).partition("\n")[0]
        self.method.tooltip = parameters.description(restorer)
        self.march.enabled, self.sharper.enabled = (
            "t" in self.form.parameters,
            hasattr(restorer, "adjusted"),
        )
        keep_narrow(self.native)

    def _reset_layer_choices(self) -> None:
        for widget in (self.image, self.fit_on, self.form):
            widget.reset_choices()

    def _layers(self, *kinds: str) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self.viewer.layers if layers.kind(layer) in kinds]

    def _show_progress(self, fraction: float | None) -> None:
        self.progress.visible = self.cancel.enabled = fraction is not None
        self.progress.value = round(100 * (fraction or 0))

    def _say(self, text: str) -> None:
        self.status.value, self.status.visible = text, bool(text)
