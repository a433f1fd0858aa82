"""The dock: choose a layer and a method, and restore."""

import tempfile
import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, QTimer, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QFileDialog

import unsmear
from unsmear.batch.request import Request
from unsmear.core.errors import InputError, UnsmearError, one_line
from unsmear.gui import exporting, layers
from unsmear.gui.evidence import Evidence
from unsmear.gui.files import read_layers
from unsmear.gui.origins import ORIGIN, doubt_about
from unsmear.gui.panel import FINDINGS, Panel
from unsmear.gui.plan import Outcome, Plan
from unsmear.gui.results import Results
from unsmear.gui.worker import Worker
from unsmear.pipeline.axes import Layout

# A preview waits this long for the next keystroke or drag.
SETTLE_MILLISECONDS = 150
# The docks that are open, for the batch to take its settings from.
OPEN: "weakref.WeakValueDictionary[int, Dock]" = weakref.WeakValueDictionary()


class Dock(Panel):
    """What the panel's widgets do."""

    def __init__(self, napari_viewer: Any) -> None:
        with warnings.catch_warnings(record=True, action="always") as broken:
            restorers = unsmear.restorers()
        # napari's proxy makes a new object for each layer it hands out, and layers are stated apart here.
        super().__init__(getattr(napari_viewer, "__wrapped__", napari_viewer), restorers)
        self.results = Results(self.viewer)
        self.model: unsmear.Model | None = None
        self.whole: Evidence | None = None
        self.worker = Worker(self.native, self._show_progress, self._show_error)
        self._refresh = QTimer(self.native, singleShot=True, interval=SETTLE_MILLISECONDS)
        self._refresh.timeout.connect(lambda: self._attempt(self._preview))
        self._watcher = _OnRemoval(self.native, self._stop)
        self._marched: Any = None
        self._taken: list[Any] = []
        self._guess: str | None = None
        self._take_method()
        self._attempt(self._take_layers)
        self._connect()
        self._say(" ".join(str(w.message) for w in broken if "plugin" in str(w.message)))
        OPEN[id(self.viewer)] = self

    def _connect(self) -> None:
        findings = self.findings
        actions: dict[Any, Callable[[], None]] = {
            self.restore: self._restore,
            self.cancel: self._stop,
            self.march: self._march,
            self.compare: self._offer_comparison,
            self.run_comparison: self._compare,
            self.save: self._save,
            self.copy_python: lambda: self._copy(exporting.as_python(self.plan())),
            self.copy_command: lambda: self._copy(exporting.as_command(self.plan())),
            self.image: self._take_layers,
            self.together: self._take_layers,
            self.part: self._show_part,
            self.axes: self._check_axes,
            self.method: self._take_method,
            self.preview: self._toggle_preview,
            self.before: self._compare_views,
            self.split: self._compare_views,
            self.curtain: self._compare_views,
            self.instrument.saved: self.instrument.use_saved,
            self.instrument.save: self.instrument.save_as,
            findings.add_psf: lambda: self._evidence().add_psfs(),
            findings.add_residual: lambda: self._evidence().add_residuals(),
            findings.add_sources: lambda: self._evidence().add_sources(),
            findings.open_report: self._open_report,
        }
        for widget, action in actions.items():
            widget.changed.connect(lambda *_, action=action: self._attempt(action))
        for widget in (self.image, self.axes, self.instrument, self.method, self.sharper):
            widget.changed.connect(self._settings_changed)
        viewer, camera = self.viewer, layers.camera(self.viewer)
        events = {
            viewer.layers.events.inserted: self._layers_changed,
            viewer.layers.events.removed: self._layers_changed,
            viewer.layers.selection.events.changed: self._selection_changed,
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
        if layer is None:
            raise InputError("Open an image first.")
        sources = tuple(layers.Source.of(one) for one in self._taken)
        layout = Layout.of(sources[0].data.shape, self.axes.value.strip() or None)
        values, origins = self.form.values(), {}
        for name, value in values.items():
            if hasattr(value, "world_to_data"):
                origins[name] = value.source.path or f"{value.name}.tif"
                values[name] = layers.array_of(name, value, layer, layout)
        same = self.whole and [one.layer for one in self.whole.plan.sources] == self._taken
        if (
            self.whole
            and same
            and "exclude" in self.form.parameters
            and (gone := self.whole.excluded())
        ):
            values = {"exclude": gone} | values
        box = None if self.fit_on.value is None else layers.box_of(self.fit_on.value, layer, layout)
        typed, sharper = self.instrument.typed(), self.sharper.value / 2
        return Plan(sources, layout.axes, self.method.value, values, origins, box, typed, sharper)

    def request(self) -> Request:
        """The settings for a batch. With no image open, they are the defaults."""
        if self.image.value is None:
            return Request(sharpness=self.sharper.value / 2 or None)
        return exporting.as_request(self.plan())

    def _fitted(self, plan: Plan) -> Outcome | None:
        return self.whole.outcome if self.whole and plan.fits_as(self.whole.plan) else None

    def _restore(self) -> None:
        plan = self.plan()
        self.preview.value = self.split.value = self.before.value = False
        fitted = self._fitted(plan)

        def finish(outcome: Outcome) -> None:
            self.results.add(plan.sources, plan.method, outcome)
            self.whole, self.model = (
                Evidence(self.viewer, plan, outcome),
                outcome.job.adjusted(plan.sharpness).model,
            )
            self.save.enabled = True
            self._present(plan, outcome)
            self.tabs.setCurrentIndex(FINDINGS)
            self._say(doubt_about(plan.axes, plan.layout.shape))

        self._say(doubt_about(plan.axes, plan.layout.shape))
        self.worker.start(partial(plan.restore, fitted.job if fitted else None), finish)

    def _in_view(self) -> tuple[Plan, tuple[slice, ...]]:
        plan = self.plan()
        return plan, layers.visible_region(self.viewer, self.image.value, plan.layout)

    def _preview(self) -> None:
        plan, region = self._in_view()
        fitted = self._fitted(plan)

        def finish(outcome: Outcome) -> None:
            self.results.preview(plan.sources, region, outcome)
            self._present(plan, outcome)
            alone = "This preview is fitted on the view alone. After Restore it uses the whole image's model."
            self._say("This preview uses the whole image's model." if fitted else alone)

        self.worker.start(partial(plan.preview, region, fitted), finish)

    def _march(self) -> None:
        self.preview.value = False
        plan, region = self._in_view()
        plan = replace(plan, sources=(layers.Source.of(self.image.value),))

        def finish(marched: Any) -> None:
            self.results.march(plan.sources[0], region, marched)
            self._marched = (self.results.latest, marched)
            self._slider_moved()

        self.worker.start(partial(plan.march, region), finish)

    def _compare(self) -> None:
        self.preview.value = False
        plan, region = self._in_view()
        if not self.candidates.value:
            raise UnsmearError("Choose the methods to compare from the list.")

        def finish(found: dict[str, Any]) -> None:
            outcomes = {name: one for name, one in found.items() if not isinstance(one, Exception)}
            self.results.compare(plan.sources, region, outcomes)
            verdicts = [f"{name} ({one.report.verdict})" for name, one in outcomes.items()]
            errors = [str(error) for error in found.values() if isinstance(error, Exception)]
            self._say(" ".join([f"Left to right: {', '.join(['the input', *verdicts])}.", *errors]))

        self.worker.start(partial(plan.compare, list(self.candidates.value), region), finish)

    def _offer_comparison(self) -> None:
        self.candidates.visible = self.run_comparison.visible = self.candidates.native.isHidden()

    def _compare_views(self) -> None:
        self.curtain.visible = self.split.value
        self.results.draw_curtain(self.curtain.value / 100 if self.split.value else None)
        if not self.split.value:
            self.results.show_before(self.before.value)

    def _evidence(self) -> Evidence:
        if self.whole is None:
            raise UnsmearError("Restore the whole image first.")
        return self.whole

    def _open_report(self) -> None:
        whole, path = self._evidence(), Path(tempfile.mkdtemp(prefix="unsmear-"), "report.html")

        def finish(_: None) -> None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
            self._say(f"The report is in {path}")

        self.worker.start(
            lambda *_: whole.outcome.report.save(path, whole.plan.sources[0].name), finish
        )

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

    def _present(self, plan: Plan, outcome: Outcome) -> None:
        self.before.value = False
        self.findings.present(outcome.report, [source.name for source in plan.sources])
        self.instrument.show_fitted(outcome.report.channels or [outcome.report])

    def _take_layers(self) -> None:
        layer = self.image.value
        taken = (
            []
            if layer is None
            else layers.with_its_channels(self.viewer, layer)
            if self.together.value
            else [layer]
        )
        if taken == self._taken:
            return
        self.worker.cancel()
        self._taken = taken
        if not taken:
            return
        origins = [layers.origin_of(one) for one in taken]
        self.axes.value = origins[0].axes
        self.together.text = f"All channels ({len(taken)})" if len(taken) > 1 else "All channels"
        self.instrument.fill(origins, origins[0].axes)
        with self.part.changed.blocked():
            self.part.choices = [(name, number) for number, name in enumerate(origins[0].names)]
            self.part.visible = len(origins[0].names) > 1 and bool(origins[0].path)
            if origins[0].names:
                self.part.value = origins[0].number
        self._guess = origins[0].axes if origins[0].guessed else None
        self._check_axes()

    def _check_axes(self) -> None:
        axes, layer = self.axes.value.strip().upper(), self.image.value
        doubt = "" if layer is None else doubt_about(axes, layers.full_resolution(layer).shape)
        guess = "These axes are a guess. Correct them if they are wrong." * (axes == self._guess)
        self.doubt.value, self.doubt.visible = doubt or guess, bool(doubt or guess)

    def _show_part(self) -> None:
        """Show the chosen image of the layer's file in place of its others, and open it if need be."""
        path, number = layers.origin_of(self.image.value).path, self.part.value

        def of_file() -> list[Any]:
            return [
                one
                for one in self.viewer.layers
                if getattr(one.metadata.get(ORIGIN), "path", None) == path
            ]

        def finish(read: list[Any]) -> None:
            for data, style, _ in read:
                self.viewer.add_image(data, **style)
            for one in of_file():
                one.visible = one.metadata[ORIGIN].number == number
            self.image.value = next(one for one in of_file() if one.visible)
            self.viewer.reset_view()

        if any(one.metadata[ORIGIN].number == number for one in of_file()):
            finish([])
        else:
            self.worker.start(lambda *_: read_layers(str(path), number), finish)

    def _take_method(self) -> None:
        self._show_form()
        self.form.changed.connect(self._settings_changed)

    def _toggle_preview(self) -> None:
        self._stop()
        self._preview() if self.preview.value else self.results.clear_passing()

    def _selection_changed(self, *_: Any) -> None:
        chosen = [one for one in self.viewer.layers.selection if one in self.image.choices]
        if len(chosen) > 1 and not self.worker.busy:
            self.image.value = self.image.value if self.image.value in chosen else chosen[0]
            self._attempt(self._take_layers)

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

    def _layers_changed(self, event: Any) -> None:
        self._reset_layer_choices()
        layer, added = self.image.value, event.value
        gone = any(one not in self.viewer.layers for one in self._taken)
        if gone or (layer is not None and layers.are_channels(layer, added)):
            self._attempt(self._take_layers)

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
