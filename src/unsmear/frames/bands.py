"""A frame's bands, which are summed each on its own: channels, colours, or the sites of a mosaic."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.numerics.holes import fill_holes
from unsmear.pipeline.measuring import Measured, measured
from unsmear.pipeline.sampling import Patch


@dataclass(frozen=True)
class Band:
    """Every `step`-th row and column of one `layer`, from its `corner`."""

    layer: int
    corner: tuple[int, int] = (0, 0)
    step: int = 1

    def of(self, pixels: np.ndarray) -> np.ndarray:
        """A view of this band in a frame's `pixels`."""
        down, across = (slice(start, None, self.step) for start in self.corner)
        return pixels[self.layer][..., down, across]

    @property
    def matrix(self) -> np.ndarray:
        """Takes (row, column, 1) in the band to the same in the frame."""
        return zoom(self.step, self.corner)


def zoom(step: float, corner: tuple[float, float]) -> np.ndarray:
    return np.array([[step, 0, corner[0]], [0, step, corner[1]], [0, 0, 1]], float)


def bands_of(layers: int, mosaic: bool) -> list[Band]:
    if mosaic:
        return [Band(n, (y, x), 2) for n in range(layers) for y in (0, 1) for x in (0, 1)]
    return [Band(n) for n in range(layers)]


def filled(values: np.ndarray) -> np.ndarray:
    """With a smooth stand-in for each NaN."""
    return fill_holes(values, np.isnan(values))


def surveyed(plane: np.ndarray) -> Measured:
    """The noise and the looks of one band."""
    return measured(Patch(plane, (), tuple(slice(0, n) for n in plane.shape)), [], Context())


def brightness(pixels: np.ndarray, mosaic: bool) -> np.ndarray:
    """One finite plane or stack that shows all of a frame's bands."""
    if not mosaic:
        return filled(pixels[0]) if len(pixels) == 1 else np.mean([*map(filled, pixels)], axis=0)
    grey = np.empty_like(pixels[:1])
    for band in bands_of(1, True):
        band.of(grey)[...] = filled(band.of(pixels))
    for axis in (-2, -1):  # these weights take the same share of each site, wherever they lie
        grey = ndimage.correlate1d(grey, [0.25, 0.5, 0.25], axis, mode="mirror")
    return grey[0]
