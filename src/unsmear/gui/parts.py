"""Small widgets that the docks share."""

from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy


def plain_label(name: str = "", value: str = "") -> widgets.Label:
    """A label that wraps, and never takes a layer's or a file's name for markup."""
    label = widgets.Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Minimum)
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


def keep_narrow(widget: Any) -> None:
    """A long name in a list must not widen the dock."""
    for box in widget.findChildren(QComboBox):
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(6)
