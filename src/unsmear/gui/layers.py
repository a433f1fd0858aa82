"""Between napari's layers and unsmear's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from unsmear.core.errors import InputError
from unsmear.gui.origins import ORIGIN, Origin, described
from unsmear.pipeline.axes import Layout
from unsmear.pipeline.geometry.placing import Geometry

# A preview covers at most this much of the view, by number of axes, and this much beyond it.
PREVIEW_LENGTH, PREVIEW_PLANES = {1: 2**16, 2: 1024, 3: 256}, 24
PREVIEW_MARGIN = 16
# Keys in a layer's metadata: a result's report, and the mark of all that the dock has made.
REPORT, MADE = "unsmear_report", "unsmear_made"
_STYLE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "colormap",
          "contrast_limits", "gamma", "blending", "opacity", "rgb")  # fmt: skip


def kind(layer: Any) -> str:
    return str(layer.as_layer_data_tuple()[2])


def is_input(layer: Any) -> bool:
    return MADE not in layer.metadata and kind(layer) == "image"


def full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def origin_of(layer: Any) -> Origin:
    return described(
        tuple(full_resolution(layer).shape), layer.as_layer_data_tuple()[1], layer.source.path
    )


def with_its_channels(viewer: Any, layer: Any) -> list[Any]:
    """The layers to restore with `layer`: those selected with it, or else those of its file's image."""
    shape = full_resolution(layer).shape
    alike = [one for one in viewer.layers if is_input(one) and full_resolution(one).shape == shape]
    selected = [one for one in alike if one in viewer.layers.selection]
    if len(selected) > 1 and layer in selected:
        return selected
    return [one for one in alike if one is layer or are_channels(layer, one)]


def are_channels(first: Any, second: Any) -> bool:
    """Whether two layers are channels of one image in a file, whichever reader opened it."""
    if MADE in first.metadata or MADE in second.metadata:
        return False
    if ORIGIN in first.metadata and ORIGIN in second.metadata:
        return bool(first.metadata[ORIGIN].is_with(second.metadata[ORIGIN]))
    path = first.source.path
    return (
        bool(path)
        and second.source.path == path
        and "additive" in (first.blending, second.blending)
    )


@dataclass(frozen=True, eq=False)
class Source:
    """All that a worker needs of a layer, taken on the GUI thread. The layer may then be deleted."""

    name: str
    origin: Origin
    data: Any
    levels: tuple[Any, ...]
    style: dict[str, Any]
    metadata: dict[str, Any]
    layer: Any

    @classmethod
    def of(cls, layer: Any) -> "Source":
        data = full_resolution(layer)
        if layer.multiscale or not isinstance(data, np.ndarray):
            import dask.array as da

            data = data if hasattr(data, "dask") else da.from_array(data, name=False)
        state = layer.as_layer_data_tuple()[1]
        style = {name: state[name] for name in _STYLE if name in state}
        levels = tuple(layer.data) if layer.multiscale else ()
        return cls(layer.name, origin_of(layer), data, levels, style, dict(layer.metadata), layer)

    def placed(self, geometry: Geometry, axes: str) -> "Source":
        """How a result is described and shown. A stage scan's is upright: wider, with closer planes."""
        if geometry.output.shape == geometry.layout.shape:
            return self
        image, grown = self.origin.image, dict(zip("ZYX", geometry.upright_shape, strict=True))
        letters = dict(zip(self.origin.axes, axes, strict=True))
        shape = [
            grown.get(letters.get(axis, ""), n)
            for axis, n in zip(image.axes, image.shape, strict=True)
        ]
        image = replace(
            image,
            data=np.broadcast_to(np.float32(0), shape),
            pixel_size=geometry.upright_sizes(image.pixel_size),
            skew=0.0,
        )
        scale = geometry.upright_sizes(dict(zip(axes, self.style["scale"], strict=False)))
        return replace(
            self,
            origin=replace(self.origin, image=image.without_pixels()),
            levels=(),
            style=self.style | {"scale": tuple(scale.values())},
        )

    def like_source(self, restored: Any) -> Any:
        """`restored`, as a pyramid if the source is one.

        Coarse levels are the source's own, since a blur of a few pixels does not show in them.
        """
        if not self.levels:
            return restored
        pyramid = [restored]
        for level in self.levels[1:]:
            steps = [round(n / m) for n, m in zip(restored.shape, level.shape, strict=True)]
            strided = restored[
                tuple(slice(0, m * s, s) for m, s in zip(level.shape, steps, strict=True))
            ]
            fine = max(steps) < 4 and level is not self.levels[-1] and strided.shape == level.shape
            pyramid.append(strided if fine else _as_float(level))
        return pyramid

    def style_at(self, starts: Sequence[int]) -> dict[str, Any]:
        """The style for a layer that lies where the pixels from `starts` on do."""
        scale = np.array(self.style["scale"])
        turned = np.array(self.style["rotate"]) @ (scale * starts[: scale.size])
        return self.style | {"translate": np.array(self.style["translate"]) + turned}


