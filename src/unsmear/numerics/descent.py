"""Deblurring by projected gradient descent, with the world outside the frame left unknown."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np

from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import Convolution, radii

Map = Callable[[np.ndarray], np.ndarray]


class DataTerm:
    """``|data - psf * x|² / 2`` over the known pixels, for an x that covers the frame's grid."""

    def __init__(
        self,
        data: np.ndarray,
        psf: np.ndarray,
        missing: np.ndarray | None = None,
        margin: Sequence[int] | None = None,
        repeated: bool = True,
    ) -> None:
        self.frame = Frame(data.shape, margin or radii(psf), repeated)
        self._reach = radii(psf)
        self.blur = Convolution.of(psf, self.frame.transform)
        self.data = self.frame.pad(data.astype(np.float32))
        known = np.ones(data.shape, np.float32) if missing is None else np.float32(1) - missing
        self.seen = self.frame.pad(known, "constant")

    @property
    def links(self) -> np.ndarray:
        """`Frame.links` for the pixels whose light reaches the frame."""
        return self.frame.links(self._reach)

    def residual(self, estimate: np.ndarray) -> np.ndarray:
        residual = self.blur(estimate)
        residual -= self.data
        residual *= self.seen
        return residual

    def gradient(self, estimate: np.ndarray) -> np.ndarray:
        return self.blur.adjoint(self.residual(estimate))

    def misfit(self, estimate: np.ndarray) -> float:
        """The mean squared residual."""
        return float((self.residual(estimate) ** 2).sum(dtype=np.float64) / max(self.seen.sum(), 1))


def momentum(done: int) -> np.float32:
    """Nesterov's schedule. It is fixed in advance, so every tile of an image follows the same."""
    return np.float32(done / (done + 3))


def projected_descent(
    start: np.ndarray, step: Map, project: Map, accelerated: bool = True
) -> Iterator[np.ndarray]:
    """Yield ``project(x - step(x))`` again and again; with the momentum of Beck and Teboulle 2009."""
    point = guess = start
    for done in count():
        previous, point = point, project(guess - step(guess))
        yield point
        guess = point + momentum(done) * (point - previous) if accelerated else point
