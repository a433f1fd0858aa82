"""Room around an image, for what lies beyond its borders."""

from collections.abc import Sequence

import numpy as np

from unsmear.numerics.fourier.plain import Shape
from unsmear.numerics.fourier.vector import quick_transform


class Frame:
    """The place of an image inside a larger periodic grid, and the transform on that grid."""

    def __init__(self, shape: Shape, margin: Sequence[int], repeated: bool = False) -> None:
        self.shape = shape
        self.margin = tuple(margin)
        least = [n + 2 * m for n, m in zip(shape, margin, strict=True)]
        self.transform = quick_transform(least, repeated)
        self.grid = self.transform.shape
        self.inside = tuple(slice(m, m + n) for n, m in zip(shape, margin, strict=True))

    def pad(self, image: np.ndarray, mode: str = "symmetric") -> np.ndarray:
        """`image` on the grid, continued as `numpy.pad` does."""
        widths = [(s.start, n - s.stop) for s, n in zip(self.inside, self.grid, strict=True)]
        return np.pad(np.ascontiguousarray(image), widths, mode)  # type: ignore[call-overload]

    def links(self, reach: Sequence[int]) -> np.ndarray:
        """For each axis, 1 where a pixel and the next both lie within `reach` of the image.

        A penalty on differences is confined to these, or it would tie opposite borders together.
        """
        links = np.zeros((len(self.grid), *self.grid), np.float32)
        for axis, link in enumerate(links):
            spans = enumerate(zip(self.inside, reach, strict=True))
            link[tuple(slice(s.start - r, s.stop + r - (a == axis)) for a, (s, r) in spans)] = 1
        return links
