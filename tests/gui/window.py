"""Open IMAGE in a real napari window, click through the manual's steps, and save a SCREENSHOT.

IMAGE may be the key of a sample. A third argument is the theme. The longest freeze is printed, and
the result is saved beside the screenshot, as .ome.tif.
"""

import sys
import time
from pathlib import Path

import numpy as np
from qtpy.QtCore import QPoint, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog, QLabel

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


def click(widget):
    assert widget.native.isVisible() and widget.enabled
    at = QPoint(8, widget.native.height() // 2)
    QTest.mouseClick(widget.native.childAt(at) or widget.native, Qt.MouseButton.LeftButton, pos=at)


def type_into(field, text):
    click(field)
    field.native.selectAll()
    QTest.keyClick(field.native, Qt.Key.Key_Delete)
    QTest.keyClicks(field.native, text)


def make_it_gentler(viewer, dock, screenshot):
    """With the preview and the slider, and then for the whole image."""
    usual = dock.session.whole.layers[0].data
    click(dock.preview)
    click(dock.sharper)
    assert dock.session.sharpness < 0
    wait(lambda: "This preview" in dock.status.value and not dock.worker.busy)
    check_that_it_fits(viewer, dock, screenshot)
    click(dock.restore)
    wait(lambda: not dock.worker.busy)
    assert not np.array_equal(dock.session.whole.layers[0].data, usual)


def check_that_it_fits(viewer, dock, screenshot):
    settled = time.monotonic() + 0.7
    wait(lambda: time.monotonic() > settled)
    viewer.screenshot(str(screenshot), canvas_only=False, flash=False)
    assert not dock.native.visibleRegion().isEmpty(), "the dock is behind another"
    bars = dock.scroller.horizontalScrollBar(), dock.scroller.verticalScrollBar()
    hidden = [bar.maximum() for bar in bars]
    assert not any(hidden), f"{hidden} pixels of the dock are cut off in {screenshot.name}"
    assert viewer.window.geometry()[2:] == (1366, 768), "the window has outgrown the screen"
    for label in dock.native.findChildren(QLabel):
        cut = (
            label.isVisible() and not label.wordWrap() and label.width() < label.sizeHint().width()
        )
        assert not cut, f"the label {label.text()!r} is cut"


if __name__ == "__main__":
    image, screenshot = map(Path, sys.argv[1:3])
    viewer, dock = open_viewer([])
    viewer.theme = [*sys.argv, "dark"][3]
    viewer.window.resize(1366, 768)
    if image.suffix == ".tif":  # napari offers its own reader first
        viewer.open(image, plugin="napari")
        click(dock.reopen)
        wait(lambda: not dock.worker.busy)
    elif image.exists():
        viewer.open(image, plugin="unsmear")
    else:
        viewer.open_sample("unsmear", image.name)
    check_that_it_fits(viewer, dock, screenshot.with_stem("before"))
    click(dock.restore)
    print(f"The longest freeze was {wait(lambda: not dock.worker.busy):.2f} s. {dock.status.value}")
    for _ in range(2):
        click(dock.before)
        assert dock.session.image.visible == dock.before.value
    click(dock.split)
    viewer.reset_view()
    check_that_it_fits(viewer, dock, screenshot)
    QFileDialog.getSaveFileName = lambda *_: (str(screenshot.with_suffix(".ome.tif")), "")
    click(dock.save)
    wait(lambda: not dock.worker.busy)
    if viewer.theme == "dark":  # it is slow, and once is enough
        make_it_gentler(viewer, dock, screenshot.with_stem("preview"))
    batch = viewer.window.add_plugin_dock_widget("unsmear", "Batch")[1]
    check_that_it_fits(viewer, batch, screenshot.with_stem("batch"))
    viewer.window.remove_dock_widget("all")
    viewer.add_image(np.zeros((5, 5)))
    viewer.close()
