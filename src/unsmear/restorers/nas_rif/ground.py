"""The flat background that these methods assume, and the constraints that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from unsmear.core.context import Context
from unsmear.core.errors import InputError
from unsmear.measure.scene import grey_step

RIM = 3
# The rim may vary, beyond its noise, by this share of the object's contrast.
UNEVENNESS = 0.08

NOT_FLAT = (
    "This method needs an object that lies inside the frame on a flat background, and the image's "
    "rim is not flat. Try auto."
)


@dataclass(frozen=True)
class Ground:
    """The background's level and noise, measured on the frame's rim, and the object's contrast."""

    level: float
    noise: float
    contrast: float
    is_flat: bool

    @classmethod
    def of(cls, image: np.ndarray, level: float | None, noise: float | None) -> "Ground":
        """`level` and `noise` are the user's, if given."""
        image = image.astype(np.float64)
        rim = np.ones(image.shape, bool)
        width = RIM if image.ndim > 1 else max(RIM, image.size // 25)
        rim[(slice(width, -width),) * image.ndim] = False
        level = float(np.median(image[rim])) if level is None else level
        smooth = ndimage.uniform_filter(image, 3)
        if noise is None:
            # Taking away the mean of n pixels leaves 1 - 1/n of the noise's variance.
            detail = np.abs(image - smooth)[rim] / np.sqrt(1 - 3.0**-image.ndim)
            noise = max(float(np.median(detail)) / 0.6745, grey_step(image) / 12**0.5)
        height = np.abs(smooth - level)
        lit = height > max(0.15 * height.max(), 2 * noise)
        if not lit.any() or min(image.shape) < 4 * RIM:
            return cls(level, noise, 0.0, False)
        contrast = float(height[lit].mean())
        is_flat = np.quantile(height[rim], 0.9) < UNEVENNESS * contrast + 1.5 * noise
        return cls(level, noise, contrast, bool(is_flat))

    @property
    def floor(self) -> float:
        """The least value of the sharp image: zero, unless the background itself is below it."""
        return min(0.0, self.level)

    def lit(self, image: np.ndarray, share: float) -> np.ndarray:
        """Where the smoothed image departs from the background by `share` of the contrast."""
        smooth = ndimage.uniform_filter(image.astype(np.float64), 3)
        noise = self.noise * 3 ** (-image.ndim / 2)
        return np.abs(smooth - self.level) > max(share * self.contrast, 5 * noise)


def given_support(support: np.ndarray) -> np.ndarray:
    mask = np.nan_to_num(np.asarray(support)) != 0
    if mask.all() or not mask.any():
        raise InputError("The support must mark the object, and leave some background around it.")
    return mask


def project(estimate: np.ndarray, state: dict[str, Any], context: Context) -> np.ndarray:
    """The nearest image that is non-negative, and flat outside the support: equation (4)."""
    support = state["support"]
    if support.shape != (context.shape or estimate.shape):
        raise InputError(
            f"This model holds the outline of an object in a frame of {support.shape}; fit it "
            "again for an image of another size."
        )
    level = np.float32(state["background"])
    inside = support[context.region(estimate.shape)]
    return np.where(inside, np.maximum(estimate, np.minimum(level, 0)), level)
