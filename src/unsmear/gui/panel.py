"""The dock's widgets, and how they are laid out."""

from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QComboBox, QScrollArea

from unsmear.core import parameters
from unsmear.gui import layers
from unsmear.gui.findings import Findings, plain_label
from unsmear.gui.form import Form

DOCK_WIDTH = 350


class Panel(widgets.Container):
    """Offers all of the `restorers`; or, in a subclass that sets `only`, that one."""

    only: str | None = None

    def __init__(self, viewer: Any, restorers: dict[str, type]) -> None:
        self.viewer, self.restorers = viewer, restorers
        super().__init__(labels=False)
        self.body = widgets.Container(widgets=self._make_widgets(), labels=False)
        self.body.native.layout().addStretch()
        self.scroller = QScrollArea(widgetResizable=True, minimumWidth=DOCK_WIDTH)
        self.scroller.setWidget(self.body.native)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.scroller)

    def _make_widgets(self) -> list[Any]:
        self.image = widgets.ComboBox(name="image", choices=lambda _: self._layers("image"))
        self.axes = widgets.LineEdit(
            name="axes", tooltip="Z, Y and X are deconvolved; T, C and S are looped over."
        )
        self.pixel_size = widgets.LineEdit(name="pixel_size", tooltip="Along Z, Y and X, in µm.")
        self.fit_on = widgets.ComboBox(
            name="fit_on",
            choices=lambda _: [("automatic", None), *self._layers("shapes")],
            tooltip="A Shapes layer around the region to learn the blur from.",
        )
        self.method = widgets.ComboBox(
            name="method", choices=[self.only] if self.only else list(self.restorers)
        )
        self.about, self.status = plain_label("about"), plain_label("status")
        self.restore = widgets.PushButton(text="Restore")
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.preview = widgets.CheckBox(
            text="Preview", tooltip="Restore what is in view, as settings change."
        )
        self.before = widgets.CheckBox(text="Show before")
        self.progress = widgets.ProgressBar(max=100, visible=False)
        self.findings = Findings()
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
        self._slot = _group([], labels=False)
        return [
            _group([self.image, self.axes, self.pixel_size, self.fit_on, self.method]),
            self.about,
            self._slot,
            _row(self.restore, self.cancel),
            _row(self.preview, self.before),
            self.progress,
            self.status,
            self.findings,
            _row(self.compare, self.march, self.save),
            self.candidates,
            self.run_comparison,
            _row(self.copy_python, self.copy_command),
        ]

    def _show_form(self) -> None:
        restorer = self.restorers[self.method.value]
        blind = [n for n, c in self.restorers.items() if "psf" not in parameters.parameters(c)]
        self.form = Form(restorer, self._layers, blind)
        self._slot.clear()
        self._slot.append(self.form)
        self.about.value = parameters.description(restorer).partition("\n")[0]
        self.method.tooltip = parameters.description(restorer)
        self.march.enabled = "t" in self.form.parameters
        for box in self.native.findChildren(QComboBox):  # a long layer name must not widen the dock
            box.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )

    def _layers(self, *kinds: str) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self.viewer.layers if layers.kind(layer) in kinds]

    def _show_progress(self, fraction: float | None) -> None:
        self.progress.visible = self.cancel.enabled = fraction is not None
        self.progress.value = round(100 * (fraction or 0))

    def _say(self, text: str) -> None:
        self.status.value, self.status.visible = text, bool(text)


def _group(members: list[Any], **options: Any) -> Any:
    container = widgets.Container(widgets=members, **options)
    container.margins = (0, 0, 0, 0)
    return container


def _row(*members: Any) -> Any:
    return _group(list(members), layout="horizontal", labels=False)
