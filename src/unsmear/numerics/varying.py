"""Convolution with a kernel that varies: weight the scene, then convolve (Denis et al. 2015).

The frame is cut into blocks. In each, the kernel is its mean plus a few principal components whose
weights follow the position. The components sum to zero, so flux is kept exactly. Blocks belong to
the frame and not to the array at hand, so a tile is blurred just as the whole image is.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unsmear.core.field import PsfField, interpolation
from unsmear.numerics.borders import Frame
from unsmear.numerics.convolution import wrapped
from unsmear.numerics.fourier.plain import Shape, Transform, Write
from unsmear.numerics.fourier.vector import quick_transform
from unsmear.numerics.parallel import Region, each, in_parts, lengths

# A block with the kernel's reach around it is about this long, by number of axes.
BLOCK_LENGTH = {1: 2**14, 2: 512, 3: 256}
# Components are dropped once the kernel is this near the right one everywhere, in the L2 norm.
TOLERANCE = 0.006


@dataclass(frozen=True)
class _Block:
    """`region` of the grid, which lies at `inside` of the transform's; `reached` is at `kept`."""

    region: Region
    inside: Region
    reached: Region
    kept: Region
    transform: Transform
    weights: list[np.ndarray]
    transfers: list[np.ndarray]

    def spread(self, image: np.ndarray, out: np.ndarray) -> None:
        work = np.zeros(self.transform.shape, np.float32)
        work[self.inside] = part = image[self.region]
        total = self.transform.forward(work)
        total *= self.transfers[0]
        for weight, transfer in zip(self.weights, self.transfers[1:], strict=True):
            np.multiply(part, weight, out=work[self.inside])
            spectrum = self.transform.forward(work)
            spectrum *= transfer
            total += spectrum
        out[self.reached] += self.transform.inverse(total)[self.kept]

    def gather(self, image: np.ndarray, out: np.ndarray) -> None:
        work = np.zeros(self.transform.shape, np.float32)
        work[self.kept] = image[self.reached]
        mirrored = self.transform.forward(work).conj()
        for weight, transfer in zip([None, *self.weights], self.transfers, strict=True):
            spectrum = mirrored * transfer
            part = self.transform.inverse(np.conjugate(spectrum, out=spectrum))[self.inside]
            if weight is None:
                out[self.region] = part
            else:
                part *= weight
                out[self.region] += part


