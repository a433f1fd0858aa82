"""The dock's widgets, how they are laid out, and what they show of a `Session`."""

from typing import Any

from magicgui import widgets
from qtpy.QtCore import QEvent, QSize
from qtpy.QtWidgets import QScrollArea, QTabWidget

from unsmear.batch.pace import Pace
from unsmear.core import parameters
from unsmear.core.kind import KINDS
from unsmear.gui import layers
from unsmear.gui.advice import for_the_dock
from unsmear.gui.findings import Findings
from unsmear.gui.form import Form
from unsmear.gui.instrument import Instrument
from unsmear.gui.instrument_values import MICROSCOPE
from unsmear.gui.parts import Watcher, group, keep_narrow, plain_label, put, row
from unsmear.gui.session import Session

DOCK_WIDTH = 370
# What a page's frame and margins take from its room.
RIM = QSize(12, 8)
SETTINGS, FINDINGS, TOOLS = range(3)
# The parameters that have controls of their own, outside the method's form.
_ELSEWHERE = {*MICROSCOPE, "confocal", "width", "clear"}


class Panel(widgets.Container):
    """Offers all of the `restorers`; or, in a subclass that sets `only`, that one."""

    only: str | None = None

    def __init__(self, session: Session, restorers: dict[str, type]) -> None:
        self.session, self.viewer, self.restorers = session, session.viewer, restorers
        self.pace = Pace()
        super().__init__(labels=False)
        self.margins, self.tabs = (4, 0, 4, 0), QTabWidget()
        self.pages: list[Any] = [self._settings(), [self._make_findings()], self._tools()]
        self.scrollers = []
        for number, title in enumerate(("Settings", "Findings", "Tools")):
            self.pages[number] = page = widgets.Container(widgets=self.pages[number], labels=False)
            page.margins = (4, 4, 4, 0)
            page.native.layout().addStretch()
            self.scrollers.append(QScrollArea(widgetResizable=True, minimumWidth=DOCK_WIDTH))
            self.scrollers[-1].setWidget(page.native)
            self.tabs.addTab(self.scrollers[-1], title)
        self.head, self.foot = self._head(), self._foot()
        for part, stretch in ((self.head.native, 0), (self.tabs, 1), (self.foot.native, 0)):
            self.native.layout().addWidget(part, stretch)
        page = self.scrollers[FINDINGS]
        self._resizing = Watcher(
            page, lambda: self.findings.fit_into(page.size() - RIM), QEvent.Type.Resize
        )

    @property
    def scroller(self) -> Any:
        """That of the page in view."""
        return self.scrollers[self.tabs.currentIndex()]

    @property
    def roles(self) -> tuple[Any, ...]:
        """The lists that are named for one of a subject's `uses`."""
        return self.dark, self.flat, self.fit_on, self.align

    def _head(self) -> Any:
        self.image = widgets.ComboBox(name="image", choices=lambda _: _named(self.session.inputs))
        self.part = widgets.ComboBox(
            label="in the file",
            choices=self._parts,
            visible=False,
            tooltip="Show another of the file's images.",
        )
        self.axes = widgets.LineEdit(
            name="axes", tooltip="Z, Y and X are deconvolved; T, C and S are looped over."
        )
        self.all_channels = widgets.CheckBox(
            value=True,
            text="All channels",
            tooltip="Restore the selected layers, or those of the same file, together.",
        )
        self.doubt = plain_label("doubt")
        self.reopen = widgets.PushButton(
            text="Reopen with its channels, colours and scale",
            tooltip="Another reader opened this file, and left those out.",
        )
        line = row(self.axes, self.all_channels)
        line.label = "axes"
        return group([group([self.image, self.part, line]), self.doubt, self.reopen], labels=False)

    def _settings(self) -> Any:
        self.instrument = Instrument()
        self.pixel_size = self.instrument.fields["pixel_size"]
        self.method = widgets.ComboBox(
            name="method", choices=[self.only] if self.only else list(self.restorers)
        )
        self.about, self._slot = plain_label("about"), group([], labels=False)
        self.kind = widgets.ComboBox(
            name="kind",
            choices=[("automatic", ""), *((kind, kind) for kind in KINDS)],
            tooltip="What the image shows. That decides which blurs are possible.",
        )
        self.dark, self.flat = (
            widgets.ComboBox(
                name=name,
                choices=lambda _, name=name: [
                    (f"no {name} frame", None),
                    *_named(self.session.camera_frames),
                ],
                tooltip=f"The camera's {name} frame, or a stack of them.",
            )
            for name in ("dark", "flat")
        )
        self.camera = row(self.dark, self.flat)
        self.camera.label = "camera"
        self.together = widgets.CheckBox(
            text="Together",
            tooltip="Let the frames borrow light from each other, where they agree.",
        )
        self.combine = widgets.PushButton(
            text="Combine into one", tooltip="Align and sum the frames, and restore the sum."
        )
        self.frames = row(self.together, self.combine)
        self.frames.label = "frames"
        self.skew = widgets.LineEdit(
            tooltip="For a stage scan: the angle between the light sheet and the stage's travel. Its "
            "sign gives the direction. The Z of the pixel size must be the stage's step."
        )
        self.keep_skew = widgets.CheckBox(
            text="Keep it", tooltip="Leave the result leaning as the input does, and not upright."
        )
        self.scan = row(self.skew, self.keep_skew)
        self.scan.label = "skew"
        self.align = widgets.ComboBox(
            name="align_channels",
            label="align",
            choices=lambda _: [
                ("leave the channels where they are", None),
                ("by the image itself", True),
                *((f"by the beads in {name}", one) for name, one in _named(self.session.beads)),
            ],
            tooltip="Move every channel onto the first. To use beads, open their file too.",
        )
        self.clearing = widgets.FloatSlider(
            label="clear",
            min=0,
            max=1,
            step=0.05,
            tooltip="How much of a widefield plane's light from out of focus to take away. "
            "Do not measure amounts of dye on such a result.",
        )
        first = group([self.kind, self.camera, self.frames, self.scan, self.align, self.clearing])
        return [first, self.instrument, group([self.method]), self.about, self._slot]

    def _make_findings(self) -> Findings:
        self.findings = Findings()
        return self.findings

    def _tools(self) -> list[Any]:
        self.fit_on = widgets.ComboBox(
            name="fit_on",
            choices=lambda _: [("automatic", None), *self._layers("shapes")],
            tooltip="A Shapes layer around the region to learn the blur from.",
        )
        self.march = widgets.PushButton(
            text="March", tooltip="Step from blurred to restored with the slider."
        )
        self.compare = widgets.PushButton(
            text="Compare…", tooltip="Try several methods on what is in view."
        )
        self.candidates = widgets.Select(choices=list(self.restorers), visible=False)
        self.run_comparison = widgets.PushButton(text="Compare the chosen methods", visible=False)
        self.save_model = widgets.PushButton(text="Save model")
        self.copy_python = widgets.PushButton(text="Copy as Python")
        self.copy_command = widgets.PushButton(text="Copy as command")
        return [
            group([self.fit_on]),
            row(self.compare, self.march, self.save_model),
            self.candidates,
            self.run_comparison,
            row(self.copy_python, self.copy_command),
        ]

    def _foot(self) -> Any:
        self.restore = widgets.PushButton(text="Restore")
        self.save = widgets.PushButton(
            text="Save…",
            tooltip="Write all channels of the result to one file, with their metadata.",
        )
        self.fit_to = widgets.ComboBox(
            choices=lambda _: self.session.subject.ranges if self.session.subject else [],
            tooltip="Sharpened peaks may outgrow the input's range. Save the true values, as "
            "32-bit floats, or divide them all by one factor so that they fit.",
        )
        self.cancel = widgets.PushButton(text="Cancel", enabled=False)
        self.sharper = widgets.Slider(
            min=-4, max=4, readout=False, tooltip="The middle is what the data call for."
        )
        self.preview = widgets.CheckBox(
            text="Preview", tooltip="Restore what is in view, as settings change."
        )
        self.before = widgets.CheckBox(text="Show before")
        self.split = widgets.CheckBox(
            text="Curtain", tooltip="The input on the left, and the result on the right."
        )
        self.curtain = widgets.Slider(value=50, min=1, max=99, readout=False, visible=False)
        self.progress, self.status = widgets.ProgressBar(max=100), plain_label("status")
        self.working = row(self.progress, self.cancel)
        self.working.native.layout().setStretch(0, 1)
        self.working.visible = False
        strength = row(widgets.Label(value="gentler"), self.sharper, widgets.Label(value="sharper"))
        views = row(self.preview, self.before, self.split)
        return group(
            [
                strength,
                row(self.restore, self.save, self.fit_to),
                views,
                self.curtain,
                self.working,
                self.status,
            ],
            labels=False,
        )

    def _show_form(self) -> None:
        restorer = self.restorers[self.method.value]
        blind = [n for n, c in self.restorers.items() if "psf" not in parameters.parameters(c)]
        self.form = Form(restorer, self._layers, blind, _ELSEWHERE)
        self._slot.clear()
        self._slot.append(self.form)
        self.about.value = parameters.description(restorer).partition("\n")[0]
        self.about.visible = self.method.value != "auto"
        self.method.tooltip = parameters.description(restorer)
        self.march.enabled, self.sharper.enabled = (
            "t" in self.form.parameters,
            hasattr(restorer, "adjusted"),
        )
        keep_narrow(self.native)

    def _present(self) -> None:
        """Make every widget show the session as it is."""
        session, subject = self.session, self.session.subject
        uses, whole = (subject.uses, subject.whole) if subject else ({}, None)
        for box in (self.image, self.part, self.fit_to, *self.roles):
            with box.changed.blocked():
                box.reset_choices()
        for box in self.roles:
            put(box, uses.get(box.name) if uses.get(box.name) in box.choices else None)
        self.form.reset_choices()
        put(self.preview, session.previewing)
        put(self.before, session.before)
        put(self.sharper, round(2 * session.sharpness))
        put(self.split, session.curtain is not None)
        self.curtain.visible = session.curtain is not None
        self.save.enabled = self.save_model.enabled = whole is not None
        self.split.enabled = bool(subject and subject.result_lies_on_it)
        self.camera.visible = bool(session.camera_frames)
        self.frames.visible = bool(subject and subject.has_frames)
        self.scan.visible = bool(subject and subject.may_be_a_scan)
        self.align.visible = bool(subject and subject.channels > 1)
        self.clearing.visible = session.can_clear
        self.reopen.visible = bool(subject and subject.opened_by_another)
        self.part.visible = len(self.part.choices) > 1
        self.doubt.value = subject.doubt if subject else ""
        self.doubt.visible = bool(self.doubt.value)
        self.instrument.present(subject.instrument if subject else None)
        names = [layer.name for layer in subject.layers] if subject else []
        self.findings.present(subject.report if subject else None, names, whole is not None)
        self.all_channels.text = "All channels" + f" ({len(names)})" * (len(names) > 1)
        put(self.axes, subject.instrument.axes if subject else "")
        if subject:
            put(self.fit_to, subject.fit_to)
            put(self.skew, subject.skew)
            put(self.keep_skew, subject.keep_skew)
            put(self.clearing, subject.clear)
            read, self.keep_skew.enabled = subject.origin.image.skew, subject.has_skew
            self.skew.native.setPlaceholderText(
                f"{read:g}°, read from the file" if read else "none, or degrees"
            )
            put(self.together, subject.together)
            put(self.image, session.image)
            put(self.kind, subject.instrument.kind)
        if subject and self.part.choices:
            put(self.part, subject.origin.number)

    def _parts(self, _: Any) -> list[tuple[str, int]]:
        origin = self.session.subject.origin if self.session.subject else None
        names = origin.names if origin and origin.path else ()
        return [(name, number) for number, name in enumerate(names)]

    def _layers(self, *kinds: str) -> list[tuple[str, Any]]:
        return _named([layer for layer in self.viewer.layers if layers.kind(layer) in kinds])

    def _show_progress(self, fraction: float | None) -> None:
        self.working.visible = self.cancel.enabled = fraction is not None
        self.progress.value = round(100 * (fraction or 0))
        self.progress.native.setFormat(self.pace.words(fraction or 0))

    def _say(self, text: str) -> None:
        self.status.value, self.status.visible = for_the_dock(text), bool(text)


def _named(layers: list[Any]) -> list[tuple[str, Any]]:
    return [(layer.name, layer) for layer in layers]
