"""Values at template points, as images."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.parallel import compiled
from wmdrift.core.points import share_places, usual_gap


@dataclass(frozen=True, eq=False)
class Painter:
    """Each of the `voxels` (V, 3) of `grid` takes the value of the point `owner` (V,)."""

    grid: Grid
    voxels: Array
    owner: Array

    @classmethod
    def near(cls, points: Array, grid: Grid, least_reach: float = 0.0) -> "Painter":
        """Give each voxel to the nearest of the points (M, 3), if that is less than a gap away.

        So that no point is lost on a coarse grid, `least_reach` mm away can be made to do too.
        Points that share a place divide its voxels between them.
        """
        gap = usual_gap(points)
        reach = max(0.95 * gap, least_reach)
        points = _spread_out(points, gap) if share_places(points) else points
        index, room = (
            grid.to_voxel(points),
            reach * np.linalg.norm(np.linalg.inv(grid.affine)[:3, :3], axis=1),
        )
        low = np.clip(np.ceil(np.nan_to_num(index - room)), 0, grid.shape).astype(int)
        high = np.clip(np.floor(np.nan_to_num(index + room)) + 1, 0, grid.shape).astype(int)
        owner, gaps = np.full(grid.shape, -1, np.int32), np.full(grid.shape, reach**2, np.float32)
        _claim(index, low, high, np.ascontiguousarray(grid.affine[:3, :3], float), gaps, owner)
        return cls._of_owners(owner, grid)

    @classmethod
    def one_each(cls, points: Array, grid: Grid) -> "Painter":
        """Give each of the points (M, 3) a voxel to itself.

        Where several points want one voxel, the nearest gets it and the others try their next.
        """
        index, owner = grid.to_voxel(points), np.full(grid.shape, -1, np.int32)
        waiting = np.arange(len(points))
        for reach in (0, 1, 2, 4):
            offsets = np.argwhere(np.ones([2 * reach + 1] * 3)) - reach
            while len(waiting):
                voxels = np.round(index[waiting, None] + offsets).astype(int)
                voxels = voxels.clip(0, np.subtract(grid.shape, 1))
                gaps = np.sum((voxels - index[waiting, None]) ** 2, axis=2)
                gaps[owner[tuple(np.moveaxis(voxels, 2, 0))] >= 0] = np.inf
                order = np.argsort(gaps.min(axis=1), kind="stable")
                order = order[np.isfinite(gaps[order].min(axis=1))]
                if not len(order):
                    break
                wanted = voxels[order, gaps[order].argmin(axis=1)]
                wanted, first = np.unique(wanted, axis=0, return_index=True)
                owner[tuple(wanted.T)] = waiting[order[first]]
                waiting = np.delete(waiting, order[first])
        return cls._of_owners(owner, grid)

    def over(self, other: "Painter") -> "Painter":
        """Return another painter of the same grid, but with these voxels given to these points."""
        owner = np.full(self.grid.shape, -1, np.int32)
        owner[tuple(other.voxels.T)], owner[tuple(self.voxels.T)] = other.owner, self.owner
        return self._of_owners(owner, self.grid)

    @classmethod
    def of(cls, parcellation: Image) -> "Painter":
        """Take an image that holds each voxel's point plus one, or zero."""
        inside = parcellation.data > 0
        return cls(parcellation.grid, np.argwhere(inside), parcellation.data[inside] - 1)

    @classmethod
    def _of_owners(cls, owner: Array, grid: Grid) -> "Painter":
        """Take a volume (X, Y, Z) that holds each voxel's point, or −1."""
        inside = owner >= 0
        return cls(grid, np.argwhere(inside), owner[inside])

    def mask(self) -> Array:
        return self.paint(np.ones(self.owner.max(initial=0) + 1, bool)).data

    def paint(self, values: Array) -> Image:
        """Spread values (M,) over their voxels. NaN, and every other voxel, is zero."""
        volume = np.zeros(self.grid.shape, values.dtype, order="F")
        volume[tuple(self.voxels.T)] = np.nan_to_num(values)[self.owner]
        return Image(volume, self.grid.affine)


def _spread_out(points: Array, gap: float) -> Array:
    """Move the points (M, 3) that share a place apart, by a quarter of the `gap` on each axis."""
    place = np.unique(np.round(points, 3), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(place, kind="stable")
    rank = np.empty(len(points), int)
    rank[order] = np.arange(len(points)) - np.searchsorted(place[order], place[order])
    corners = np.array([[1, 1, 1], [-1, -1, 1], [1, -1, -1], [-1, 1, -1]])
    return (
        points + gap / 4 * corners[rank % len(corners)] * (np.bincount(place)[place] > 1)[:, None]
    )


@compiled
def _claim(index: Array, low: Array, high: Array, edges: Array, gaps: Array, owner: Array) -> None:
    """Let each point take the voxels in its box whose least squared gap so far it beats."""
    for n in range(len(index)):
        for i in range(low[n, 0], high[n, 0]):
            for j in range(low[n, 1], high[n, 1]):
                for k in range(low[n, 2], high[n, 2]):
                    x, y, z, gap = i - index[n, 0], j - index[n, 1], k - index[n, 2], 0.0
                    for a in range(3):
                        gap += (edges[a, 0] * x + edges[a, 1] * y + edges[a, 2] * z) ** 2
                    if gap < gaps[i, j, k]:
                        gaps[i, j, k], owner[i, j, k] = gap, n
