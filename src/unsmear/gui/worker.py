"""Run work off the GUI thread."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, QTimer

Work = Callable[[Callable[[float], None], threading.Event], Any]

POLL_MILLISECONDS = 25


@dataclass
class _Task:
    """All that the thread touches. It never calls Qt, so the dock may vanish at any time."""

    work: Work
    finish: Callable[[Any], None]
    stop: threading.Event = field(default_factory=threading.Event)
    fraction: float = 0.0
    outcome: list[Any] = field(default_factory=list)

    def run(self) -> None:
        try:
            self.outcome.append(self.work(lambda done: setattr(self, "fraction", done), self.stop))
        except Exception as error:  # shown in the dock, whatever a plugin raises
            self.outcome.append(error)


class Worker:
    """One task at a time, watched from the GUI thread. Starting another cancels the first."""

    def __init__(
        self,
        parent: QObject,
        on_progress: Callable[[float | None], None],
        on_error: Callable[[Exception], None],
    ) -> None:
        self._on_progress, self._on_error = on_progress, on_error
        self._tasks: list[_Task] = []
        self._timer = QTimer(parent)
        self._timer.timeout.connect(self._poll)
        tasks = self._tasks
        parent.destroyed.connect(lambda *_: _stop(tasks))

    @property
    def busy(self) -> bool:
        return bool(self._tasks)

    def start(self, work: Work, finish: Callable[[Any], None]) -> None:
        """Call ``work(progress, cancel)`` in a thread, then `finish` with its result, back here."""
        _stop(self._tasks)
        self._tasks.append(_Task(work, finish))
        threading.Thread(target=self._tasks[0].run, name="unsmear", daemon=True).start()
        self._on_progress(0.0)
        self._timer.start(POLL_MILLISECONDS)

    def cancel(self) -> None:
        _stop(self._tasks)
        self._timer.stop()
        self._on_progress(None)

    def _poll(self) -> None:
        task = self._tasks[0]
        if not task.outcome:
            self._on_progress(task.fraction)
            return
        self.cancel()
        try:
            if isinstance(task.outcome[0], Exception):
                raise task.outcome[0]
            task.finish(task.outcome[0])
        except Exception as error:
            self._on_error(error)


def _stop(tasks: list[_Task]) -> None:
    while tasks:
        tasks.pop().stop.set()
