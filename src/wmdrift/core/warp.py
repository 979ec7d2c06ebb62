"""Define warps, which are dense maps between two world spaces, and fit and average affines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from wmdrift.core.arrays import Array, kernel_array
from wmdrift.core.axes import nearest_rotation
from wmdrift.core.image import Grid, Image, transform


def fit_affine(source: Array, target: Array) -> Array:
    """Return the least-squares 4x4 affine that takes points (N, 3) to their targets."""
    affine = np.eye(4)
    weights = np.full(len(source), 1 / len(source))
    centre, target_centre = weights @ source, weights @ target
    offsets = source - centre
    scatter = offsets.T @ offsets
    # Solving for the change from the identity leaves the normal of coplanar points unchanged.
    change = np.linalg.lstsq(scatter, offsets.T @ (target - target_centre) - scatter, 1e-12)[0]
    affine[:3, :3] += change.T
    affine[:3, 3] = target_centre - affine[:3, :3] @ centre
    return affine


def mean_affine(affines: Array, centre: Array) -> Array:
    """Return the mean of affines (K, 4, 4).

    Each linear part is split into a rotation R and a stretch S, as R S. The mean has the rotation
    nearest to the mean R and the stretch exp(mean log S). It takes the point `centre` to the mean
    of the points that the affines take it to.
    """
    linear = affines[:, :3, :3]
    values, vectors = np.linalg.eigh(linear.mT @ linear)
    log_stretches = (vectors * np.log(values)[:, None] / 2) @ vectors.mT
    values, vectors = np.linalg.eigh(log_stretches.mean(axis=0))
    rotation = nearest_rotation(nearest_rotation(linear).mean(axis=0))
    mean = np.eye(4)
    mean[:3, :3] = rotation @ (vectors * np.exp(values)) @ vectors.T
    mean[:3, 3] = transform(affines.mean(axis=0), centre) - mean[:3, :3] @ centre
    return mean


@dataclass(frozen=True, eq=False)
class Warp:
    """A warp maps fixed to moving world points: moving = fixed + displacement(fixed).

    `displacement` is an image (X, Y, Z, 3) on the fixed grid, in RAS mm, with any affine part
    included. Beyond the grid, the map continues with its overall affine trend.
    """

    displacement: Image

    @classmethod
    def from_targets(cls, grid: Grid, targets: Array) -> "Warp":
        """Make the warp that takes the voxel centres of `grid` to `targets` (X, Y, Z, 3)."""
        return cls(Image((targets - grid.points()).astype(np.float32), grid.affine))

    @classmethod
    def from_affine(cls, grid: Grid, affine: Array) -> "Warp":
        """Make the warp that applies a 4x4 affine, on `grid`."""
        return cls.from_targets(grid, transform(affine, grid.points()))

    @property
    def grid(self) -> Grid:
        return self.displacement.grid

    @cached_property
    def trend(self) -> Array:
        """Return the 4x4 affine that best fits the warp, at a subsample of its grid's voxels."""
        subgrid = tuple(slice(0, n, max(1, n // 12)) for n in self.grid.shape)
        points = self.grid.to_world(np.moveaxis(np.mgrid[subgrid], 0, -1))
        targets = points + self.displacement.data[subgrid]
        return fit_affine(points.reshape(-1, 3), targets.reshape(-1, 3))

    def __call__(self, points: Array) -> Array:
        """Map fixed points (..., 3) to moving points."""
        from wmdrift.fields.trilinear import displace

        affine = self.grid.affine
        outer_slope = (self.trend[:3, :3] - np.eye(3)) @ affine[:3, :3]
        field = kernel_array(self.displacement.data, self.displacement.data.dtype)
        moving = displace(
            field, np.linalg.inv(affine), outer_slope, kernel_array(points.reshape(-1, 3))
        )
        return moving.reshape(points.shape)

    def targets(self) -> Array:
        """Return the moving points (X, Y, Z, 3) of the grid's own voxel centres."""
        return self.grid.points() + self.displacement.data

    def jacobian(self, points: Array, step: float | None = None) -> Array:
        """Return d(moving)/d(fixed), (..., 3, 3), by central differences `step` mm each way.

        The default step is the shortest side of a voxel.
        """
        step = step or float(self.grid.voxel_size.min())
        jacobian = np.empty((*points.shape, 3))
        shifted = np.array(points, float)
        for axis in range(3):
            shifted[..., axis] = points[..., axis] + step
            ahead = self(shifted)
            shifted[..., axis] = points[..., axis] - step
            jacobian[..., axis] = (ahead - self(shifted)) / (2 * step)
            shifted[..., axis] = points[..., axis]
        return jacobian

    def jacobian_determinants(self) -> Image:
        """Return the Jacobian determinant at each voxel, by central differences."""
        field = self._in_voxels()
        columns = [np.gradient(field, axis=a) + np.eye(3, dtype=np.float32)[a] for a in range(3)]
        return Image(np.vecdot(columns[0], np.cross(*columns[1:])), self.grid.affine)

    def min_jacobian_determinant(self) -> float:
        """Return the least Jacobian determinant of any cell, which a fold makes negative."""
        from wmdrift.fields import vectors

        return float(vectors.volume_range(self._in_voxels())[0].min())

    def unfolded(self, affine: Array, max_ratio: float = 10.0) -> "Warp":
        """Return the warp, smoothed wherever it folds or changes volume too much.

        Each cell's Jacobian determinant is brought within a factor `max_ratio` of that of the 4x4
        `affine`. If smoothing only the faulty cells fails, all of the displacement that the affine
        leaves is blurred and shrunk a little, until it succeeds.
        """
        from wmdrift.fields import vectors

        index = np.moveaxis(np.indices(self.grid.shape), 0, -1)
        to_moving = affine @ self.grid.affine
        residual = transform(np.linalg.inv(to_moving), self.targets()) - index
        field = np.ascontiguousarray(residual, np.float32)
        while not vectors.relax(field, 1 / max_ratio, max_ratio):
            field = 0.99 * ndimage.gaussian_filter(np.nan_to_num(field), 0.7, axes=(0, 1, 2))
        return Warp.from_targets(self.grid, transform(to_moving, index + field))

    def _in_voxels(self) -> Array:
        """Return the displacement (X, Y, Z, 3) in voxels of the warp's grid, as float32."""
        to_voxel = np.linalg.inv(self.grid.affine[:3, :3])
        field = self.displacement.data
        in_voxels = field.reshape(-1, 3) @ to_voxel.T.astype(np.float32)
        return in_voxels.astype(np.float32).reshape(field.shape)

    def coarsened(self) -> "Warp":
        """Return this warp on every second voxel of its grid, along each axis."""
        return Warp(Image(self.displacement.data[::2, ::2, ::2], self.grid.affine * [2, 2, 2, 1]))

    def then(self, second: "Warp") -> "Warp":
        """Return the composition that applies this warp and then `second`, on this warp's grid."""
        return Warp.from_targets(self.grid, second(self.targets()))

    def preimage(
        self, points: Array, tolerance: float = 0.005, guess: Array | None = None
    ) -> Array:
        """Return the fixed points that map to within `tolerance` mm of moving points (..., 3).

        The search starts from `guess`, or else from the inverse of the `trend`. Where the warp
        folds, the best point that it reaches is returned.
        """
        from wmdrift.fields import vectors  # numba is slow to import, and few jobs invert

        grid = self.grid
        moving = points.reshape(-1, 3)
        start = transform(np.linalg.inv(self.trend), moving) if guess is None else guess
        edges = grid.affine[:3, :3]
        to_voxel = np.linalg.inv(edges)
        fixed_index = vectors.preimage(
            self._in_voxels(),
            to_voxel @ self.trend[:3, :3] @ edges - np.eye(3),
            grid.to_voxel(moving),
            grid.to_voxel(start.reshape(-1, 3)),
            tolerance / np.linalg.norm(edges, 2),
        )
        return grid.to_world(fixed_index).reshape(points.shape)

    def inverse(self, grid: Grid) -> "Warp":
        """Return the warp from moving to fixed points, on a grid in the moving space."""
        points = grid.points()
        coarse = Image(self.preimage(points[::2, ::2, ::2], 0.05), grid.affine * [2, 2, 2, 1])
        return Warp.from_targets(grid, self.preimage(points, 0.02, coarse.linear(points)))
