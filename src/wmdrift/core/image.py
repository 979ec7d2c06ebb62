"""Define images and their voxel grids, which are placed in world RAS millimetres."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core import limits
from wmdrift.core.arrays import Array, kernel_array
from wmdrift.core.errors import InputError

FWHM = float(np.sqrt(8 * np.log(2)))  # of a Gaussian, in standard deviations
_SLICES_PER_SLAB = 4  # resampled at once by `Image.on_grid`, to save memory


def transform(affine: Array, points: Array) -> Array:
    """Apply a 4x4 affine to points (..., 3)."""
    moved = np.reshape(points, (-1, 3)) @ np.ascontiguousarray(affine[:3, :3].T, float)
    for axis in range(3):  # NumPy is slow to broadcast along so short an axis
        moved[:, axis] += affine[axis, 3]
    return moved.reshape(np.shape(points))


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid is a box of voxel centres: `affine` (4, 4) maps indices within `shape` to RAS mm."""

    shape: tuple[int, ...]
    affine: Array

    @classmethod
    def around(cls, points: Array, spacing: float, margin: float = 0.0) -> "Grid":
        """Return a world-aligned grid that covers points (N, 3) with `margin` mm to spare."""
        coordinates = np.ascontiguousarray(points.T)
        low = coordinates.min(axis=1) - margin
        counts = np.ceil((coordinates.max(axis=1) + margin - low) / spacing - 1e-6).astype(int) + 1
        affine = np.diag([spacing, spacing, spacing, 1.0])
        affine[:3, 3] = low
        return cls(tuple(counts.tolist()), affine)

    @property
    def voxel_size(self) -> Array:
        """Return the edge lengths (3,) of a voxel in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def to_world(self, index: Array) -> Array:
        """Return the world points (..., 3) at voxel indices (..., 3)."""
        return transform(self.affine, index)

    def to_voxel(self, points: Array) -> Array:
        """Return the fractional voxel indices (..., 3) of world points (..., 3)."""
        return transform(np.linalg.inv(self.affine), points)

    def indices(self, points: Array) -> Array:
        """Return the fractional voxel indices (3, N) of world points, with a row for each axis."""
        inverse = np.linalg.inv(self.affine)
        index = inverse[:3, :3] @ np.reshape(points, (-1, 3)).T
        index += inverse[:3, 3:]
        return index

    def points(self) -> Array:
        """Return the world position (X, Y, Z, 3) of every voxel centre."""
        x, y, z = (np.outer(np.arange(self.shape[a]), self.affine[:3, a]) for a in range(3))
        slab = (y[:, None] + z + self.affine[:3, 3]).ravel()
        points = np.repeat(x, len(slab) // 3, axis=0).reshape(len(x), -1)
        points += slab
        return points.reshape(*self.shape, 3)

    def corners(self) -> Array:
        """Return the eight outer corners (8, 3) of the grid's voxels, in mm."""
        return self.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * self.shape - 0.5)

    def box_around(self, points: Array, margin: float = 0.0) -> tuple[slice, ...]:
        """Return slices of the voxels needed to interpolate within `margin` mm of the points."""
        index = self.indices(points)
        padding = margin / self.voxel_size
        shape = np.array(self.shape)
        low = np.clip(index.min(axis=1, initial=np.inf) - padding, 0, shape - 1).astype(int)
        high = np.clip(index.max(axis=1, initial=0) + padding + 2, low + 1, shape).astype(int)
        return tuple(map(slice, low.tolist(), high.tolist()))

    def cropped(self, box: tuple[slice, ...]) -> "Grid":
        """Return the part of the grid within three slices, each with a start and a stop."""
        affine = self.affine.copy()
        affine[:3, 3] = self.to_world(np.array([side.start for side in box]))
        return Grid(tuple(side.stop - side.start for side in box), affine)

    def no_coarser_than(self, size: float) -> "Grid":
        """Return the grid with its voxels divided along each axis on which they exceed 1.3 `size`.

        `size` is in mm. The old voxel centres remain voxel centres.
        """
        divisions = np.ceil(self.voxel_size / size - 0.3).astype(int).clip(1)
        return Grid(
            tuple(np.multiply(self.shape, divisions).tolist()), self.affine / [*divisions, 1]
        )

    def ticks(self) -> list[Array]:
        """Return the coordinates along each axis of a world-aligned grid."""
        return [self.affine[a, 3] + self.affine[a, a] * np.arange(self.shape[a]) for a in range(3)]

    def contains(self, points: Array) -> Array:
        """Say which points (..., 3) lie inside some voxel."""
        index = self.indices(points)
        inside = (index >= -0.5) & (index < np.reshape(self.shape, (3, 1)) - 0.5)
        return inside.all(axis=0).reshape(np.shape(points)[:-1])

    def matches(self, other: "Grid") -> bool:
        """Say whether two grids are the same, up to the rounding in file headers."""
        return self.shape == other.shape and np.allclose(self.affine, other.affine, atol=0.01)


