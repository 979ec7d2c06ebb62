"""A canvas assigns points to the voxels of the study's mean FA, for the figures and the viewer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.fields.painting import Painter

_MIN_RADIUS = 0.6  # voxels, within which a point is drawn
_SKELETON_RADIUS = 0.016  # as a share of the brain's length: under 3 mm in an adult


@dataclass(frozen=True, eq=False)
class Canvas:
    """A canvas records which of M points each voxel shows.

    `point_numbers` (X, Y, Z) holds each voxel's point, counted from 1, or 0 if it shows none.
    `voxels` (M, 3) holds the index of the voxel that each point lies in.

    If the points form a skeleton, `skeleton` is its mask (X, Y, Z). They are then drawn in the
    voxels beside the skeleton too, as readers of TBSS expect.
    """

    point_numbers: Array
    voxels: Array
    skeleton: Array | None

    @classmethod
    def of(cls, positions: Array, fa: Image, is_skeleton: bool = False) -> "Canvas":
        """Return the canvas of the points at `positions` (M, 3), in mm, on the grid of `fa`."""
        grid = fa.grid
        voxels = np.round(grid.to_voxel(positions)).astype(int).clip(0, np.array(grid.shape) - 1)
        radius = grid.voxel_size.max() * _MIN_RADIUS
        skeleton = None
        if is_skeleton:
            radius = max(radius, _SKELETON_RADIUS * fa.extent())
            skeleton = np.zeros(grid.shape, bool)
            skeleton[tuple(voxels.T)] = True
        painter = Painter.near(positions, grid, radius)
        return cls(painter.paint(np.arange(1, len(positions) + 1)).data, voxels, skeleton)

    def with_peaks(self, peaks: Sequence[int]) -> Array:
        """Return `point_numbers`, with each of the points `peaks` shown in the voxel it lies in.

        If several peaks share a voxel, the first of them is shown.
        """
        point_numbers = self.point_numbers.copy()
        reversed_peaks = np.array(peaks[::-1], int)
        point_numbers[tuple(self.voxels[reversed_peaks].T)] = reversed_peaks + 1
        return point_numbers

    def paint(self, values: Array, peaks: Sequence[int] = ()) -> Array:
        """Return values (M,) as a volume (X, Y, Z). NaN, and a voxel with no point, become zero."""
        return np.append(0, np.nan_to_num(values))[self.with_peaks(peaks)]
