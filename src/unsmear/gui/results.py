"""Put results into the viewer."""

from typing import Any

import numpy as np

from unsmear.gui.layers import Source, camera

COMPARISON_GAP = 1.03


class Results:
    """The layers that one dock has added."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self.latest: Any = None
        self._passing: list[Any] = []

    def add(self, source: Source, method: str, result: Any) -> None:
        self.clear_passing()
        self.latest = self.viewer.add_image(
            source.like_source(result.image),
            name=f"{source.name} ({method})",
            multiscale=bool(source.levels),
            metadata=source.metadata | {"unsmear_report": result.report},
            **source.style,
        )

    def preview(self, source: Source, region: tuple[slice, ...], image: np.ndarray) -> None:
        name, style = f"{source.name} (preview)", source.style_at(region)
        if [layer.name for layer in self._present()] == [name]:
            self.latest = self._passing[0]
            self.latest.data, self.latest.translate = image, style["translate"]
        else:
            self.clear_passing()
            self._add_passing(image, name, style)

    def compare(
        self, source: Source, region: tuple[slice, ...], images: dict[str, np.ndarray]
    ) -> None:
        """Lay `images` in a row, starting beside the source's own pixels, and bring the row into view."""
        self.clear_passing()
        style = source.style_at(region)
        size = (
            np.array([span.stop - span.start for span in region])[: len(style["scale"])]
            * style["scale"]
        )
        step = np.zeros(size.size)
        step[-1] = COMPARISON_GAP * size[-1]
        for place, (name, image) in enumerate(images.items(), 1):
            moved = style | {"translate": style["translate"] + place * step}
            self._add_passing(image, f"{source.name} ({name}, compared)", moved)
        view = camera(self.viewer)
        view.center = tuple((style["translate"] + size / 2 + step * len(images) / 2)[-2:])
        view.zoom /= len(images) + 1

    def march(self, source: Source, region: tuple[slice, ...], marched: Any) -> None:
        """A stack with Carasso's time as a new first axis, from blurred to fully restored."""
        self.clear_passing()
        style = source.style_at(region)
        style = {name: style[name] for name in ("colormap", "contrast_limits", "gamma", "rgb")} | {
            "scale": (1, *style["scale"]),
            "translate": (0, *style["translate"]),
        }
        self._add_passing(marched.images, f"{source.name} (marching)", style)
        self.viewer.dims.set_current_step(self.viewer.dims.ndim - self.latest.ndim, 0)

    def show_before(self, before: bool) -> None:
        for layer in (*self._present(), self.latest):
            if layer is not None:
                layer.visible = not before

    def clear_passing(self) -> None:
        """Remove the preview, comparison or march."""
        present, self._passing = self._present(), []
        for layer in present:
            self.viewer.layers.remove(layer)

    def _present(self) -> list[Any]:
        return [layer for layer in self._passing if layer in self.viewer.layers]

    def _add_passing(self, image: np.ndarray, name: str, style: dict[str, Any]) -> None:
        self.latest = self.viewer.add_image(image, name=name, multiscale=False, **style)
        self._passing.append(self.latest)
