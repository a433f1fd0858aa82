"""Put results into the viewer, in the place of their sources."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from unsmear.gui.layers import MADE, REPORT, Source, camera, full_resolution
from unsmear.gui.origins import ORIGIN
from unsmear.gui.plan import Outcome, Plan

COMPARISON_GAP = 1.03
# A result whose bright parts grew by less than this keeps its source's contrast.
SAME_CONTRAST = 1.25
# For the lowest of some additive layers that have none beneath them: light added to white is white.
_FIRST = {"blending": "translucent_no_depth"}


class Results:
    """The layers that one dock has added. `arrange` alone decides which of them are seen."""

    def __init__(self, viewer: Any, breathe: Callable[[], None]) -> None:
        self.viewer, self._breathe = viewer, breathe
        self._pairs: list[tuple[Any, Any]] = []
        # The layers of a preview, a comparison or a march, and whether they lie beside the sources.
        self.passing: list[Any] = []
        self._beside = False
        self._curtain: list[Any] = []
        self._staged: Sequence[Any] = ()

    def of(self, source: Any) -> list[Any]:
        """A layer's results, the latest last."""
        return [result for one, result in self._pairs if one is source]

    def forget(self, layer: Any) -> bool:
        """Take note that `layer` is gone. True if the user has deleted one of ours."""
        ours = [*self.passing, *self._curtain, *(result for _, result in self._pairs)]
        self._pairs = [pair for pair in self._pairs if layer not in pair]
        return layer in ours

    def add(self, plan: Plan, outcome: Outcome) -> list[Any]:
        sources, method = plan.placed(outcome), plan.method
        reports = outcome.report.channels if len(sources) > 1 else (outcome.report,)
        for source, image, ranges, report in zip(
            sources, outcome.images, outcome.ranges, reports, strict=True
        ):
            result = self.viewer.add_image(
                source.like_source(image),
                name=f"{source.name} ({method})",
                multiscale=bool(source.levels),
                metadata=source.metadata
                | {ORIGIN: replace(source.origin, path=None), REPORT: report, MADE: True},
                **source.style | _contrast(source, *ranges),
            )
            self._pairs.append((source.layer, result))
            self._breathe()  # a layer takes napari a tenth of a second
        self.arrange([source.layer for source in sources])
        return [self.of(source.layer)[-1] for source in sources]

    def preview(
        self, sources: Sequence[Source], region: tuple[slice, ...], outcome: Outcome
    ) -> None:
        starts = [span.start for span in region]
        for number, source in enumerate(sources):
            style = source.style_at(starts) | _contrast(source, *outcome.ranges[number])
            if number < len(self.passing):
                layer = self.passing[number]
                layer.data, layer.translate = outcome.images[number], style["translate"]
            else:
                self._add_passing(outcome.images[number], f"{source.name} (preview)", style)
        self.arrange([source.layer for source in sources])

    def compare(
        self, sources: Sequence[Source], region: tuple[slice, ...], outcomes: dict[str, Outcome]
    ) -> None:
        """Lay the `outcomes` in a row, starting beside the sources' own pixels, and bring the row into view."""
        self.clear()
        styles = [source.style_at([span.start for span in region]) for source in sources]
        size = (
            np.array([span.stop - span.start for span in region])[: len(styles[0]["scale"])]
            * styles[0]["scale"]
        )
        step = np.zeros(size.size)
        step[-1] = COMPARISON_GAP * size[-1]
        for place, (name, outcome) in enumerate(outcomes.items(), 1):
            for source, style, image in zip(sources, styles, outcome.images, strict=True):
                moved = style | {"translate": style["translate"] + place * step}
                moved |= _FIRST if source is sources[0] and style["blending"] == "additive" else {}
                self._add_passing(image, f"{source.name} ({name}, compared)", moved)
        self._beside = True
        self.arrange([source.layer for source in sources])
        view = camera(self.viewer)
        view.center = tuple((styles[0]["translate"] + size / 2 + step * len(outcomes) / 2)[-2:])
        view.zoom /= len(outcomes) + 1

    def march(self, source: Source, region: tuple[slice, ...], marched: Any) -> None:
        """A stack with Carasso's time as a new first axis, from blurred to fully restored."""
        self.clear()
        style = source.style_at([span.start for span in region])
        style = {name: style[name] for name in ("colormap", "contrast_limits", "gamma", "rgb")} | {
            "scale": (1, *style["scale"]),
            "translate": (0, *style["translate"]),
        }
        self._add_passing(marched.images, f"{source.name} (marching)", style)
        self.arrange([source.layer])
        self.viewer.dims.set_current_step(self.viewer.dims.ndim - self.passing[0].ndim, 0)

    def arrange(self, sources: Sequence[Any], before: bool = False) -> None:
        """Show one layer for each of the `sources`, since the light of two would add up."""
        for layer in self.passing:
            layer.visible = not before
        over = bool(self.passing) and not (before or self._beside)
        for source in sources:
            every = [source, *self.of(source)]
            covered = self._curtain or (over and source.blending == "additive")
            # A preview lies on the source, and an upright result does not.
            apart = over and tuple(every[-1].level_shapes[0]) != tuple(source.level_shapes[0])
            seen = None if covered else source if before or self._beside or apart else every[-1]
            for layer in every:
                if layer.visible != (layer is seen):
                    layer.visible = layer is seen
        self._staged = sources if before or self.passing or self._curtain else ()

    def draw_curtain(self, sources: Sequence[Any], share: float) -> None:
        """Show the `sources` up to this `share` of the width, and their results from there on."""
        halves = [
            (source.name, layer, left)
            for source in sources
            for layer, left in ((source, True), ([source, *self.of(source)][-1], False))
        ]
        for number, (name, layer, left) in enumerate(halves):
            source = Source.of(layer)
            levels = [
                _side(level, share, left, layer.rgb)
                for level in source.levels or [full_resolution(layer)]
            ]
            start = 0 if left else round(share * full_resolution(layer).shape[layer.ndim - 1])
            style, data = (
                source.style_at([*[0] * (layer.ndim - 1), start]),
                levels if source.levels else levels[0],
            )
            if number < len(self._curtain):
                self._curtain[number].data, self._curtain[number].translate = (
                    data,
                    style["translate"],
                )
            else:
                style |= _FIRST if number < 2 and style["blending"] == "additive" else {}
                style |= {"multiscale": bool(source.levels), "metadata": {MADE: True}}
                title = f"{name} ({'before' if left else 'after'})"
                self._curtain.append(self.viewer.add_image(data, name=title, **style))
        self.arrange(sources)

    def clear(self) -> None:
        """Remove the preview, comparison, march or curtain, and show what it stood in for."""
        added, self.passing, self._curtain = [*self.passing, *self._curtain], [], []
        self._beside = False
        for layer in added:
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)
        self.arrange([source for source in self._staged if source in self.viewer.layers])

    def _add_passing(self, image: np.ndarray, name: str, style: dict[str, Any]) -> None:
        style = style | {"multiscale": False, "metadata": {MADE: True}}
        self.passing.append(self.viewer.add_image(image, name=name, **style))


def _contrast(
    source: Source, before: tuple[float, float], after: tuple[float, float]
) -> dict[str, Any]:
    """The source's limits, stretched as the image's own range was. The sky keeps its own."""
    growth = (after[1] - after[0]) / (before[1] - before[0] or 1)
    if 1 / SAME_CONTRAST < growth < SAME_CONTRAST or growth <= 0 or source.style["gamma"] < 1:
        return {}
    return {
        "contrast_limits": [
            after[0] + growth * (limit - before[0]) for limit in source.style["contrast_limits"]
        ]
    }


def _side(data: Any, share: float, left: bool, rgb: bool) -> Any:
    width = data.shape[-1 - rgb]
    edge = min(max(round(share * width), 1), width - 1)
    return data[(..., slice(0, edge) if left else slice(edge, None), *[slice(None)] * rgb)]
