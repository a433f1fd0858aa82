"""Open napari with the dock ready."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from unsmear.core.errors import UnsmearError


def check_viewer() -> None:
    if not all(map(find_spec, ("napari", "magicgui", "qtpy"))):
        raise UnsmearError(
            'The viewer is not installed. In unsmear\'s folder, run: pip install ".[napari]"'
        )
    # Without a display Qt aborts the process, with no exception to catch.
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise UnsmearError("There is no display to open the viewer on; use 'unsmear restore'.")


def open_viewer(paths: list[Path]) -> tuple[Any, Any]:
    """The viewer and its dock."""
    from unsmear.gui.files import read_layers

    check_viewer()
    opened = {path: read_layers(str(path)) for path in paths}
    import napari
    from napari.layers._source import layer_source
    from qtpy.QtWidgets import QApplication

    viewer = napari.Viewer(title="unsmear")
    for path, read in opened.items():
        with layer_source(path=str(path)):
            for data, style, _ in read:
                viewer.add_image(data, **style)
    dock = viewer.window.add_plugin_dock_widget("unsmear", "Restore")[1]
    QApplication.processEvents()  # the dock takes its room from the canvas
    viewer.reset_view()
    return viewer, dock


def view(paths: list[Path]) -> None:
    open_viewer(paths)
    import napari

    napari.run()
