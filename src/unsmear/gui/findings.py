"""The dock's view of a result: its PSF, its convergence, and the report in words."""

import numpy as np
from magicgui import widgets
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QPolygonF
from qtpy.QtWidgets import QSizePolicy

from unsmear.psf.measure import central, enclosing_radii
from unsmear.report.report import Report
from unsmear.report.summary import summary

SIDE = 72


def plain_label(name: str) -> widgets.Label:
    """A label that wraps, and never takes a layer's or a file's name for markup."""
    label = widgets.Label(name=name)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Minimum)
    label.native.setWordWrap(True)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


class Findings(widgets.Container):
    def __init__(self) -> None:
        self.psf = widgets.Label(tooltip="The PSF; for a stack, seen from the side.")
        self.curve = widgets.Label(tooltip="Convergence: the method's error at each step.")
        self.text = plain_label("text")
        pictures = widgets.Container(
            widgets=[self.psf, self.curve], layout="horizontal", labels=False
        )
        super().__init__(widgets=[self.text, pictures], labels=False, visible=False)
        self.margins = pictures.margins = (0, 0, 0, 0)

    def present(self, report: Report, psf: np.ndarray | None) -> None:
        rows = sorted(summary(report), key=lambda row: row[0] not in ("Verdict", "Warning"))
        self.text.value = "\n".join(f"{label}: {text}" for label, text in rows)
        history = report.diagnostics.get("history", ())
        self.psf.native.setPixmap(QPixmap() if psf is None else _picture(np.asarray(psf)))
        self.curve.native.setPixmap(
            _curve(history, "convergence") if len(history) > 1 else QPixmap()
        )
        self.visible = True


def _picture(psf: np.ndarray) -> QPixmap:
    psf = central(psf, tuple(r + 2 for r in enclosing_radii(psf, 0.95)))
    if psf.ndim == 1:
        return _curve(psf.tolist(), "PSF")
    plane = psf.max(axis=1) if psf.ndim == 3 else psf
    grey = np.ascontiguousarray(255 * np.sqrt(np.maximum(plane, 0) / plane.max()), np.uint8)
    rows, columns = grey.shape
    image = QImage(grey.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8).copy()
    return QPixmap.fromImage(image).scaled(SIDE, SIDE, Qt.AspectRatioMode.KeepAspectRatio)


def _curve(values: list[float], title: str) -> QPixmap:
    y = np.asarray(values, float)
    y = np.log(y) if title != "PSF" and (y > 0).all() else y
    y = (y - y.min()) / (np.ptp(y) or 1)
    pixmap = QPixmap(2 * SIDE, SIDE)
    pixmap.fill(QColor("black"))
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(QColor("white")))
    across = np.linspace(3, 2 * SIDE - 3, y.size)
    painter.drawPolyline(
        QPolygonF([QPointF(*p) for p in zip(across, SIDE - 3 - y * (SIDE - 6), strict=True)])
    )
    painter.drawText(pixmap.rect(), Qt.AlignmentFlag.AlignRight, title)
    painter.end()
    return pixmap
