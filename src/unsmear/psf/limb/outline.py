"""Where a bright body ends, to a fraction of a pixel, and which way its edge faces."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, spatial

# The edge lies at this share of the brightest light near it, and above this share of the body's.
# A limb that darkens reaches the first within a pixel; a halo stays below the second.
OF_NEARBY, OF_BODY = 0.35, 0.12
# Smaller things are moons, and smaller gaps are shadows: as shares of the largest of their kind.
LEAST_SHARE = 0.2
LEAST_POINTS = 30


@dataclass(frozen=True)
class Outline:
    """The `points` of the edge as (y, x), and the unit `normals` there, which point into the body.

    `body` marks the pixels inside, with any shadows and gaps that it encloses.
    """

    points: np.ndarray
    normals: np.ndarray
    body: np.ndarray

    @classmethod
    def of(cls, light: np.ndarray, width: float) -> "Outline | None":
        """For the `light` above the sky, whose edges are about `width` wide. None if it has none."""
        smooth = ndimage.gaussian_filter(light, max(0.2 * width, 0.7))
        broad = ndimage.gaussian_filter(light, max(width, 2))
        nearby = ndimage.gaussian_filter(
            ndimage.maximum_filter(smooth, 2 * round(width) + 3), max(width, 2)
        )
        height = smooth - np.maximum(OF_NEARBY * nearby, OF_BODY * broad.max())
        body = ~_largest(~_largest(height > 0))
        points = np.concatenate([_crossings(height, body, axis) for axis in (0, 1)])
        if len(points) < LEAST_POINTS:
            return None
        slopes = np.gradient(ndimage.gaussian_filter(body.astype(np.float32), 3))
        normals = np.transpose([ndimage.map_coordinates(s, points.T, order=1) for s in slopes])
        return cls(points, normals / (np.hypot(*normals.T)[:, None] + 1e-12), body)

    def depths(self) -> tuple[np.ndarray, np.ndarray]:
        """For each pixel, how far inside the edge it lies, and the number of the nearest point."""
        owner = np.full(self.body.shape, -1)
        owner[tuple(np.round(self.points).astype(int).T)] = np.arange(len(self.points))
        nearest = owner[tuple(ndimage.distance_transform_edt(owner < 0, None, False, True))]
        offsets = np.moveaxis(np.indices(owner.shape), 0, -1) - self.points[nearest]
        far = np.linalg.norm(offsets, axis=-1) * np.where(self.body, 1, -1)
        # Close by, the gaps between the points would count as distance.
        return np.where(np.abs(far) < 3, (offsets * self.normals[nearest]).sum(-1), far), nearest

    def shift_from(self, points: np.ndarray) -> np.ndarray:
        """How far this edge lies from the same edge in another colour, which has these `points`.

        The colours darken differently towards the limb, so one outline may be larger all round.
        """
        tree, shift = spatial.KDTree(self.points), np.zeros(2)
        for _ in range(4):
            nearest = tree.query(points + shift)[1]
            normals = self.normals[nearest]
            gaps = ((self.points[nearest] - points) * normals).sum(axis=1)
            # An arc cannot tell growth from a shift across it, and shows no shift along it.
            design = np.column_stack([normals, np.ones(len(gaps))])
            ridge = len(gaps) * np.diag([1e-3, 1e-3, 0.05])
            left = gaps - normals @ shift
            weighted = design.T / (1 + ((left - np.median(left)) / (np.std(left) + 0.1)) ** 2)
            shift = np.linalg.solve(weighted @ design + ridge, weighted @ gaps)[:2]
        return shift


def _largest(marked: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(marked)
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    return (sizes > LEAST_SHARE * sizes.max())[labels]


def _crossings(height: np.ndarray, body: np.ndarray, axis: int) -> np.ndarray:
    """Where `height` passes 0 between two neighbours along `axis`, of which one is in the body."""
    step, first = np.eye(2, dtype=int)[axis], np.argwhere(np.diff(body, axis=axis))
    here, there = height[tuple(first.T)], height[tuple((first + step).T)]
    return first + step * (here / (here - there))[:, None]
