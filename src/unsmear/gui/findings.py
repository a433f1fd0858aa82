"""The dock's view of a result: a card for each channel, and the details folded away."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from magicgui import widgets
from qtpy.QtCore import QPointF, QSize, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPixmap, QPolygonF
from qtpy.QtWidgets import QWidget

from unsmear.gui.advice import for_the_dock
from unsmear.gui.parts import group, plain_label, row
from unsmear.judge.verdict import DENOISED
from unsmear.psf.measure import central, fwhm
from unsmear.report import findings
from unsmear.report.report import Report
from unsmear.report.summary import channel_label, lengths_in_words, summary

SIDE = 52
MOST_CARDS = 8
# The most that the layouts put around a line of the page, in pixels.
GAP = 10
_COLOURS = {"restored": "#2a7d3f", "doubtful": "#a85f00", "unchanged": "#5f6570"}
_NONE_YET = "Press Restore, and the findings appear here."
_FINE = "Sharper, and consistent with the data."
_AS_ABOVE = "See the warning above."


class Card(widgets.Container):
    """One channel: its verdict, one sentence and what to try, its PSF, and its resolution.

    It can be folded to its first line, which then has a button to open it.
    """

    def __init__(self, name: str, report: findings.Findings) -> None:
        self.badge = widgets.Label(value=report.verdict)
        self.badge.native.setStyleSheet(
            f"background: {_COLOURS[report.verdict]}; color: white; border-radius: 4px; padding: 1px 6px"
        )
        said = [*report.warnings, *report.notes[: report.verdict == "unchanged"]]
        fine = DENOISED if DENOISED in report.notes else _FINE
        said.append(fine if report.verdict == "restored" else _AS_ABOVE)
        self.sentence = plain_label(value=for_the_dock(said[0]))
        self.figures = plain_label(value="\n".join(_figures(report)))
        self.views = [widgets.Label(tooltip=f"The PSF in {plane}.") for plane in ("XY", "XZ")]
        psf = report.assessment.psf if report.assessment else None
        if psf is not None:
            psf = central(psf, tuple(int(1.6 * width) + 2 for width in fwhm(psf)))
            sizes = report.pixel_size or (1.0,) * psf.ndim
            planes = (
                [(psf, 1.0)]
                if psf.ndim < 3
                else [(psf[len(psf) // 2], 1.0), (psf[:, psf.shape[1] // 2], sizes[0] / sizes[-1])]
            )
            for view, (plane, stretch) in zip(self.views, planes, strict=False):
                view.native.setPixmap(_picture(plane, stretch))
        self.unfold = widgets.PushButton(text="Show", visible=False)
        self.unfold.native.setStyleSheet("padding: 1px 8px; min-height: 0px")
        members = [self.sentence, row(*self.views, self.figures)]
        self.body = group(members[: 1 if psf is None else 2], labels=False)
        title = row(self.badge, plain_label(value=name), self.unfold)
        super().__init__(widgets=[title, self.body], labels=False)
        self.margins = (0, 0, 0, 4)
        self.native.layout().setSpacing(2)

    def fold(self, folded: bool) -> None:
        self.body.visible, self.unfold.visible = not folded, folded


class Findings(widgets.Container):
    def __init__(self) -> None:
        self.report: Report | None = None
        self._wanted: list[Card] = []  # the last is the first to be folded
        self._room: QSize | None = None
        self.cards, self.kind = group([], labels=False), plain_label(value=_NONE_YET)
        self.add_psf = widgets.PushButton(text="PSF", tooltip="Add each channel's PSF as a layer.")
        self.add_residual = widgets.PushButton(
            text="Residual", tooltip="Add what the result does not explain, in units of the noise."
        )
        self.add_error = widgets.PushButton(
            text="Error",
            tooltip="Add the noise that is left in each pixel. It takes nine times as long as Restore.",
        )
        self.add_sources = widgets.PushButton(
            text="Sources",
            tooltip="Mark the stars or beads that gave the PSF. Delete a bad one, and restore again.",
        )
        self.open_report = widgets.PushButton(text="Report", tooltip="Open the full report.")
        self.buttons = row(
            self.add_psf, self.add_residual, self.add_error, self.add_sources, self.open_report
        )
        self.details = widgets.CheckBox(text="Details")
        self.text = plain_label("text")
        self.curve = widgets.Label(tooltip="Convergence: the method's error at each step.")
        folded = group([self.text, self.curve], labels=False, visible=False)
        super().__init__(
            widgets=[self.kind, self.cards, self.buttons, self.details, folded], labels=False
        )
        self.margins, self.buttons.enabled = (0, 0, 0, 0), False
        self.details.changed.connect(lambda shown: setattr(folded, "visible", shown))

    @property
    def psf(self) -> Any:
        return self.cards[0].views[0]

    def present(self, report: Report | None, names: Sequence[str], whole: bool) -> None:
        """The buttons need the `whole` image to have been restored."""
        self.buttons.enabled = whole
        if report is self.report:
            return
        self.report = report
        self.cards.clear()
        self._wanted = []
        if report is None:
            self.kind.value, self.text.value = _NONE_YET, ""
            self.curve.native.setPixmap(QPixmap())
            return
        channels = report.channels or (report,)
        own = [warning for channel in channels for warning in channel.warnings]
        shared = [one for one in report.warnings if not any(each in one for each in own)]
        self.kind.value = "\n".join([f"Kind of image: {report.kind}", *map(for_the_dock, shared)])
        names = (
            [name.partition(": ")[2] or name for name in names]
            if len(names) == len(channels)
            else [channel_label(one, n).lower() for n, one in enumerate(channels)]
        )
        self.cards.extend(
            Card(*pair) for pair in list(zip(names, channels, strict=True))[:MOST_CARDS]
        )
        self._wanted = sorted(self.cards, key=lambda card: card.badge.value == "restored")
        for card in self.cards:
            card.unfold.changed.connect(lambda *_, card=card: self._bring_forward(card))
        rows = sorted(summary(report), key=lambda row: row[0] not in ("Verdict", "Warning"))
        self.text.value = "\n".join(f"{label}: {for_the_dock(text)}" for label, text in rows)
        history = report.diagnostics.get("history", ())
        self.curve.native.setPixmap(
            _curve(history, "convergence") if len(history) > 1 else QPixmap()
        )
        for button in (self.add_psf, self.add_residual):
            button.native.setEnabled(any(one.psf_width for one in channels))
        self.add_error.native.setEnabled(report.verdict != "unchanged")
        self.add_sources.native.setVisible(any("sources" in one.diagnostics for one in channels))
        self.fit_into(self._room)

    def fit_into(self, room: QSize | None) -> None:
        """Open as many cards as there is `room` for, and always one. Those with warnings come first."""
        self._room = room
        if room is None or not self._wanted:
            return

        def height(widget: Any) -> int:
            wrapped = widget.native.heightForWidth(room.width())
            return int(max(wrapped, widget.native.sizeHint().height() * (wrapped < 0)))

        for widget in self.native.findChildren(QWidget):  # so that it has its theme's font
            widget.ensurePolished()
        fixed = [self.kind, self.buttons, self.details, *(card[0] for card in self.cards)]
        left = room.height() - sum(height(one) + GAP for one in fixed)
        for card in self._wanted:
            left -= height(card.body) + 2
            card.fold(left < 0 and card is not self._wanted[0])

    def _bring_forward(self, card: Card) -> None:
        self._wanted.sort(key=lambda one: one is not card)
        self.fit_into(self._room)


def _figures(report: findings.Findings) -> list[str]:
    def words(pixels: Sequence[float]) -> str:
        return lengths_in_words(pixels, report.pixel_size, report.unit).partition(", or")[0]

    lines = [f"PSF {words(report.psf_width)}"] if report.psf_width else []
    before, after = report.assessment.resolutions if report.assessment else (None, None)
    return lines + (
        [f"Resolution {words([before])} → {words([after])}"] if before and after else []
    )


def _picture(plane: np.ndarray, stretch: float) -> QPixmap:
    if plane.ndim == 1:
        return _curve(plane.tolist(), "PSF")
    grey = np.ascontiguousarray(255 * np.sqrt(np.maximum(plane, 0) / (plane.max() or 1)), np.uint8)
    rows, columns = grey.shape
    image = QImage(grey.tobytes(), columns, rows, columns, QImage.Format.Format_Grayscale8).copy()
    scale = SIDE / max(columns, stretch * rows)
    return QPixmap.fromImage(image).scaled(
        max(round(scale * columns), 1), max(round(scale * stretch * rows), 1)
    )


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
