"""Small widgets that the docks share."""

from collections.abc import Callable
from typing import Any

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QDockWidget, QMainWindow, QSizePolicy


def plain_label(name: str = "", value: str = "") -> widgets.Label:
    """A label that wraps, and never takes a layer's or a file's name for markup."""
    label = widgets.Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.value = value
    return label


def group(members: list[Any], **options: Any) -> Any:
    container = widgets.Container(widgets=members, **options)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(3)
    return container


def row(*members: Any) -> Any:
    return group(list(members), layout="horizontal", labels=False)


class Watcher(QObject):
    """Calls back when one of these `kinds` of event befalls a widget."""

    def __init__(self, widget: Any, callback: Callable[[], None], *kinds: QEvent.Type) -> None:
        super().__init__(widget)
        self._callback, self._kinds = callback, kinds
        widget.installEventFilter(self)

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if event.type() in self._kinds:
            self._callback()
        return False


def put(widget: Any, value: Any) -> None:
    """Show a value, without that counting as the user's doing."""
    if widget.value != value:
        with widget.changed.blocked():
            widget.value = value


def share_place(widget: Any) -> None:
    """Once `widget` is docked, put it in a tab with our others. Stacked, they outgrow a small screen."""
    _soon(widget, lambda: _tabify(widget))


def _soon(parent: Any, action: Callable[[], None]) -> None:
    timer = QTimer(parent, singleShot=True)
    timer.timeout.connect(action)
    timer.start()


def _tabify(widget: Any) -> None:
    widget.setProperty("unsmear", True)
    dock = widget.parentWidget()
    window = dock.parentWidget() if isinstance(dock, QDockWidget) else None
    if not isinstance(window, QMainWindow) or window.tabifiedDockWidgets(dock):
        return
    for other in window.findChildren(QDockWidget):
        ours = other is not dock and other.widget() and other.widget().property("unsmear")
        if ours and other.isVisible() and not other.isFloating():
            window.tabifyDockWidget(other, dock)
            _soon(widget, lambda: dock.raise_())  # once the tabs are laid out
            return


def keep_narrow(widget: Any) -> None:
    """A long name in a list must not widen the dock."""
    for box in widget.findChildren(QComboBox):
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(6)
