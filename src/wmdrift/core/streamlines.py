"""Define a bundle of streamlines, in world RAS millimetres."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid, Image
from wmdrift.core.overlap import densest

_VOXEL_SIZE = 2.0  # mm, of the grid on which a bundle's outline and core are drawn


@dataclass(frozen=True, eq=False)
class Bundle:
    """A bundle stores N streamlines end to end: line n is `points[ends[n]:ends[n + 1]]`.

    `points` is (P, 3), and `ends` is (N + 1,).
    """

    points: Array
    ends: Array

    @classmethod
    def of(cls, lines: Iterable[Array]) -> "Bundle":
        """Return the bundle of some streamlines, each an array of points (n, 3)."""
        arrays = list(lines)
        points = np.concatenate(arrays, dtype=float) if arrays else np.empty((0, 3))
        return cls(points, np.cumsum([0, *map(len, arrays)]))

    def __len__(self) -> int:
        return len(self.ends) - 1

    def __iter__(self) -> Iterator[Array]:
        return (self.points[a:b] for a, b in zip(self.ends[:-1], self.ends[1:], strict=True))

    def at(self, points: Array) -> "Bundle":
        """Return the same lines with their points moved to `points` (P, 3)."""
        return Bundle(points, self.ends)

    def arc_length(self) -> Array:
        """Return the cumulative length (P,) in mm at each point, summed over all lines so far."""
        steps = np.diff(self.points, axis=0, prepend=self.points[:1])
        steps = np.sqrt(np.einsum("ij,ij->i", steps, steps))
        steps[self.ends[:-1]] = 0
        return np.cumsum(steps)

    def resampled(self, step: float) -> "Bundle":
        """Return the lines with even spacing of at most `step` mm, and the same end points."""
        # A gap of 1 mm after each line keeps its last point apart from the next line's first.
        arc_length = self.arc_length() + np.repeat(np.arange(len(self)), np.diff(self.ends))
        first, last = arc_length[self.ends[:-1]], arc_length[self.ends[1:] - 1]
        n_segments = np.maximum(np.ceil((last - first) / step - 1e-6), 1).astype(int)
        ends = np.cumsum([0, *n_segments + 1])
        line = np.repeat(np.arange(len(self)), n_segments + 1)
        spacing = (last - first) / n_segments
        new_arc_length = first[line] + (np.arange(ends[-1]) - ends[line]) * spacing[line]
        coordinates = [np.interp(new_arc_length, arc_length, x) for x in self.points.T]
        return Bundle(np.column_stack(coordinates), ends)

    def thinned(self, max_lines: int) -> "Bundle":
        """Return `max_lines` evenly chosen lines, but at least one; or all, if there are fewer."""
        if len(self) <= max_lines:
            return self
        chosen = np.arange(max(max_lines, 1)) * len(self) // max(max_lines, 1)
        return Bundle.of(self.points[self.ends[n] : self.ends[n + 1]] for n in chosen)

    def outline(self) -> Array:
        """Return the centres (N, 3) of the 2 mm voxels that hold a point."""
        grid = Grid.around(self.points, _VOXEL_SIZE, margin=_VOXEL_SIZE)
        return Image(self._point_counts(grid), grid.affine).nonzero_points()

    def counts(self, grid: Grid) -> Array:
        """Return the length of streamline (X, Y, Z) in each voxel, in quarters of its edge."""
        return self.resampled(grid.voxel_size.min() / 4)._point_counts(grid)

    def _point_counts(self, grid: Grid) -> Array:
        """Return the number of the bundle's points (X, Y, Z) in each voxel."""
        index = np.round(grid.to_voxel(self.points[grid.contains(self.points)])).astype(int)
        flat_index = np.ravel_multi_index(index.T, grid.shape, mode="clip")
        return np.bincount(flat_index, minlength=np.prod(grid.shape)).reshape(grid.shape)

    def core(self) -> Image:
        """Return a mask of the 2 mm voxels that hold the densest 90% of the lines."""
        grid = Grid.around(self.points, _VOXEL_SIZE, margin=_VOXEL_SIZE)
        return Image(densest(self.counts(grid)), grid.affine)

    def canonical(self) -> "Bundle":
        """Return the lines in one direction and order, whichever way they were stored."""
        lines = (min(line, line[::-1], key=np.ndarray.tobytes) for line in self)
        return Bundle.of(sorted(lines, key=np.ndarray.tobytes))

    def checksum(self) -> str:
        """Return a hash that neither the direction nor the order of the lines changes."""
        lines = self.canonical()
        return hashlib.sha256(lines.points.tobytes() + lines.ends.tobytes()).hexdigest()
