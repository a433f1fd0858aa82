"""The dock for batches: a front end to the code that the command line runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui import widgets
from qtpy.QtWidgets import QFileDialog, QScrollArea, QTableWidgetItem

from unsmear.batch.folders import Batch
from unsmear.batch.ledger import Entry, write_ledger
from unsmear.batch.pace import Pace
from unsmear.batch.recipe import save_recipe
from unsmear.batch.request import Request
from unsmear.core.context import Context
from unsmear.core.errors import UnsmearError, one_line
from unsmear.gui.advice import for_the_dock
from unsmear.gui.dock import OPEN
from unsmear.gui.parts import group, keep_narrow, plain_label, row, share_place
from unsmear.gui.worker import Worker
from unsmear.pipeline.executors import Threads

CURRENT, SAVED = "those in the Restore dock", "a saved model"
_FORMATS = [
    ("the input's", None),
    ("OME-TIFF", ".ome.tif"),
    ("OME-Zarr", ".ome.zarr"),
    ("FITS", ".fits"),
]
# A run that was cancelled must have left its file before the next one comes to it.
_ONE_AT_A_TIME = threading.Lock()


class BatchDock(widgets.Container):
    def __init__(self, napari_viewer: Any) -> None:
        self.viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.source = widgets.FileEdit(mode="d", label="folder in")
        self.target = widgets.FileEdit(mode="d", label="folder out")
        self.settings = widgets.ComboBox(choices=[CURRENT, SAVED], label="settings")
        self.model = widgets.FileEdit(mode="r", label="model", visible=False)
        self.format = widgets.ComboBox(choices=_FORMATS, label="format")
        self.once = widgets.CheckBox(text="Fit on the first file only")
        self.overwrite = widgets.CheckBox(text="Replace results that exist")
        self.start = widgets.PushButton(
            text="Start", tooltip="Files that are finished are skipped, so this also resumes."
        )
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.recipe = widgets.PushButton(
            text="Save recipe", tooltip="To run with: unsmear run RECIPE.toml"
        )
        self.progress, self.status = (
            widgets.ProgressBar(max=100, visible=False),
            plain_label("status"),
        )
        self.table = widgets.Table(value={"File": [], "Verdict": [], "Detail": []})
        self.table.read_only = True
        self.table.native.horizontalHeader().setStretchLastSection(True)
        form = group(
            [
                self.source,
                self.target,
                self.settings,
                self.model,
                self.format,
                self.once,
                self.overwrite,
            ]
        )
        buttons = row(self.start, self.cancel, self.recipe)
        super().__init__(labels=False)
        self.page = group([form, buttons, self.progress, self.status, self.table], labels=False)
        self.scroller = QScrollArea(widgetResizable=True)
        self.scroller.setWidget(self.page.native)
        self.native.layout().addWidget(self.scroller)
        self.margins, self._pace = (4, 0, 4, 0), Pace(staged=False)
        share_place(self.native)
        keep_narrow(self.native)
        self.entries: list[Entry] = []
        self.worker = Worker(self.native, self._show_progress, self._show_error)
        self.settings.changed.connect(
            lambda choice: setattr(self.model, "visible", choice == SAVED)
        )
        for button, action in (
            (self.start, self._start),
            (self.cancel, self._cancel),
            (self.recipe, self._save),
        ):
            button.changed.connect(lambda *_, action=action: self._attempt(action))

    def batch(self) -> Batch:
        source, target = (Path(str(one.value)) for one in (self.source, self.target))
        if not all(one.line_edit.value.strip() for one in (self.source, self.target)):
            raise UnsmearError("Choose the folder to read, and the one to write to.")
        dock = OPEN.get(id(self.viewer))
        if self.settings.value == SAVED:
            request = Request(models=(Path(str(self.model.value)),))
        else:
            request = Request() if dock is None else dock.request()
        request = replace(request, overwrite=self.overwrite.value)
        return Batch(
            (source,), target, request, self.format.value, "once" if self.once.value else "each"
        )

    def _start(self) -> None:
        batch = self.batch()
        self.entries = entries = list[Entry]()
        self.table.native.setRowCount(0)

        def work(progress: Callable[[float], None], cancel: Any) -> Path:
            count = len(batch.check())

            @contextmanager
            def watch(_: str, one_file: bool = True) -> Iterator[Context]:
                yield Context(
                    progress=lambda done: progress((len(entries) + done * one_file) / count),
                    cancelled=cancel.is_set,
                )

            with _ONE_AT_A_TIME:
                for entry in batch.run(Threads(), watch):
                    entries.append(entry)
                    Context(cancelled=cancel.is_set).step()
            return write_ledger(batch.folder, entries)[0]

        def finish(page: Path) -> None:
            failed = sum(entry.status == "FAILED" for entry in entries)
            done = sum(entry.status not in ("FAILED", "skipped") for entry in entries)
            self.status.value = f"{done} files are done, and {failed} failed. See {page}"
            self.start.text = "Start"

        self._pace = Pace(staged=False)
        self.worker.start(work, finish)

    def _cancel(self) -> None:
        self.worker.cancel()
        self.status.value, self.start.text = "Stopped. No file was left half written.", "Resume"

    def _save(self) -> None:
        batch = self.batch()
        path, _ = QFileDialog.getSaveFileName(self.native, "Save recipe", "recipe.toml")
        if path:
            save_recipe(batch, Path(path))
            self.status.value = f"Saved. Run it with: unsmear run {path}"

    def _show_progress(self, fraction: float | None) -> None:
        self.progress.visible = self.cancel.enabled = fraction is not None
        self.progress.value, self.start.enabled = round(100 * (fraction or 0)), fraction is None
        self.progress.native.setFormat(self._pace.words(fraction or 0))
        table = self.table.native
        for number, entry in list(enumerate(self.entries))[table.rowCount() :]:
            table.insertRow(number)
            verdict = entry.findings.get("verdict", entry.status)
            detail = (
                "Done before."
                if entry.status == "done before"
                else entry.findings.get("warnings", entry.detail)
            )
            for column, text in enumerate((entry.source.name, verdict, for_the_dock(detail))):
                table.setItem(number, column, QTableWidgetItem(text))

    def _attempt(self, action: Callable[[], None]) -> None:
        self.status.value = ""
        try:
            action()
        except Exception as error:
            self._show_error(error)

    def _show_error(self, error: Exception) -> None:
        self.status.value = (
            for_the_dock(str(error))
            if isinstance(error, UnsmearError)
            else f"The batch failed: {one_line(error)}."
        )
