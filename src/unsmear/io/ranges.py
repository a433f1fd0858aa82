"""Scale an array to fit in the range of a type, as `--fit-range` does for a file."""

from typing import Any

import numpy as np

from unsmear.core.errors import ParameterError
from unsmear.io.encoding import Encoding

TYPES = ("float32", "float64", "uint8", "uint16", "int16", "uint32", "int32")


def fit_range(image: Any, dtype: Any = "float32") -> tuple[np.ndarray, float]:
    """Divide `image` by one factor, so that its brightest pixel fits in `dtype`.

    Parameters
    ----------
    image
        A restored array. One that fits already is not scaled.
    dtype
        Floats are fitted below 1. Whole numbers are rounded, and fitted below their type's top; NaN
        then becomes 0, and values below the type's bottom are clipped.

    Returns
    -------
    tuple
        The scaled array, and the factor that gives the original values back.

    Examples
    --------
    >>> fit_range([0.5, 4.0])
    (array([0.125, 1.   ], dtype=float32), 4.0)
    """
    name = next((name for name in TYPES if np.dtype(name) == dtype), None)
    if name is None:
        raise ParameterError(f"dtype must be one of {', '.join(TYPES)}. Got {dtype!r}.")
    values, top = np.asarray(image), 1 if name.startswith("float") else np.iinfo(name).max
    factor = max(float(np.max(values, initial=0, where=np.isfinite(values))) / top, 1.0)
    return Encoding(np.dtype(name), step=factor, fitted=True)(values)[0], factor
