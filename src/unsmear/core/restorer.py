"""The protocol that every restorer follows."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from unsmear.core.context import Context
from unsmear.core.model import Model


@runtime_checkable
class Restorer(Protocol):
    """A frozen dataclass with two steps. Its fields are its parameters.

    Both steps get finite float32 arrays with spatial axes only, which they must not change.
    It may have a third, ``propose(sample, context)``, which yields PSFs for `auto` to judge: arrays
    or `Proposal`s, and none if the image is not of its kind. And it may have
    ``adjusted(model, sharper)``, which gives the model that many steps sharper, or gentler if negative.
    """

    def fit(self, sample: np.ndarray, context: Context) -> Model:
        """Settle everything that depends on the image as a whole."""

    def apply(self, tile: np.ndarray, model: Model, context: Context) -> np.ndarray:
        """Restore one tile, halo included. A pure function of its arguments."""


@dataclass(frozen=True)
class Supports:
    """What a restorer can do, declared as its class attribute `supports`.

    A restorer needs a PSF when it has a `psf` field with no default. Without `tiles`, both steps
    get whole planes. Without `crops`, `fit` does, however large they are.
    `bytes_per_pixel` is the peak memory of `apply`, from which tiles are sized under a limit.
    With `dyes`, the colours of an RGB image are fitted one by one if they show different things.
    Without `uses_kind`, the context's `kind` may be "other" whatever the image shows, which saves time.
    """

    dimensions: tuple[int, ...] = (1, 2, 3)
    tiles: bool = True
    crops: bool = True
    bytes_per_pixel: int = 120
    dyes: bool = False
    uses_kind: bool = True


def supports(restorer: object) -> Supports:
    """A restorer's declaration, or the default of everything."""
    return getattr(restorer, "supports", Supports())