def _as_float(level: Any) -> Any:
    import dask.array as da

    return da.asarray(level).astype(np.float32)


def camera(viewer: Any) -> Any:
    """It belongs to the scene from napari 0.9, and to the viewer before."""
    return getattr(viewer, "scene", viewer).camera


def visible_region(viewer: Any, layer: Any, layout: Layout) -> tuple[slice, ...]:
    """The part of the layer's full-resolution data that is in view, with a margin."""
    point = np.array(layer.world_to_data(viewer.dims.point))
    corners = np.array(layer.corner_pixels)
    if layer.multiscale:
        corners = corners * layer.downsample_factors[layer.data_level]
    shown = {axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed}
    region = []
    for axis, length in enumerate(layout.shape):
        if axis >= layer.ndim:
            region.append(slice(0, length))
            continue
        here = int(np.clip(round(point[axis]), 0, length - 1))
        low, high = (0, length) if axis in layout.spatial else (here, here + 1)
        if axis in shown and axis in layout.spatial and corners[1, axis] > corners[0, axis]:
            low = max(int(corners[0, axis]) - PREVIEW_MARGIN, 0)
            high = min(int(corners[1, axis]) + 1 + PREVIEW_MARGIN, length)
        most = min(PREVIEW_LENGTH[len(layout.spatial)], high - low)
        most = min(most, PREVIEW_PLANES) if axis not in shown else most
        middle = (low + high) // 2 if axis in shown else here
        start = int(np.clip(middle - most // 2, low, high - most))
        region.append(slice(start, start + most))
    return tuple(region)


def array_of(name: str, layer: Any, image: Any, layout: Layout) -> np.ndarray:
    """The value that `layer` gives to the parameter `name`, for restoring the layer `image`."""
    if kind(layer) == "shapes":
        return _rasterised(layer, image, layout)
    data = np.asarray(full_resolution(layer))
    if getattr(layer, "rgb", False):
        data = data[..., :3].mean(axis=-1)
    if name in ("psf", "reference"):
        return data
    # Labels that cover a whole series mark the object in any frame.
    looped = tuple(axis for axis in range(image.ndim) if axis not in layout.spatial)
    return (data != 0).any(axis=looped) if data.ndim == image.ndim else data != 0


def box_of(shapes: Any, image: Any, layout: Layout) -> tuple[slice, ...]:
    """The bounding box of a Shapes layer, along the image's spatial axes."""
    points = np.concatenate(_outlines(shapes, image))
    box = [slice(0, n) for n in layout.plane_shape]
    for axis in (-2, -1):
        low, high = np.clip([points[:, axis].min(), points[:, axis].max() + 1], 0, box[axis].stop)
        box[axis] = slice(int(low), int(high))
    return tuple(box)


def _outlines(shapes: Any, image: Any) -> list[np.ndarray]:
    """Each shape's corners in the image's last two axes, whatever the two layers' transforms."""
    if not shapes.data:
        raise InputError(f"The layer {shapes.name} has no shapes; draw one first.")
    lead = (0.0,) * max(image.ndim - shapes.ndim, 0)
    return [
        np.array(
            [image.world_to_data((*lead, *shapes.data_to_world(point)))[-2:] for point in outline]
        )
        for outline in shapes.data
    ]


def _rasterised(shapes: Any, image: Any, layout: Layout) -> np.ndarray:
    from napari.layers import Shapes

    moved = Shapes(_outlines(shapes, image), shape_type=list(shapes.shape_type))
    return np.broadcast_to(moved.to_labels(layout.plane_shape[-2:]) > 0, layout.plane_shape)
