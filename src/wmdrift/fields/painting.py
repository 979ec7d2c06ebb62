"""Turn values at template points into images."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled
from wmdrift.core.points import any_coincide, usual_gap

_REACH = 0.95  # of the usual gap between points


@dataclass(frozen=True, eq=False)
class Painter:
    """A painter gives each of the `voxels` (V, 3) of `grid` the value of its point `owner` (V,)."""

    grid: Grid
    voxels: Array
    owner: Array

    @classmethod
    def near(cls, points: Array, grid: Grid, min_reach: float = 0.0) -> "Painter":
        """Assign each voxel to the nearest of the points (M, 3), if that point is within reach.

        The reach is just under the usual gap between points, and at least `min_reach` mm, so that
        no point need be lost on a coarse grid. Points that coincide divide their voxels up.
        """
        gap = usual_gap(points)
        reach = max(_REACH * gap, min_reach)
        if any_coincide(points):
            points = _separate_coincident(points, gap)
        index = grid.to_voxel(points)
        voxel_reach = reach * np.linalg.norm(np.linalg.inv(grid.affine)[:3, :3], axis=1)
        low = np.clip(np.ceil(np.nan_to_num(index - voxel_reach)), 0, grid.shape).astype(int)
        high = np.clip(np.floor(np.nan_to_num(index + voxel_reach)) + 1, 0, grid.shape).astype(int)
        owner = np.full(grid.shape, -1, np.int32)
        least_squared = np.full(grid.shape, reach**2, np.float32)
        edges = np.ascontiguousarray(grid.affine[:3, :3], float)
        _assign_nearest(index, low, high, edges, least_squared, owner)
        return cls._of_owners(owner, grid)

    @classmethod
    def one_each(cls, points: Array, grid: Grid) -> "Painter":
        """Assign one voxel to each of the points (M, 3), and no voxel to two points.

        Where several points are nearest to one voxel, the closest gets it, and the others try their
        next nearest free voxel, up to four voxels away along each axis.
        """
        index = grid.to_voxel(points)
        owner = np.full(grid.shape, -1, np.int32)
        unplaced = np.arange(len(points))
        for reach in (0, 1, 2, 4):
            offsets = np.argwhere(np.ones([2 * reach + 1] * 3)) - reach
            while len(unplaced):
                voxels = np.round(index[unplaced, None] + offsets).astype(int)
                voxels = voxels.clip(0, np.subtract(grid.shape, 1))
                squared = np.sum((voxels - index[unplaced, None]) ** 2, axis=2)
                squared[owner[tuple(np.moveaxis(voxels, 2, 0))] >= 0] = np.inf
                order = np.argsort(squared.min(axis=1), kind="stable")
                order = order[np.isfinite(squared[order].min(axis=1))]
                if not len(order):
                    break
                choices = voxels[order, squared[order].argmin(axis=1)]
                choices, first = np.unique(choices, axis=0, return_index=True)
                owner[tuple(choices.T)] = unplaced[order[first]]
                unplaced = np.delete(unplaced, order[first])
        return cls._of_owners(owner, grid)

    def over(self, background: "Painter") -> "Painter":
        """Merge this painter with another of the same grid. Where both have a voxel, this wins."""
        owner = np.full(self.grid.shape, -1, np.int32)
        owner[tuple(background.voxels.T)] = background.owner
        owner[tuple(self.voxels.T)] = self.owner
        return self._of_owners(owner, self.grid)

    @classmethod
    def of(cls, parcellation: Image) -> "Painter":
        """Return the painter of an image that holds each voxel's point plus one, or 0 for none."""
        inside = parcellation.data > 0
        return cls(parcellation.grid, np.argwhere(inside), parcellation.data[inside] - 1)

    @classmethod
    def _of_owners(cls, owner: Array, grid: Grid) -> "Painter":
        """Return the painter of a volume (X, Y, Z) that holds each voxel's point, or else −1."""
        inside = owner >= 0
        return cls(grid, np.argwhere(inside), owner[inside])

    def mask(self) -> Array:
        """Return the mask (X, Y, Z) of the voxels that belong to some point."""
        return self.paint(np.ones(self.owner.max(initial=0) + 1, bool)).data

    def paint(self, values: Array) -> Image:
        """Return an image with values (M,) in their points' voxels. NaN and the rest are zero."""
        volume = np.zeros(self.grid.shape, values.dtype, order="F")
        volume[tuple(self.voxels.T)] = np.nan_to_num(values)[self.owner]
        return Image(volume, self.grid.affine)


def _separate_coincident(points: Array, gap: float) -> Array:
    """Move coincident points (M, 3) towards a tetrahedron's corners, by `gap` / 4 on each axis."""
    place = np.unique(np.round(points, 3), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(place, kind="stable")
    rank = np.empty(len(points), int)
    rank[order] = np.arange(len(points)) - np.searchsorted(place[order], place[order])
    corners = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])
    coincides = np.bincount(place)[place] > 1
    return points + gap / 4 * corners[rank % len(corners)] * coincides[:, None]


@compiled
def _assign_nearest(
    index: Array, low: Array, high: Array, edges: Array, least_squared: Array, owner: Array
) -> None:
    """Make each point the `owner` of the voxels in its box to which it is the nearest so far.

    `index` (M, 3) holds the points in voxels, and their boxes run from `low` to `high`.
    `least_squared` (X, Y, Z) holds each voxel's least squared distance so far, in mm².
    """
    for n in range(len(index)):
        for i in range(low[n, 0], high[n, 0]):
            for j in range(low[n, 1], high[n, 1]):
                for k in range(low[n, 2], high[n, 2]):
                    x, y, z = i - index[n, 0], j - index[n, 1], k - index[n, 2]
                    squared = 0.0
                    for a in range(3):
                        squared += (edges[a, 0] * x + edges[a, 1] * y + edges[a, 2] * z) ** 2
                    if squared < least_squared[i, j, k]:
                        least_squared[i, j, k] = squared
                        owner[i, j, k] = n
