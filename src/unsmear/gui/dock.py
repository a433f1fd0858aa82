"""The dock: choose a layer and a method, and restore."""

import tempfile
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QEventLoop, QTimer, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QApplication, QFileDialog

import unsmear
from unsmear.batch.pace import Pace
from unsmear.batch.request import Request
from unsmear.core.errors import UnsmearError, one_line
from unsmear.gui import exporting, layers
from unsmear.gui.files import read_layers
from unsmear.gui.origins import doubt_about
from unsmear.gui.panel import FINDINGS, SETTINGS, Panel
from unsmear.gui.parts import Watcher, share_place
from unsmear.gui.plan import Outcome, Plan
from unsmear.gui.session import Session
from unsmear.gui.worker import Work, Worker
from unsmear.io.formats import output_suffix

# A preview waits this long for the next keystroke or drag.
SETTLE_MILLISECONDS = 150
_SAVED_AS = "Images (*.tif *.tiff *.zarr *.fits *.fit *.xisf)"
# The docks that are open, for the batch to take its settings from.
OPEN: "weakref.WeakValueDictionary[int, Dock]" = weakref.WeakValueDictionary()


class Dock(Panel):
    """What the panel's widgets do: each changes the session, which is then shown afresh."""

    def __init__(self, napari_viewer: Any) -> None:
        with warnings.catch_warnings(record=True, action="always") as broken:
            restorers = unsmear.restorers()
        # napari's proxy makes a new object for each layer it hands out, and layers are told apart here.
        viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        super().__init__(Session(viewer, self._layers_changed, _breathe), restorers)
        self.worker = Worker(self.native, self._show_progress, self._show_error)
        self._refresh = QTimer(self.native, singleShot=True, interval=SETTLE_MILLISECONDS)
        self._refresh.timeout.connect(lambda: self._attempt(self._preview))
        self._settle = QTimer(self.native, singleShot=True, interval=0)
        self._settle.timeout.connect(lambda: self.session.settle())
        self._watcher = Watcher(
            self.native, self._stop, QEvent.Type.Close, QEvent.Type.ParentChange
        )
        self._marched: Any = None
        self._subject, self._working_on = self.session.subject, self.session.subject
        self._take_method()
        self._present()
        self._connect()
        self._say(" ".join(str(w.message) for w in broken if "plugin" in str(w.message)))
        share_place(self.native)
        OPEN[id(self.viewer)] = self

    def _connect(self) -> None:
        findings, session = self.findings, self.session
        actions: dict[Any, Callable[[], None]] = {
            self.restore: self._restore,
            self.save: self._save,
            self.cancel: self._stop,
            self.reopen: self._reopen,
            self.march: self._march,
            self.compare: self._offer_comparison,
            self.run_comparison: self._compare,
            self.save_model: self._save_model,
            self.copy_python: lambda: self._copy(exporting.as_python(self.plan())),
            self.copy_command: lambda: self._copy(
                exporting.as_command(self.plan(), session.chosen.fit_to)
            ),
            self.image: self._take_layers,
            self.all_channels: self._take_layers,
            self.part: self._show_part,
            self.axes: lambda: setattr(session.chosen.instrument, "axes", self.axes.value),
            self.kind: lambda: setattr(session.chosen.instrument, "kind", self.kind.value),
            self.instrument.fields["modality"]: lambda: None,  # other controls may now apply
            self.combine: self._combine,
            self.sharper: lambda: setattr(session, "sharpness", self.sharper.value / 2),
            self.method: self._take_method,
            self.preview: self._toggle_preview,
            self.before: lambda: session.show_before(self.before.value),
            self.split: self._draw_curtain,
            self.curtain: self._draw_curtain,
            self.instrument.saved: self.instrument.use_saved,
            self.instrument.save: self.instrument.save_as,
            findings.add_psf: lambda: session.whole.add_psfs(),
            findings.add_residual: lambda: session.whole.add_residuals(),
            findings.add_error: self._add_errors,
            findings.add_sources: lambda: session.whole.add_sources(),
            findings.open_report: self._open_report,
        }
        for name in ("together", "skew", "keep_skew", "fit_to"):
            actions[getattr(self, name)] = partial(self._choose, name, getattr(self, name))
        actions[self.clearing] = partial(self._choose, "clear", self.clearing)
        for box in self.roles:
            actions[box] = partial(self._use, box)
        for widget, action in actions.items():
            widget.changed.connect(lambda *_, action=action: self._attempt(action))
        for widget in (self.axes, self.pages[SETTINGS], self.sharper):
            widget.changed.connect(self._settings_changed)
        viewer, camera = self.viewer, layers.camera(self.viewer)
        events = {
            viewer.layers.events.removing: self._use_canvas_context,
            camera.events.center: self._settings_changed,
            camera.events.zoom: self._settings_changed,
            viewer.dims.events.current_step: self._slider_moved,
        }
        for event, callback in events.items():
            event.connect(callback)
        self.native.destroyed.connect(partial(_disconnect, events | session.events))

    def reset_choices(self, *_: Any) -> None:
        """napari calls this when layers have changed, or their names."""
        if hasattr(self, "worker"):
            self._present()

    @property
    def model(self) -> "unsmear.Model":
        whole = self.session.whole
        return whole.outcome.job.adjusted(whole.plan.sharpness).model

    def plan(self) -> Plan:
        """The settings as they stand."""
        return self.session.plan(self.form.values())

    def request(self) -> Request:
        """The settings for a batch. With no image open, they are the defaults."""
        if self.session.subject is None:
            return Request(sharpness=self.session.sharpness or None)
        return exporting.as_request(self.plan(), self.session.chosen.fit_to)

    def _start(self, work: Work, finish: Callable[[Any], None], staged: bool = False) -> None:
        """Do `work` on the chosen image, which ends if that is closed."""

        def finished(result: Any) -> None:
            finish(result)
            self._present()

        self.pace, self._working_on = Pace(staged), self.session.chosen
        self.worker.start(work, finished)

    def _restore(self) -> None:
        plan, subject = self.plan(), self.session.chosen
        self._look_plain()
        fitted = self.session.fitted(plan)

        def finish(outcome: Outcome) -> None:
            self.session.restored(subject, plan, outcome)
            self.tabs.setCurrentIndex(FINDINGS)
            self._say(doubt_about(plan.axes, plan.layout.shape))

        self._say(doubt_about(plan.axes, plan.layout.shape))
        self._start(partial(plan.restore, fitted.job if fitted else None), finish, staged=True)

    def _combine(self) -> None:
        plan, subject = self.plan(), self.session.chosen
        self._look_plain()

        def finish(summed: Any) -> None:
            self.session.combined(subject, summed)
            self._restore()

        self._start(plan.combine, finish)

    def _in_view(self) -> tuple[Plan, tuple[slice, ...]]:
        plan = self.plan()
        return plan, layers.visible_region(self.viewer, self.session.image, plan.layout)

    def _preview(self) -> None:
        if not self.session.previewing:
            return
        plan, region = self._in_view()
        fitted = self.session.fitted(plan)

        def finish(outcome: Outcome) -> None:
            if not self.session.previewing:
                return
            self.session.previewed(plan, region, outcome)
            alone = "This preview is fitted on the view alone. After Restore it uses the whole image's model."
            self._say("This preview uses the whole image's model." if fitted else alone)

        if last := self.session.adjustable(plan, region):
            self._start(partial(plan.preview_again, region, last), finish)
        else:
            self._start(partial(plan.preview, region, fitted), finish, staged=not fitted)

    def _march(self) -> None:
        self._look_plain()
        plan, region = self._in_view()
        plan = replace(plan, sources=(layers.Source.of(self.session.image),))

        def finish(marched: Any) -> None:
            self.session.look()
            self.session.results.march(plan.sources[0], region, marched)
            self._marched = (self.session.results.passing[0], marched)
            self._slider_moved()

        self._start(partial(plan.march, region), finish)

    def _compare(self) -> None:
        self._look_plain()
        plan, region = self._in_view()
        if not self.candidates.value:
            raise UnsmearError("Choose the methods to compare from the list.")

        def finish(found: dict[str, Any]) -> None:
            outcomes = {name: one for name, one in found.items() if not isinstance(one, Exception)}
            self.session.look()
            self.session.results.compare(plan.sources, region, outcomes)
            verdicts = [f"{name} ({one.report.verdict})" for name, one in outcomes.items()]
            errors = [str(error) for error in found.values() if isinstance(error, Exception)]
            self._say(" ".join([f"Left to right: {', '.join(['the input', *verdicts])}.", *errors]))

        self._start(partial(plan.compare, list(self.candidates.value), region), finish)

    def _offer_comparison(self) -> None:
        self.candidates.visible = self.run_comparison.visible = self.candidates.native.isHidden()

    def _look_plain(self) -> None:
        self._stop()
        self.session.look()

    def _draw_curtain(self) -> None:
        self.session.look(curtain=self.curtain.value / 100 if self.split.value else None)

    def _add_errors(self) -> None:
        whole = self.session.whole
        self._start(partial(whole.plan.errors, whole.outcome), whole.add_errors)

    def _open_report(self) -> None:
        whole, path = self.session.whole, Path(tempfile.mkdtemp(prefix="unsmear-"), "report.html")

        def finish(_: None) -> None:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))
            self._say(f"The report is in {path}")

        self._start(lambda *_: whole.outcome.report.save(path, whole.plan.sources[0].name), finish)

    def _save(self) -> None:
        whole = self.session.whole
        usual = exporting.output_of(whole.plan)
        name, _ = QFileDialog.getSaveFileName(self.native, "Save the result", str(usual), _SAVED_AS)
        if not name:
            return
        path = Path(name if Path(name).suffix else name + output_suffix(usual))
        if str(path) != str(Path(name)) and path.exists():  # the dialog did not ask about this one
            raise UnsmearError(f"{path} exists. To replace it, choose it by its whole name.")
        self.session.look()
        save = partial(whole.plan.save, whole.outcome, path, self.session.chosen.fit_to)
        self._start(
            lambda *_: save(), lambda notes: self._say("\n".join([f"Saved as {path}", *notes]))
        )

    def _save_model(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Save model", "unsmear.model")
        if path:
            self.model.save(path)
            self._say(
                f"Saved. Use it in the Batch dock, or with: unsmear restore IN --model {path}"
            )

    def _copy(self, text: str) -> None:
        QApplication.clipboard().setText(text)
        names = " and ".join(exporting.unsaved(self.plan()))
        self._say("Copied." + f" First save what came from no file, as {names}." * bool(names))

    def _take_layers(self) -> None:
        self.session.all_channels = self.all_channels.value
        if self.image.value is not None:
            self.session.choose(self.image.value)

    def _choose(self, name: str, widget: Any) -> None:
        setattr(self.session.chosen, name, widget.value)

    def _use(self, box: Any) -> None:
        self.session.use(box.name, box.value)

    def _show_part(self) -> None:
        path, number = str(self.session.chosen.origin.path), self.part.value
        finish = partial(self.session.show_part, path, number)
        if any(layers.origin_of(one).number == number for one in self.session.of_file(path)):
            finish([])
        else:
            self._start(lambda *_: read_layers(path, number), finish)

    def _reopen(self) -> None:
        path = str(self.session.chosen.origin.path)
        self._start(lambda *_: read_layers(path), partial(self.session.reopen, path))

    def _take_method(self) -> None:
        self.session.method = self.method.value
        self._show_form()
        self.form.changed.connect(self._settings_changed)
        if "psf" in self.form.parameters:
            self.form.field("psf").changed.connect(self._take_psf)

    def _take_psf(self, layer: Any) -> None:
        self._attempt(partial(self.session.step_back_from, layer))

    def _toggle_preview(self) -> None:
        self._stop()
        self.session.look(previewing=self.preview.value)
        self._preview()

    def _settings_changed(self, *_: Any) -> None:
        if self.session.previewing:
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

    def _use_canvas_context(self, *_: Any) -> None:
        """When a layer goes, napari runs its queued OpenGL commands in whichever context is current.

        After a button is painted that is the window's, and the canvas would crash at its next draw.
        """
        with suppress(AttributeError):  # a viewer with no window
            self.viewer.window._qt_viewer.canvas.native.makeCurrent()

    def _layers_changed(self) -> None:
        if self._working_on and not self.session.is_open(self._working_on):
            self._working_on = None
            self._stop()
        self._present()

    def _present(self) -> None:
        if self.session.subject is not self._subject:
            self._subject = self.session.subject
            self._say("")
            if not (self._subject and self._subject.whole):
                self.tabs.setCurrentIndex(SETTINGS)
        super()._present()
        self._settle.start()

    def _stop(self) -> None:
        self._refresh.stop()
        self.worker.cancel()

    def _attempt(self, action: Callable[[], None]) -> None:
        self._say("")
        try:
            action()
        except Exception as error:
            self._show_error(error)
        self._present()

    def _show_error(self, error: Exception) -> None:
        known = isinstance(error, UnsmearError)
        self._say(str(error) if known else f"{self.method.value} failed: {one_line(error)}.")


def _breathe() -> None:
    QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)


def _disconnect(events: dict[Any, Any], *_: Any) -> None:
    for event, callback in events.items():
        event.disconnect(callback)
