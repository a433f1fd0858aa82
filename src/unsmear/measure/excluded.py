"""Sources that the user does not want a PSF to be measured from."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from unsmear.core.context import Context
from unsmear.core.errors import ParameterError


def without(places: Sequence[float] | None, shape: tuple[int, ...], context: Context) -> Context:
    """The `context` of an array of this `shape`, in which the pixels at `places` count as missing.

    `places` are indices in the whole image, one after another.
    """
    if not places:
        return context
    if len(places) % len(shape):
        raise ParameterError(f"exclude takes {len(shape)} numbers for each source.")
    mask = np.zeros(shape, bool) if context.missing is None else context.missing.copy()
    for place in np.reshape(places, (-1, len(shape))) - (context.origin or 0):
        mask[tuple(slice(max(round(at) - 1, 0), max(round(at) + 2, 0)) for at in place)] = True

    def elsewhere() -> Iterator[tuple[np.ndarray, Context]]:
        for pixels, one in context.elsewhere() if context.elsewhere else ():
            yield pixels, without(places, pixels.shape, one)

    return replace(context, missing=mask, elsewhere=context.elsewhere and elsewhere)
