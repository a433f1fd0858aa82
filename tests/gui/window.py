"""Open IMAGE in a real napari window, press Restore, and save a SCREENSHOT and the result's pixels.

IMAGE may be the key of a sample. A third argument is the theme. The longest freeze is printed.
"""

import sys
import time
from pathlib import Path

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication

from unsmear.gui.launch import open_viewer


def wait(until):
    """Returns the longest time for which the window did not answer."""
    beats, heart = [time.monotonic()], QTimer()
    heart.timeout.connect(lambda: beats.append(time.monotonic()))
    heart.start(5)
    while not until():
        QApplication.processEvents()
        time.sleep(0.005)
    heart.stop()
    return np.diff([*beats, time.monotonic()]).max()


def check_that_it_fits(viewer, dock):
    settled = time.monotonic() + 0.7
    wait(lambda: time.monotonic() > settled)
    bars = (dock.scroller.horizontalScrollBar(), dock.scroller.verticalScrollBar())
    assert not any(bar.maximum() for bar in bars), "the dock is cut off"
    assert viewer.window.geometry()[2:] == (1366, 768), "the window has outgrown the screen"


if __name__ == "__main__":
    image, screenshot = map(Path, sys.argv[1:3])
    viewer, dock = open_viewer([image] if image.exists() else [])
    if not image.exists():
        viewer.open_sample("unsmear", image.name)
    viewer.theme = [*sys.argv, "dark"][3]
    viewer.window.resize(1366, 768)
    try:
        check_that_it_fits(viewer, dock)
    finally:
        viewer.screenshot(str(screenshot.with_stem("before")), canvas_only=False, flash=False)
    dock.restore.native.click()
    print(f"The longest freeze was {wait(lambda: not dock.worker.busy):.2f} s. {dock.status.value}")
    result = viewer.layers[-1]
    dock.split.value = True
    viewer.reset_view()
    try:
        check_that_it_fits(viewer, dock)
    finally:
        viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    np.save(
        screenshot.with_suffix(".npy"),
        result.data[..., :2048, :2048] if result.ndim < 3 else result.data[0],
    )
    viewer.window.remove_dock_widget("all")
    viewer.add_image(np.zeros((5, 5)))
    viewer.close()
