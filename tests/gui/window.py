"""Open IMAGE in a real napari window, press Restore, and save a SCREENSHOT and the result's pixels."""

import sys
import time
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QApplication

from unsmear.gui.launch import open_viewer


def wait(until):
    while not until():
        QApplication.processEvents()
        time.sleep(0.01)


if __name__ == "__main__":
    image, screenshot = map(Path, sys.argv[1:])
    viewer, dock = open_viewer([image])
    viewer.window.resize(1366, 768)
    dock.restore.native.click()
    wait(lambda: not dock.worker.busy)
    viewer.reset_view()
    settled = time.monotonic() + 1
    wait(lambda: time.monotonic() > settled)
    bars = (dock.scroller.horizontalScrollBar(), dock.scroller.verticalScrollBar())
    assert not any(bar.maximum() for bar in bars), "the dock is cut off"
    assert viewer.window.geometry()[2:] == (1366, 768), "the window has outgrown the screen"
    viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    np.save(screenshot.with_suffix(".npy"), viewer.layers[-1].data)
    viewer.window.remove_dock_widget("all")
    viewer.add_image(np.zeros((5, 5)))
    viewer.close()
