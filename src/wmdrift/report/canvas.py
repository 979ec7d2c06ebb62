"""Which point each voxel of the study's mean FA shows, in the figures and in the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.fields.painting import Painter

_THICKENED = 0.016  # of the brain's length, each way from a skeleton: under 3 mm in an adult


@dataclass(frozen=True, eq=False)
class Canvas:
    """`owner` (X, Y, Z) holds each voxel's point plus one, and `voxels` (M, 3) each point's voxel.

    If the points form a `skeleton`, that is its mask (X, Y, Z), and they own the voxels beside it
    too, as readers of TBSS expect.
    """

    owner: Array
    voxels: Array
    skeleton: Array | None

    @classmethod
    def of(cls, place: Array, fa: Image, is_skeleton: bool = False) -> "Canvas":
        grid = fa.grid
        voxels = np.round(grid.to_voxel(place)).astype(int).clip(0, np.array(grid.shape) - 1)
        reach = max(grid.voxel_size.max() * 0.6, is_skeleton * _THICKENED * fa.extent())
        owner = Painter.near(place, grid, reach).paint(np.arange(1, len(place) + 1)).data
        skeleton = np.zeros(grid.shape, bool)
        skeleton[tuple(voxels.T)] = True
        return cls(owner, voxels, skeleton if is_skeleton else None)

    def with_peaks(self, peaks: Sequence[int]) -> Array:
        """Return `owner` with each of some points in its own voxel, the first above the others."""
        owner, last_first = self.owner.copy(), np.array(peaks[::-1], int)
        owner[tuple(self.voxels[last_first].T)] = last_first + 1
        return owner

    def paint(self, values: Array, peaks: Sequence[int] = ()) -> Array:
        """Spread values (M,) over the voxels. NaN, and a voxel with no point, is zero."""
        return np.append(0, np.nan_to_num(values))[self.with_peaks(peaks)]
