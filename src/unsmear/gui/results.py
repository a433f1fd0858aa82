"""Put results into the viewer, in the place of their sources."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QCoreApplication, QEventLoop

from unsmear.gui.layers import REPORT, Source, camera, full_resolution
from unsmear.gui.origins import ORIGIN
from unsmear.gui.plan import Outcome

COMPARISON_GAP = 1.03
# A result whose bright parts grew by less than this keeps its source's contrast.
SAME_CONTRAST = 1.25
# For the lowest of some additive layers that have none beneath them: light added to white is white.
_FIRST = {"blending": "translucent_no_depth"}


class Results:
    """The layers that one dock has added. `pairs` are the latest (source, result) layers."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.pairs: list[tuple[Any, Any]] = []
        self._passing: list[Any] = []
        self._curtain: list[Any] = []
        self._hidden: list[Any] = []

    @property
    def latest(self) -> Any:
        return self._passing[-1] if self._passing else self.pairs[-1][1]

    def add(self, sources: Sequence[Source], method: str, outcome: Outcome) -> None:
        self.clear_passing()
        self.draw_curtain(None)
        reports = outcome.report.channels if len(sources) > 1 else (outcome.report,)
        for source, result in self.pairs:  # an earlier result would add its light to the new one
            result.visible = result.visible and all(source is not one.layer for one in sources)
        self.pairs = []
        for source, image, ranges, report in zip(
            sources, outcome.images, outcome.ranges, reports, strict=True
        ):
            result = self.viewer.add_image(
                source.like_source(image),
                name=f"{source.name} ({method})",
                multiscale=bool(source.levels),
                metadata=source.metadata
                | {ORIGIN: replace(source.origin, path=None), REPORT: report},
                **source.style | _contrast(source, *ranges),
            )
            self.pairs.append((source.layer, result))
            # A layer takes napari a tenth of a second, so the window gets a turn after each.
            QCoreApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
        self.show_before(False)

    def preview(
        self, sources: Sequence[Source], region: tuple[slice, ...], outcome: Outcome
    ) -> None:
        names, starts = (
            [f"{source.name} (preview)" for source in sources],
            [span.start for span in region],
        )
        if [layer.name for layer in self._present(self._passing)] != names:
            self.clear_passing()
            self._hide([layer for source in sources for layer in self._standing_for(source.layer)])
        for number, source in enumerate(sources):
            style = source.style_at(starts) | _contrast(source, *outcome.ranges[number])
            if number < len(self._passing):
                layer = self._passing[number]
                layer.data, layer.translate = outcome.images[number], style["translate"]
            else:
                self._add_passing(outcome.images[number], names[number], style)

    def compare(
        self, sources: Sequence[Source], region: tuple[slice, ...], outcomes: dict[str, Outcome]
    ) -> None:
        """Lay the `outcomes` in a row, starting beside the sources' own pixels, and bring the row into view."""
        self.clear_passing()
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
        view = camera(self.viewer)
        view.center = tuple((styles[0]["translate"] + size / 2 + step * len(outcomes) / 2)[-2:])
        view.zoom /= len(outcomes) + 1

    def march(self, source: Source, region: tuple[slice, ...], marched: Any) -> None:
        """A stack with Carasso's time as a new first axis, from blurred to fully restored."""
        self.clear_passing()
        style = source.style_at([span.start for span in region])
        style = {name: style[name] for name in ("colormap", "contrast_limits", "gamma", "rgb")} | {
            "scale": (1, *style["scale"]),
            "translate": (0, *style["translate"]),
        }
        self._add_passing(marched.images, f"{source.name} (marching)", style)
        self.viewer.dims.set_current_step(self.viewer.dims.ndim - self.latest.ndim, 0)

    def show_before(self, before: bool) -> None:
        passing = self._present(self._passing)
        for layer in passing:
            layer.visible = not before
        sources = [source for source, _ in self.pairs]
        for layer in self._hidden:
            layer.visible = before and (layer in sources or REPORT not in layer.metadata)
        for source, result in self.pairs if not self._hidden else ():
            source.visible, result.visible = before, not before
        for source in sources if self._hidden else ():
            source.visible = before

    def draw_curtain(self, share: float | None) -> None:
        """Show the sources up to this `share` of the width, and the results from there on; or neither."""
        if share is None or not self.pairs:
            self._remove(self._curtain)
            return
        for number, (layer, left) in enumerate(
            (one, one is pair[0]) for pair in self.pairs for one in pair
        ):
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
                name = f"{self.pairs[number // 2][0].name} ({'before' if left else 'after'})"
                self._curtain.append(
                    self.viewer.add_image(data, name=name, multiscale=bool(source.levels), **style)
                )
            layer.visible = False

    def clear_passing(self) -> None:
        """Remove the preview, comparison or march."""
        self._remove(self._passing)
        while self._hidden:
            self._hidden.pop().visible = True

    def _standing_for(self, layer: Any) -> list[Any]:
        return [layer, *(result for source, result in self.pairs if source is layer)]

    def _hide(self, layers: list[Any]) -> None:
        """Layers whose light would add to a preview's."""
        self._hidden = [layer for layer in layers if layer.visible and layer.blending == "additive"]
        for layer in self._hidden:
            layer.visible = False

    def _remove(self, layers: list[Any]) -> None:
        present, layers[:] = self._present(layers), []
        for layer in present:
            self.viewer.layers.remove(layer)

    def _present(self, layers: list[Any]) -> list[Any]:
        return [layer for layer in layers if layer in self.viewer.layers]

    def _add_passing(self, image: np.ndarray, name: str, style: dict[str, Any]) -> None:
        self._passing.append(self.viewer.add_image(image, name=name, multiscale=False, **style))


def _contrast(
    source: Source, before: tuple[float, float], after: tuple[float, float]
) -> dict[str, Any]:
    """The source's limits, stretched as the image's own range was."""
    growth = (after[1] - after[0]) / (before[1] - before[0] or 1)
    if 1 / SAME_CONTRAST < growth < SAME_CONTRAST or growth <= 0:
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
