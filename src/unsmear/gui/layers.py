"""Between napari's layers and unsmear's arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from unsmear.core.errors import InputError, ParameterError
from unsmear.io.image import guess_axes
from unsmear.pipeline.axes import Layout

# A preview covers at most this much of the view, by number of axes, and this much beyond it.
PREVIEW_LENGTH = {1: 2**16, 2: 1024, 3: 192}
PREVIEW_MARGIN = 16
LAZY_TILE = {1: 2**20, 2: 1024, 3: 256}
_STYLE = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "colormap",
          "contrast_limits", "gamma", "blending", "rgb")  # fmt: skip


def kind(layer: Any) -> str:
    return str(layer.as_layer_data_tuple()[2])


def full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def axes_of(layer: Any) -> str:
    """From the layer's axis labels if they are OME letters, else the usual guess."""
    labels = "".join(str(label)[:1].upper() for label in layer.axis_labels)
    if not (set(labels) <= set("TCZYX") and len(set(labels)) == layer.ndim):
        labels = guess_axes((0,) * layer.ndim, "YX".rjust(layer.ndim, "Q"))[0]
    return labels + "S" * layer.rgb


def pixel_size_of(layer: Any) -> str:
    """The scale along the spatial axes, as text for the user to correct."""
    pairs = zip(axes_of(layer), layer.scale, strict=False)
    return ", ".join(f"{abs(size):g}" for axis, size in pairs if axis in "ZYX")


@dataclass(frozen=True)
class Source:
    """All that a worker needs of a layer, taken on the GUI thread. The layer may then be deleted."""

    name: str
    path: str | None
    data: Any
    levels: tuple[Any, ...]
    layout: Layout
    pixel_size: tuple[float, ...] | None
    style: dict[str, Any]
    metadata: dict[str, Any]

    @classmethod
    def of(cls, layer: Any, axes: str, pixel_size: str) -> "Source":
        if layer is None:
            raise InputError("Open an image first.")
        data = full_resolution(layer)
        if not isinstance(data, np.ndarray) and not hasattr(data, "dask"):
            import dask.array as da

            data = da.from_array(data, name=False)
        try:
            sizes = tuple(float(size) for size in pixel_size.replace(",", " ").split())
        except ValueError:
            raise ParameterError(
                "The pixel size must be numbers, such as 0.2, 0.065, 0.065."
            ) from None
        state = layer.as_layer_data_tuple()[1]
        return cls(
            layer.name,
            layer.source.path,
            data,
            tuple(layer.data) if layer.multiscale else (),
            Layout.of(data.shape, axes.strip() or None),
            # A scale of 1 is what napari gives a layer of unknown pixel size.
            sizes if set(sizes) - {1.0} else None,
            {name: state[name] for name in _STYLE if name in state},
            dict(layer.metadata),
        )

    @property
    def lazy_tile(self) -> int | None:
        lazy = self.levels or hasattr(self.data, "dask")
        return LAZY_TILE[len(self.layout.spatial)] if lazy else None

    def as_input(self) -> Any:
        """The data; lazy if the layer is multiscale, even when its levels are in memory."""
        if self.levels and isinstance(self.data, np.ndarray):
            import dask.array as da

            return da.from_array(self.data, name=False)
        return self.data

    def like_source(self, restored: Any) -> Any:
        """`restored`, as a pyramid if the source is one.

        Coarse levels are the source's own: a blur of a few pixels does not show in them, and they
        could not be made without restoring everything.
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

    def style_at(self, region: tuple[slice, ...]) -> dict[str, Any]:
        """The style for a layer that holds only `region`, and lies where that does."""
        scale = np.array(self.style["scale"])
        starts = np.array([span.start for span in region[: scale.size]])
        turned = np.array(self.style["rotate"]) @ (scale * starts)
        return self.style | {"translate": np.array(self.style["translate"]) + turned}

    def in_space(self, region: tuple[slice, ...]) -> tuple[slice, ...]:
        return tuple(region[axis] for axis in self.layout.spatial)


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
