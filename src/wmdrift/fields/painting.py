"""Values at template points, as images."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from wmdrift.core.arrays import Array
from wmdrift.core.graph import usual_gap
from wmdrift.core.image import Grid, Image


@dataclass(frozen=True, eq=False)
class Painter:
    """Each of the `voxels` (V, 3) of `grid` takes the value of the point `owner` (V,)."""

    grid: Grid
    voxels: Array
    owner: Array

    @classmethod
    def near(cls, points: Array, grid: Grid, coarse: bool = False) -> "Painter":
        """Give each voxel to the nearest of the points (M, 3), if that is less than a gap away.

        On a `coarse` grid, half a voxel away will do too.
        """
        reach = max(0.95 * usual_gap(points), coarse * grid.voxel_size.max() / 2)
        index, room = grid.to_voxel(points), reach / grid.voxel_size
        low = np.clip(np.floor(index.min(axis=0) - room), 0, grid.shape).astype(int)
        high = np.clip(np.ceil(index.max(axis=0) + room) + 1, low, grid.shape).astype(int)
        voxels = np.indices(tuple(high - low)).reshape(3, -1).T + low
        distance, owner = cKDTree(points).query(grid.to_world(voxels), distance_upper_bound=reach)
        return cls(grid, voxels[np.isfinite(distance)], owner[np.isfinite(distance)])

    def mask(self) -> Array:
        return self.paint(np.ones(self.owner.max(initial=0) + 1, bool)).data

    def paint(self, values: Array) -> Image:
        """Spread values (M,) over their voxels. NaN, and every other voxel, is zero."""
        volume = np.zeros(self.grid.shape, values.dtype, order="F")
        volume[tuple(self.voxels.T)] = np.nan_to_num(values)[self.owner]
        return Image(volume, self.grid.affine)
