"""The light of one plane that comes from out of focus.

What is thin is in focus, and a grey opening sets it aside. The rest is cut into layers of brightness,
like a contour map, and each layer is in focus as far as its outline is sharp. So a nucleus keeps the
same share of its light right across, where a filter would hollow it out.

Lengths are in FWHM of the blur. They gave the best likeness to the plane in focus of simulated
specimens, and are not critical.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

THIN = 3.0
# An outline is sharp by the share of its slope that a Gaussian of this σ takes away, less what it
# takes from a glow.
SOFTENING, OF_A_GLOW = 2.0, 0.15
# The outlines within each of these distances speak for a place, so that the nearest count most.
REACHES = (4.0, 12.0, 30.0)
# Where a layer has less outline than this within reach, it is taken to be as sharp as it usually is.
LEAST_OUTLINE = 3.0
# The layers' bounds, as shares of the range. They lie closer where the light is faint.
BOUNDS = (*(np.arange(20) / 20) ** 2, np.inf)


def reach(width: float) -> int:
    """In pixels, how far around a tile `Layers` must see."""
    return math.ceil((REACHES[-1] + THIN + 2 * SOFTENING) * width)


class Layers:
    """`light` runs from 0 to about 1, `width` is the FWHM in pixels, and `origin` is a tile's place."""

    def __init__(self, light: np.ndarray, width: float, origin: Sequence[int]) -> None:
        # Two samples to a FWHM will do. They lie on the whole image's grid, so that tiles agree.
        self._light, self._stride = light, max(round(width / 2), 1)
        self._width = width / self._stride
        self._first = [-at % self._stride - self._stride for at in origin]
        smooth = ndimage.gaussian_filter(light, self._stride / 2, mode="nearest")
        lines = (
            np.arange(first, n + self._stride, self._stride).clip(0, n - 1)
            for first, n in zip(self._first, light.shape, strict=True)
        )
        self._bodies = _opened(smooth[np.ix_(*lines)], THIN * self._width)

    def usual_sharpness(self) -> list[float]:
        """Of each layer, over the whole frame."""
        return [
            float(sharp.sum() / (outline.sum() + LEAST_OUTLINE * self._width))
            for _, (sharp, outline) in self._outlined()
        ]

    def out_of_focus(self, usual: Sequence[float]) -> np.ndarray:
        haze = np.zeros_like(self._bodies)
        sizes = [int(length * self._width) | 1 for length in REACHES]
        least = LEAST_OUTLINE * self._width / sizes[-1] ** 2
        for (layer, outlines), sharpness in zip(self._outlined(), usual, strict=True):
            if layer.any():
                sharp, outline = sum(_around(outlines, size) for size in sizes)  # type: ignore[misc]
                haze += layer * (1 - (sharp + least * sharpness) / (outline + least))
        # Haze is smooth. But beside a body, the smoothed haze would dig a dark rim.
        kept = ndimage.minimum_filter(self._bodies - haze, 3)
        haze = ndimage.gaussian_filter(haze, 0.7 * self._width, mode="nearest")
        return np.minimum(self._on_pixels(haze), self._light - self._on_pixels(kept)).clip(0)

    def _outlined(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each layer's light; and in each sample, the length of its outline that is sharp, and all of it."""
        slope = np.array(np.gradient(self._bodies))
        soft = ndimage.gaussian_filter(slope, SOFTENING * self._width, mode="nearest", axes=(1, 2))
        left = (slope * soft).sum(axis=0) / ((slope**2).sum(axis=0) + 1e-20)
        sharpness = np.clip(1 - OF_A_GLOW - left, 0, 1)
        for low, high in itertools.pairwise(map(float, BOUNDS)):
            layer = np.clip(self._bodies - low, 0, high - low)
            outline = np.hypot(*np.gradient(layer)) / (min(high, 1) - low)
            yield layer, np.array([sharpness * outline, outline])

    def _on_pixels(self, samples: np.ndarray) -> np.ndarray:
        step = np.full(2, 1 / self._stride)
        return ndimage.affine_transform(
            samples, step, -step * self._first, self._light.shape, order=1, mode="nearest"
        )


def _opened(image: np.ndarray, diameter: float) -> np.ndarray:
    """Without what is thinner than `diameter`. A slope that runs up to the border is no ridge."""
    radius = int(diameter) // 2
    disc = np.hypot(*np.indices((2 * radius + 1,) * 2) - radius) < radius + 0.5
    opened = ndimage.grey_opening(np.pad(image, radius, "edge"), footprint=disc)
    return ndimage.gaussian_filter(opened, 0.5)[radius:-radius, radius:-radius]


def _around(planes: np.ndarray, size: int) -> np.ndarray:
    """Means under a tent that reaches `size` samples."""
    box = (1, size, size)
    return ndimage.uniform_filter(ndimage.uniform_filter(planes, box), box)