@dataclass(frozen=True, eq=False)
class Image:
    """An image holds values (X, Y, Z, ...) on a grid that `affine` (4, 4) places in RAS mm."""

    data: Array
    affine: Array

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape[:3], self.affine)

    def linear(self, points: Array) -> Array:
        """Interpolate trilinearly at points (..., 3); edge values continue outwards."""
        return self._interpolated(points, extend_edges=True)

    def linear_or_zero(self, points: Array) -> Array:
        """Interpolate trilinearly at points (..., 3); the result is zero beyond the grid."""
        return self._interpolated(points, extend_edges=False)

    def _interpolated(self, points: Array, extend_edges: bool) -> Array:
        from wmdrift.fields.trilinear import interpolate  # numba is slow to import

        dtype = np.result_type(self.data.dtype, np.float32)
        volume = kernel_array(self.data.reshape(*self.grid.shape, -1), dtype)
        flat_points = kernel_array(points.reshape(-1, 3))
        values = interpolate(volume, np.linalg.inv(self.affine), flat_points, extend_edges)
        return values.reshape(points.shape[:-1] + self.data.shape[3:])

    def nearest(self, points: Array) -> Array:
        """Return the value of the voxel that holds each point (..., 3); zero outside the grid."""
        shape = self.grid.shape
        index = self.grid.indices(points)
        # With a little over 0.5, a point midway between voxels goes up whatever the rounding error.
        index += 0.501
        np.floor(index, out=index)
        inside: Any = ((index >= 0) & (index < np.reshape(shape, (3, 1)))).all(axis=0)
        flat_index = np.where(inside, np.array([shape[1] * shape[2], shape[2], 1.0]) @ index, 0)
        values = self.data.reshape(-1, *self.data.shape[3:]).take(flat_index.astype(int), axis=0)
        values[~inside] = 0
        return values.reshape(points.shape[:-1] + self.data.shape[3:])

    def on_grid(self, grid: Grid) -> Array:
        """Return the `nearest` values (X, Y, Z) at a grid's voxels, a few slices at a time."""
        nx, ny, nz = grid.shape
        slabs = []
        for start in range(0, nx, _SLICES_PER_SLAB):
            box = (slice(start, min(start + _SLICES_PER_SLAB, nx)), slice(0, ny), slice(0, nz))
            slabs.append(self.nearest(grid.cropped(box).points()))
        return np.concatenate(slabs)

    def nonzero_points(self) -> Array:
        """Return the centres (N, 3) of the voxels that are not zero."""
        index = np.unravel_index(np.flatnonzero(self.data != 0), self.data.shape)
        return self.grid.to_world(np.array(index, float).T)

    def surface_points(self) -> Array:
        """Return the centres (N, 3) of the first and last non-zero voxel of every row.

        They have the same convex hull as all of the `nonzero_points`, and are far fewer.
        """
        nonzero = self.data != 0
        x, y = np.nonzero(nonzero.any(axis=2))
        rows = nonzero[x, y]
        ends = rows.argmax(axis=1), rows.shape[1] - 1 - rows[:, ::-1].argmax(axis=1)
        return self.grid.to_world(np.vstack([np.column_stack([x, y, z]) for z in ends]))

    def extent(self) -> float:
        """Return the longest side, in mm, of the box around the voxels that are not zero."""
        return float(np.ptp(self.surface_points(), axis=0).max())

    def extended(self, mask: Array) -> "Image":
        """Return a copy in which each voxel outside a mask has the nearest value inside it."""
        from scipy import ndimage

        nearest = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
        return Image(self.data[tuple(nearest)], self.affine)

    def canonical(self) -> "Image":
        """Return the same image stored in the voxel order closest to RAS."""
        from nibabel import orientations

        order = orientations.io_orientation(self.affine)
        affine = self.affine @ orientations.inv_ornt_aff(order, self.grid.shape)
        return Image(orientations.apply_orientation(self.data, order), affine)


def lattice_in(mask: Image, spacing: float) -> Array:
    """Return points (N, 3) that fill a mask, `spacing` mm apart along its voxel axes.

    The lattice does not depend on the storage order, and it hits voxel centres where the
    spacing equals the voxel size.
    """
    mask = mask.canonical()
    index = np.argwhere(mask.data)
    if not len(index):
        return np.empty((0, 3))
    step = spacing / mask.grid.voxel_size
    low, high = index.min(axis=0), index.max(axis=0)
    first, last = np.floor(-0.5 / step), np.ceil((high - low + 0.5) / step)
    if np.prod(last - first + 1) > limits.POINTS:
        raise InputError(
            f"a spacing of {spacing:g} mm needs more than {limits.POINTS:,} points for this "
            "region. Raise 'spacing', or check the voxel size in the image's header."
        )
    ticks = [low[a] + step[a] * np.arange(first[a], last[a] + 1) for a in range(3)]
    lattice = np.stack(np.meshgrid(*ticks, indexing="ij"), -1)
    points = mask.grid.to_world(lattice.reshape(-1, 3))
    return points[mask.nearest(points) != 0]
