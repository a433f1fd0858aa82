"""The dock: choose a layer and a method, and restore."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer
from qtpy.QtWidgets import QApplication, QFileDialog

import unsmear
from unsmear.core.errors import UnsmearError, one_line
from unsmear.gui import layers
from unsmear.gui.panel import Panel
from unsmear.gui.plan import Plan
from unsmear.gui.results import Results
from unsmear.gui.worker import Worker

# A preview waits this long for the next keystroke or drag.
SETTLE_MILLISECONDS = 150


class Dock(Panel):
    """What the panel's widgets do."""

    def __init__(self, napari_viewer: Any) -> None:
        with warnings.catch_warnings(record=True, action="always") as broken:
            restorers = unsmear.restorers()
        # napari's proxy makes a new object for each layer it hands out, and layers are told apart here.
        super().__init__(getattr(napari_viewer, "__wrapped__", napari_viewer), restorers)
        self.results, self.model = Results(self.viewer), None
        self.worker = Worker(self.native, self._show_progress, self._show_error)
        self._refresh = QTimer(self.native, singleShot=True, interval=SETTLE_MILLISECONDS)
        self._refresh.timeout.connect(lambda: self._attempt(self._preview))
        self._watcher = _OnRemoval(self.native, self._stop)
        self._marched: Any = None
        self._take_layer()
        self._take_method()
        self._connect()
        self._say(" ".join(str(w.message) for w in broken if "plugin" in str(w.message)))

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
        viewer, camera = self.viewer, layers.camera(self.viewer)
        events = {
            viewer.layers.events.inserted: self._layers_changed,
            viewer.layers.events.removed: self._layers_changed,
            camera.events.center: self._settings_changed,
            camera.events.zoom: self._settings_changed,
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
        self._show_form()
        self.form.changed.connect(self._settings_changed)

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

    def _show_error(self, error: Exception) -> None:
        known = isinstance(error, UnsmearError)
        self._say(str(error) if known else f"{self.method.value} failed: {one_line(error)}.")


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
