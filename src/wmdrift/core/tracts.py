"""Define an atlas of tracts that may overlap."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image


@dataclass(frozen=True, eq=False)
class Tracts:
    """An atlas gives the `probability` (V, T) that each of V voxels lies in each of T tracts.

    The rows are the voxels of `grid` in C order, and the probability is zero outside a tract.
    Tracts are numbered from 1, in the order of the columns.
    """

    grid: Grid
    probability: sparse.csr_array

    def labels(self) -> Image:
        """Return an image of the number of each voxel's likeliest tract, or 0 outside all tracts.

        Among equally likely tracts, as binary masks always are, the smallest wins, since its name
        is the most specific.
        """
        entries = self.probability.tocoo()
        sizes = np.bincount(entries.col, minlength=entries.shape[1])
        best_first = np.lexsort([sizes[entries.col], -entries.data])
        voxels, first = np.unique(entries.row[best_first], return_index=True)
        labels = np.zeros(self.grid.shape, np.int32)
        labels.flat[voxels] = entries.col[best_first[first]] + 1
        return Image(labels, self.grid.affine)

    def mask(self, numbers: list[int]) -> Image:
        """Return the mask of the voxels that lie in any of the tracts with these numbers."""
        inside = self.probability[:, np.subtract(numbers, 1)].sum(axis=1) > 0
        return Image(inside.reshape(self.grid.shape), self.grid.affine)

    def at(self, points: Array) -> Array:
        """Return a mask (M, T) that says which tracts each of the points (M, 3) lies in."""
        rows = np.arange(1, self.probability.shape[0] + 1).reshape(self.grid.shape)
        voxels = Image(rows, self.grid.affine).nearest(points) - 1
        return (self.probability[voxels].toarray() > 0) & (voxels >= 0)[:, None]
