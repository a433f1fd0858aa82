"""A sky, taken apart."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Parts:
    """`points` and `extended` add up to the restored image.

    `stars` has a row for each: y and x in the pixels of these arrays, the flux, and its error.
    """

    points: np.ndarray
    extended: np.ndarray
    stars: np.ndarray
