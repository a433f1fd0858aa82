"""The dock: choose a layer and a method, and restore."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QApplication, QComboBox, QFileDialog, QScrollArea

import unsmear
from unsmear.core import parameters
from unsmear.core.errors import UnsmearError, one_line
from unsmear.gui import layers
from unsmear.gui.findings import Findings, plain_label
from unsmear.gui.form import Form
from unsmear.gui.plan import Plan
from unsmear.gui.results import Results
from unsmear.gui.worker import Worker

# A preview waits this long for the next keystroke or drag.
SETTLE_MILLISECONDS = 150
DOCK_WIDTH = 350


class Dock(widgets.Container):
    """Every installed restorer; or, in a subclass that sets `only`, that one."""

    only: str | None = None

    def __init__(self, napari_viewer: Any) -> None:
        # napari's proxy makes a new object for each layer it hands out, and layers are told apart here.
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.results, self.model = Results(self.viewer), None
        with warnings.catch_warnings(record=True, action="always") as broken:
            self.restorers = unsmear.restorers()
        super().__init__(labels=False)
        self.body = widgets.Container(widgets=self._make_widgets(), labels=False)
        self.body.native.layout().addStretch()
        self.scroller = QScrollArea(widgetResizable=True, minimumWidth=DOCK_WIDTH)
        self.scroller.setWidget(self.body.native)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(self.scroller)
        self.worker = Worker(self.native, self._show_progress, self._show_error)
        self._refresh = QTimer(self.native, singleShot=True, interval=SETTLE_MILLISECONDS)
        self._refresh.timeout.connect(lambda: self._attempt(self._preview))
        self._watcher = _OnRemoval(self.native, self._stop)
        self._marched: Any = None
        self._take_layer()
        self._take_method()
        self._connect()
        self._say(" ".join(str(w.message) for w in broken if "plugin" in str(w.message)))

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

    def _connect(self) -> None:
        actions: dict[Any, Callable[[], None]] = {
            self.restore: self._restore,
            self.cancel: self._stop,
            self.march: self._march,
            self.compare: self._offer_comparison,
            self.run_comparison: self._compare,
            self.save: self._save,
            self.copy_python: lambda: self._copy(self.plan().as_python()),
            self.copy_command: lambda: self._copy(self.plan().as_command()),
            self.image: self._take_layer,
            self.method: self._take_method,
            self.preview: self._toggle_preview,
            self.before: lambda: self.results.show_before(self.before.value),
        }
        for widget, action in actions.items():
            widget.changed.connect(lambda *_, action=action: self._attempt(action))
        for widget in (self.image, self.axes, self.pixel_size, self.method):
            widget.changed.connect(self._settings_changed)
        viewer = self.viewer
        events = {
            viewer.layers.events.inserted: self._layers_changed,
            viewer.layers.events.removed: self._layers_changed,
            viewer.camera.events.center: self._settings_changed,
            viewer.camera.events.zoom: self._settings_changed,
            viewer.dims.events.current_step: self._slider_moved,
        }
        for event, callback in events.items():
            event.connect(callback)
        self.native.destroyed.connect(partial(_disconnect, events))

    def plan(self) -> Plan:
        """The settings as they stand."""
        layer = self.image.value
        source = layers.Source.of(layer, self.axes.value, self.pixel_size.value)
        values, origins = self.form.values(), {}
        for name, value in values.items():
            if hasattr(value, "world_to_data"):
                origins[name] = value.source.path or f"{value.name}.tif"
                values[name] = layers.array_of(name, value, layer, source.layout)
        shapes = self.fit_on.value
        box = None if shapes is None else layers.box_of(shapes, layer, source.layout)
        return Plan(source, self.method.value, values, origins, box)

    def _restore(self) -> None:
        plan = self.plan()
        self.preview.value = False

        def finish(result: Any) -> None:
            self.results.add(plan.source, plan.method, result)
            self._present(result)

        self.worker.start(plan.restore, finish)

    def _in_view(self) -> tuple[Plan, tuple[slice, ...]]:
        plan = self.plan()
        return plan, layers.visible_region(self.viewer, self.image.value, plan.source.layout)

    def _preview(self) -> None:
        plan, region = self._in_view()

        def finish(result: Any) -> None:
            self.results.preview(plan.source, region, result.image)
            self._present(result)

        self.worker.start(partial(plan.preview, region), finish)

    def _march(self) -> None:
        self.preview.value = False
        plan, region = self._in_view()

        def finish(marched: Any) -> None:
            self.results.march(plan.source, region, marched)
            self._marched = (self.results.latest, marched)
            self._slider_moved()

        self.worker.start(partial(plan.march, region), finish)

    def _compare(self) -> None:
        self.preview.value = False
        plan, region = self._in_view()
        if not self.candidates.value:
            raise UnsmearError("Choose the methods to compare from the list.")

        def finish(found: dict[str, Any]) -> None:
            images = {name: r.image for name, r in found.items() if not isinstance(r, Exception)}
            self.results.compare(plan.source, region, images)
            verdicts = [f"{name} ({found[name].report.verdict})" for name in images]
            errors = [str(error) for error in found.values() if isinstance(error, Exception)]
            self._say(" ".join([f"Left to right: {', '.join(['the input', *verdicts])}.", *errors]))

        self.worker.start(partial(plan.compare, list(self.candidates.value), region), finish)

    def _offer_comparison(self) -> None:
        self.candidates.visible = self.run_comparison.visible = not self.candidates.visible

    def _save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Save model", "unsmear.model")
        if path and self.model is not None:
            self.model.save(path)
            self._say(f"Saved. Use it with: unsmear restore IN -o OUT --model {path}")

    def _copy(self, text: str) -> None:
        QApplication.clipboard().setText(text)
        self._say(
            "Copied. A layer that came from no file must be saved under the name shown there."
        )

    def _present(self, result: Any) -> None:
        self.model, self.save.enabled, self.before.value = result.model, True, False
        self.findings.present(result.report, result.psf)

    def _take_layer(self) -> None:
        self.worker.cancel()
        if (layer := self.image.value) is not None:
            self.axes.value, self.pixel_size.value = (
                layers.axes_of(layer),
                layers.pixel_size_of(layer),
            )

    def _take_method(self) -> None:
        restorer = self.restorers[self.method.value]
        blind = [n for n, c in self.restorers.items() if "psf" not in parameters.parameters(c)]
        self.form = Form(restorer, self._layers, blind)
        self.form.changed.connect(self._settings_changed)
        self._slot.clear()
        self._slot.append(self.form)
        self.about.value = parameters.description(restorer).partition("\n")[0]
        self.method.tooltip = parameters.description(restorer)
        self.march.enabled = "t" in self.form.parameters
        for box in self.native.findChildren(QComboBox):  # a long layer name must not widen the dock
            box.setSizeAdjustPolicy(
                QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
            )

    def _toggle_preview(self) -> None:
        self._stop()
        self._preview() if self.preview.value else self.results.clear_passing()

    def _settings_changed(self, *_: Any) -> None:
        if self.preview.value:
            self._refresh.start()

    def _slider_moved(self, *_: Any) -> None:
        self._settings_changed()
        if self._marched and self._marched[0] in self.viewer.layers:
            layer, marched = self._marched
            at = min(
                max(round(layer.world_to_data(self.viewer.dims.point)[0]), 0),
                len(marched.times) - 1,
            )
            self._say(
                f"t = {marched.times[at]:g}: L1 × {marched.l1[at] / marched.l1[0]:.3f}, total variation × "
                f"{marched.total_variation[at] / marched.total_variation[0]:.2f}. Enter the t you prefer above."
            )

    def _layers(self, *kinds: str) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self.viewer.layers if layers.kind(layer) in kinds]

    def _layers_changed(self, *_: Any) -> None:
        self.body.reset_choices()

    def _stop(self) -> None:
        self._refresh.stop()
        self.worker.cancel()

    def _attempt(self, action: Callable[[], None]) -> None:
        self._say("")
        try:
            action()
        except Exception as error:
            self._show_error(error)

    def _show_progress(self, fraction: float | None) -> None:
        self.progress.visible = self.cancel.enabled = fraction is not None
        self.progress.value = round(100 * (fraction or 0))

    def _show_error(self, error: Exception) -> None:
        known = isinstance(error, UnsmearError)
        self._say(str(error) if known else f"{self.method.value} failed: {one_line(error)}.")

    def _say(self, text: str) -> None:
        self.status.value, self.status.visible = text, bool(text)


class _OnRemoval(QObject):
    """Calls back when a widget is closed or taken out of its dock."""

    def __init__(self, widget: Any, callback: Callable[[], None]) -> None:
        super().__init__(widget)
        self._callback = callback
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if event.type() in (QEvent.Type.Close, QEvent.Type.ParentChange):
            self._callback()
        return False


def _disconnect(events: dict[Any, Any], *_: Any) -> None:
    for event, callback in events.items():
        event.disconnect(callback)


def _group(members: list[Any], **options: Any) -> Any:
    container = widgets.Container(widgets=members, **options)
    container.margins = (0, 0, 0, 0)
    return container


def _row(*members: Any) -> Any:
    return _group(list(members), layout="horizontal", labels=False)