class VaryingConvolution:
    """On the grid of a `frame` whose first inner pixel is at `origin` of the image; and the adjoint.

    Like `Convolution`, it leaves the borders to its caller: what leaves the grid wraps or is lost.
    """

    def __init__(self, field: PsfField, frame: Frame, origin: Sequence[int] = ()) -> None:
        self._field, self._frame = field, frame
        self._starts = np.subtract(origin or 0, frame.margin)
        self._reach = [n // 2 for n in field.psfs.shape[1:]]
        self._flat = field.psfs.reshape(len(field.psfs), -1)
        values, vectors = np.linalg.eigh(self._flat @ self._flat.T)
        self._root = vectors * np.sqrt(np.maximum(values, 0))
        self._transforms: dict[Shape, Transform] = {}
        pieces = [self._pieces(axis) for axis in range(field.ndim)]
        whole = all(len(along) == 1 for along in pieces)
        # Blocks of one colour never touch, so threads can add to the result in a fixed order.
        self._colours: dict[tuple[int, ...], list[_Block]] = {}
        for chosen in itertools.product(*map(enumerate, pieces)):
            colour = tuple(number % 2 for number, _ in chosen)
            region, lattice = zip(*(piece for _, piece in chosen), strict=True)
            self._colours.setdefault(colour, []).append(self._block(region, lattice, whole))

    def __call__(self, image: np.ndarray, adjoint: bool = False) -> np.ndarray:
        out = np.zeros(image.shape, np.float32)
        step = _Block.gather if adjoint else _Block.spread
        for blocks in self._colours.values():
            each(lambda block: step(block, image, out), blocks)
        return out

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return self(image, adjoint=True)

    def in_place(self, image: np.ndarray, adjoint: bool) -> None:
        image[...] = self(image, adjoint)

    def _pieces(self, axis: int) -> list[tuple[slice, np.ndarray]]:
        """Along one axis: each block's span of the grid, and the places at which its kernel bends."""
        nodes, start, length = self._field.nodes[axis], self._starts[axis], self._frame.grid[axis]
        extent = self._field.frame[axis] if self._field.frame else max(int(nodes[-1]), 0) + 1
        reach = self._reach[axis]
        core = max(BLOCK_LENGTH[self._field.ndim] - 2 * reach, 5 * reach)
        count = math.ceil(extent / core) if len(nodes) > 1 and extent > 1.5 * core else 1
        edges = [-np.inf, *(n * extent // count for n in range(1, count)), np.inf]
        pieces = []
        for low, high in itertools.pairwise(edges):
            first, last = np.clip([low - start, high - start], 0, length).astype(int).tolist()
            if last > first:
                pieces.append((slice(first, last), np.unique(np.clip(nodes, low, high))))
        return pieces

    def _block(self, region: Region, lattice: Sequence[np.ndarray], whole: bool) -> _Block:
        transform, inside, reached, kept = self._frame.transform, region, region, region
        if not whole:
            spans = list(zip(region, self._reach, self._frame.grid, strict=True))
            least = tuple(n + 2 * r for n, r in zip(lengths(region), self._reach, strict=True))
            transform = quick_transform(least, repeated=True)
            transform = self._transforms.setdefault(transform.shape, transform)
            inside = tuple(slice(r, r + s.stop - s.start) for s, r, _ in spans)
            reached = tuple(slice(max(s.start - r, 0), min(s.stop + r, n)) for s, r, n in spans)
            kept = tuple(
                slice(at.start - s.start + r, at.stop - s.start + r)
                for at, (s, r, _) in zip(reached, spans, strict=True)
            )
        kernels, weights = self._components(lattice)
        for axis, (span, nodes) in enumerate(zip(region, lattice, strict=True)):
            if len(nodes) > 1:
                places = np.arange(span.start, span.stop) + self._starts[axis]
                matrix = interpolation(places, nodes).astype(np.float32)
                weights = np.moveaxis(np.tensordot(matrix, weights, (1, axis + 1)), 0, axis + 1)
        transfers = [transform.forward(wrapped(kernel, transform.shape)) for kernel in kernels]
        maps = list(np.ascontiguousarray(weights))
        return _Block(region, inside, reached, kept, transform, maps, transfers)

    def _components(self, lattice: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The mean kernel and its components; and the weights of those on the `lattice`."""
        points = np.stack(np.meshgrid(*lattice, indexing="ij"), axis=-1)
        shares = self._field.weights(points.reshape(-1, len(lattice)))
        mixes, weights = principal_mixes(shares, self._root, TOLERANCE)
        kernels = (mixes @ self._flat).reshape(-1, *self._field.psfs.shape[1:])
        weights = weights.T.reshape(len(mixes) - 1, *points.shape[:-1])
        return kernels.astype(np.float32), weights.astype(np.float32)


def principal_mixes(
    shares: np.ndarray, kernels: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """(mixes, weights) with ``shares ≈ mixes[0] + weights @ mixes[1:]``, as mixtures of `kernels`."""
    mean = shares.mean(axis=0)
    left, values, _ = np.linalg.svd((shares - mean) @ kernels, full_matrices=False)
    beyond = np.sqrt(((left * values)[:, ::-1] ** 2).cumsum(axis=1))[:, ::-1]
    errors = beyond / np.linalg.norm(shares @ kernels, axis=1, keepdims=True)
    weights = left[:, : np.count_nonzero(errors.max(axis=0) > tolerance)]
    return np.vstack([mean, weights.T @ (shares - mean)]), weights


class VaryingFrame:
    """A `VaryingConvolution` with the interface of a `BlockConvolution`."""

    def __init__(self, field: PsfField, inner: Shape, margin: Shape, origin: Sequence[int]) -> None:
        self._frame = Frame(inner, margin, repeated=True)
        self._blur = VaryingConvolution(field, self._frame, origin)
        self.outer = tuple(n + 2 * m for n, m in zip(inner, margin, strict=True))
        self._outer = tuple(slice(0, n) for n in self.outer)

    def __call__(self, outer: np.ndarray, write: Write) -> None:
        self._run(outer, self._outer, self._frame.inside, False, write)

    def adjoint(self, inner: np.ndarray, write: Write) -> None:
        self._run(inner, self._frame.inside, self._outer, True, write)

    def _run(
        self, image: np.ndarray, source: Region, target: Region, adjoint: bool, write: Write
    ) -> None:
        grid = np.zeros(self._frame.grid, np.float32)
        grid[source] = image
        result = self._blur(grid, adjoint)[target]
        in_parts(lambda at: write(at, np.ascontiguousarray(result[at])), result.shape)
