"""What is chosen and what was found, in one place. No Qt is here: the dock only shows this."""

from collections.abc import Callable, Mapping
from typing import Any

from unsmear.core import parameters, registry
from unsmear.core.errors import InputError, UnsmearError
from unsmear.frames.combination import Combined
from unsmear.gui import layers
from unsmear.gui.evidence import Evidence
from unsmear.gui.files import LayerData, layers_of
from unsmear.gui.instrument_values import InstrumentValues
from unsmear.gui.origins import ORIGIN, Origin
from unsmear.gui.plan import Outcome, Plan, Region
from unsmear.gui.results import Results
from unsmear.gui.subject import Subject
from unsmear.pipeline.axes import Layout


class Session:
    """Follows a viewer's layers, and calls `changed` when they have changed what it holds.

    napari cannot have layers removed while it reports on others, so what follows from such a
    change waits for `settle`. `breathe` is called between slow steps.
    """

    def __init__(
        self,
        viewer: Any,
        changed: Callable[[], None] = lambda: None,
        breathe: Callable[[], None] = lambda: None,
    ) -> None:
        self.viewer, self.results, self._changed = viewer, Results(viewer, breathe), changed
        self.method, self._sharpness, self.all_channels = "auto", 0.0, True
        self.previewing, self.before = False, False
        self.curtain: float | None = None
        # The last preview, if it was fitted on the view alone.
        self._of_the_view: tuple[Plan, Region, Outcome] | None = None
        self.image: Any = None
        self._subjects: list[Subject] = []  # the chosen one is last
        from_files = [one for one in self.inputs if one.visible and _path_of(one)]
        if self.inputs:
            self.choose(self._first_channel(from_files[-1]) if from_files else self.inputs[0])
        self._unsettled = False
        self.events = {
            viewer.layers.events.inserted: self._inserted,
            viewer.layers.events.removed: self._removed,
            viewer.layers.selection.events.changed: self._selected,
        }
        for event, callback in self.events.items():
            event.connect(callback)

    @property
    def inputs(self) -> list[Any]:
        """The layers that can be restored. What unsmear has made is never among them."""
        return [one for one in self.viewer.layers if layers.is_input(one)]

    @property
    def subject(self) -> Subject | None:
        return self._subjects[-1] if self._subjects else None

    @property
    def chosen(self) -> Subject:
        if self.subject is None:
            raise InputError("Open an image first.")
        return self.subject

    @property
    def sharpness(self) -> float:
        """Each image has its own. With none open, it is a batch's."""
        return self.subject.sharpness if self.subject else self._sharpness

    @sharpness.setter
    def sharpness(self, steps: float) -> None:
        if self.subject:
            self.subject.sharpness = steps
        else:
            self._sharpness = steps

    @property
    def whole(self) -> Evidence:
        if self.chosen.whole is None:
            raise UnsmearError("Restore the whole image first.")
        return self.chosen.whole

    @property
    def camera_frames(self) -> list[Any]:
        """The layers that could be the chosen image's dark or flat frame."""
        if self.subject is None:
            return []
        sensor, others = self.image.level_shapes[0][-2:], self._others()
        return [one for one in others if (one.level_shapes[0][-2:] == sensor).all()]

    @property
    def beads(self) -> list[Any]:
        """The first layer of each other image that has channels enough to align the chosen one's."""
        if self.subject is None:
            return []
        firsts = [one for one in self._others() if one is self._first_channel(one)]
        return [
            one
            for one in firsts
            if sum(len(layers.origin_of(each).channels) for each in self._channels_of(one))
            >= max(self.subject.channels, 2)
        ]

    @property
    def can_clear(self) -> bool:
        takes = parameters.parameters(registry.lookup(self.method))
        return "clear" in takes and self.subject is not None and self.subject.may_be_hazy

    def is_open(self, subject: Subject) -> bool:
        return subject in self._subjects

    def choose(self, layer: Any) -> None:
        """Make `layer` the input, with its channels. What was typed for it before comes back."""
        taken = layers.with_its_channels(self.viewer, layer) if self.all_channels else [layer]
        self.image, last = layer, self.subject
        subject = next((one for one in self._subjects if one.layers == taken), None)
        if subject is None:
            origins = [layers.origin_of(one) for one in taken]
            subject = Subject(taken, origins[0], InstrumentValues(origins))
        if subject is last:
            return
        if last and (layer in last.layers or layers.are_channels(layer, last.layers[0])):
            subject.take_choices(last)
            subject.summed = last.summed if subject.origin.image is last.origin.image else None
        self._subjects = [*(one for one in self._subjects if one is not subject), subject]
        self._look_plain()

    def use(self, role: str, layer: Any) -> None:
        """Let `layer` have a `role` among the image's `uses`; None for no layer."""
        self.chosen.uses[role] = layer
        for one in self._channels_of(layer) if layer in self._others() else ():
            one.visible = False  # or it would cover the image, or add its light

    def step_back_from(self, layer: Any) -> None:
        """A file that was opened only to serve as a PSF is not what the user wants restored."""
        if self.subject and layer in self.subject.layers:
            others = self._others()
            earlier = [one.layers[0] for one in self._subjects if one.layers[0] in others]
            if earlier:
                self.choose(earlier[-1])

    def plan(self, values: Mapping[str, Any]) -> Plan:
        """The settings as they stand, with the method's `values`, of which some may be layers."""
        subject, image = self.chosen, self.image
        sources = tuple(layers.Source.of(one) for one in subject.layers)
        layout = Layout.of(sources[0].data.shape, subject.axes or None)
        values, origins = dict(values), {}
        for name, value in values.items():
            if hasattr(value, "world_to_data"):
                origins[name] = _file_name(value)
                values[name] = layers.array_of(name, value, image, layout)
        uses = {role: one for role, one in subject.uses.items() if one not in (None, True)}
        if subject.channels == 1:
            uses.pop("align_channels", None)
        box = layers.box_of(uses.pop("fit_on"), image, layout) if "fit_on" in uses else None
        frames = {role: self._with_channels(one) for role, one in uses.items()}
        typed = subject.instrument.typed()
        typed |= {"clear": subject.clear} if subject.clear and self.can_clear else {}
        return Plan(
            *(sources, layout.axes, self.method, values, origins, box, typed, self.sharpness),
            stated=subject.stated(),
            frames=frames,
            summed=subject.summed,
        ).without_sources(subject.whole.excluded() if subject.whole else ())

    def fitted(self, plan: Plan) -> Outcome | None:
        """The last restoration, if `plan` would fit its model again."""
        whole = self.chosen.whole
        return whole.outcome if whole and plan.fits_as(whole.plan) else None

    def restored(self, subject: Subject, plan: Plan, outcome: Outcome) -> None:
        """Show a whole restoration. Its image is the chosen one again, whatever was opened since."""
        self._subjects = [*(one for one in self._subjects if one is not subject), subject]
        self.image = self.image if self.image in subject.layers else subject.layers[0]
        self.look()
        self._uncover()
        made = self.results.add(plan, outcome)
        subject.whole = Evidence(self.viewer, plan, outcome, made)
        subject.instrument.take_fitted(outcome.report.channels or [outcome.report])

    def combined(self, subject: Subject, summed: Combined) -> None:
        """Show the sum of the frames of `subject` in their place, and choose it."""
        self.look()
        for layer in subject.layers:
            for one in (layer, *self.results.of(layer)):
                one.visible = False
        title = subject.layers[0].name.partition(": ")[0] + " (combined)"
        origin = Origin(summed.image.without_pixels(), path=subject.origin.path)
        self._add(layers_of(summed.image, title, origin))
        self.chosen.summed, self.sharpness = summed, subject.sharpness
        self.chosen.instrument.take_typed(subject.instrument)

    def adjustable(self, plan: Plan, region: Region) -> Outcome | None:
        """The last preview, if it was fitted on `region` and only the sharpness has changed since."""
        if self._of_the_view is None or self.fitted(plan):
            return None
        last, seen, outcome = self._of_the_view
        moved = seen == region and plan.sharpness != last.sharpness
        return outcome if moved and plan.fits_as(last) else None

    def previewed(self, plan: Plan, region: Region, outcome: Outcome) -> None:
        self.before, self.chosen.previewed = False, outcome.report
        self.results.preview(plan.sources, region, outcome)
        self._of_the_view = None if self.fitted(plan) else (plan, region, outcome)

    def look(self, previewing: bool = False, curtain: float | None = None) -> None:
        """Show the result plainly, or make ready for a preview, or draw the curtain: one at a time."""
        if curtain is None or self.curtain is None:
            self._look_plain()
            self.settle()
        self.previewing = previewing
        if previewing or curtain is not None:
            self._uncover()
        if curtain is not None and self.chosen.whole and not self.chosen.result_lies_on_it:
            raise UnsmearError("An upright result does not lie on its input. Tick “Keep it”.")
        if curtain is not None:
            self.results.draw_curtain(self.whole.plan.layers, curtain)
            self.curtain = curtain

    def show_before(self, before: bool) -> None:
        if self.curtain is not None:
            self.look()
        self.before = before
        self._uncover()
        self.results.arrange(self.chosen.layers, before)

    def settle(self) -> None:
        """Take away the layers of a preview, a comparison or a curtain that has ended."""
        if self._unsettled:
            self._unsettled = False
            self.results.clear()
            self.results.arrange(self.subject.layers if self.subject else [])

    def of_file(self, path: str | None) -> list[Any]:
        return [one for one in self.inputs if _path_of(one) == path]

    def show_part(self, path: str, number: int, read: list[LayerData]) -> None:
        """Show one image of a file in place of its others. `read` has its layers, unless they are open."""
        self._add(read)
        numbers = [(layers.origin_of(one).number, one) for one in self.of_file(path)]
        self.choose(next(one for its, one in numbers if its == number))
        self.settle()
        for its, layer in numbers:
            for one in (layer, *self.results.of(layer)) if its != number else ():
                one.visible = False

    def reopen(self, path: str, read: list[LayerData]) -> None:
        """Put the layers that our reader has `read` in the place of another reader's."""
        old, last = [one for one in self.of_file(path) if ORIGIN not in one.metadata], self.chosen
        for layer in old:
            self.viewer.layers.remove(layer)
        self._add(read)
        if last.layers[0] in old:
            self.chosen.take_choices(last)

    def _uncover(self) -> None:
        if self.subject and self.subject.whole:
            self.subject.whole.hide()

    def _add(self, read: list[LayerData]) -> None:
        for data, style, _ in read:
            self.viewer.add_image(data, **style)
        self.viewer.reset_view()

    def _others(self) -> list[Any]:
        own = self.chosen.layers
        return [one for one in self.inputs if not (one in own or layers.are_channels(own[0], one))]

    def _first_channel(self, layer: Any) -> Any:
        return self._channels_of(layer)[0]

    def _channels_of(self, layer: Any) -> list[Any]:
        return [one for one in self.inputs if one is layer or layers.are_channels(layer, one)]

    def _with_channels(self, layer: Any) -> tuple[layers.Source, ...]:
        return tuple(map(layers.Source.of, self._channels_of(layer)))

    def _look_plain(self) -> None:
        self._of_the_view = None
        self.previewing, self.before, self.curtain, self._unsettled = False, False, None, True
        for subject in self._subjects:
            subject.previewed = None

    def _inserted(self, event: Any) -> None:
        layer = event.value
        if layers.is_input(layer) and (layer.visible or self.subject is None):
            self.choose(self._first_channel(layer))
        self._changed()

    def _removed(self, event: Any) -> None:
        gone, last = event.value, self.subject
        self._subjects = [one for one in self._subjects if gone not in one.layers]
        for subject in self._subjects:
            subject.uses = {role: one for role, one in subject.uses.items() if one is not gone}
            if subject.whole and not any(one in self.viewer.layers for one in subject.whole.layers):
                subject.whole = None
        if last and gone in last.layers:
            left = [one for one in last.layers if one is not gone]
            earlier = [one.layers[0] for one in reversed(self._subjects)]
            self.image = None
            for layer in [*left, *earlier, *self.inputs][:1]:
                self.choose(layer)
            if left:
                self.chosen.instrument.take_typed(last.instrument)
        if self.results.forget(gone) or self.subject is not last:
            self._look_plain()
        self._changed()

    def _selected(self, *_: Any) -> None:
        """Several inputs that are selected are channels. Any other selection changes nothing."""
        selected = [one for one in self.inputs if one in self.viewer.layers.selection]
        if len(selected) > 1 and self.all_channels:
            self.choose(self.image if self.image in selected else selected[0])
            self._changed()


def _path_of(layer: Any) -> str | None:
    return getattr(layer.metadata.get(ORIGIN), "path", None) or layer.source.path


def _file_name(layer: Any) -> str:
    return _path_of(layer) or f"{layer.name}.tif"
