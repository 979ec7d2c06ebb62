"""An atlas of tracts that may overlap."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image


@dataclass(frozen=True, eq=False)
class Tracts:
    """`probability` (V, T) has a row for each voxel of `grid`, in C order, and is zero outside a
    tract. Tracts are numbered from 1, in the order of its columns."""

    grid: Grid
    probability: sparse.csr_array

    def labels(self) -> Image:
        """Label each voxel with its likeliest tract.

        Of equally likely ones, as all masks are, the smallest wins, since its name says most.
        """
        entries = self.probability.tocoo()
        sizes = np.bincount(entries.col, minlength=entries.shape[1])
        best_first = np.lexsort([sizes[entries.col], -entries.data])
        voxels, first = np.unique(entries.row[best_first], return_index=True)
        labels = np.zeros(self.grid.shape, np.int32)
        labels.flat[voxels] = entries.col[best_first[first]] + 1
        return Image(labels, self.grid.affine)

    def mask(self, numbers: list[int]) -> Image:
        """Return the voxels that lie in any of some tracts."""
        inside = self.probability[:, np.subtract(numbers, 1)].sum(axis=1) > 0
        return Image(inside.reshape(self.grid.shape), self.grid.affine)

    def at(self, points: Array) -> Array:
        """Say which tracts (M, T) each of some points (M, 3) lies in."""
        rows = np.arange(1, self.probability.shape[0] + 1).reshape(self.grid.shape)
        voxels = Image(rows, self.grid.affine).nearest(points) - 1
        return (self.probability[voxels].toarray() > 0) & (voxels >= 0)[:, None]
