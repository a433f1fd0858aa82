"""`numpy.quantile` of a whole array, with the same values, several times as quick.

NumPy's vectorised partition takes only one place at a time, and its quantile asks it for several.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np


def quantile(values: np.ndarray, shares: float | Sequence[float]) -> Any:
    """NaN if any of the `values` is."""
    rest = values.flatten()
    if rest.dtype.kind != "f" or not rest.size or not np.isfinite([rest.min(), rest.max()]).all():
        return np.quantile(rest, shares)
    places = np.ravel(shares) * (rest.size - 1)
    found, start = np.empty(places.size), 0
    for number in np.argsort(places):
        below, beyond = int(places[number]), places[number] % 1
        rest[start:].partition(below - start)
        low = float(rest[below])
        found[number] = low + beyond * (float(rest[below + 1 :].min()) - low) if beyond else low
        start = below
    return found if np.ndim(shares) else rest.dtype.type(found[0])
