"""Represent displacements as cubic B-splines on a lattice of control points."""

from dataclasses import dataclass

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Grid
from wmdrift.fields.channels import cubic_matrix
from wmdrift.fields.matching import Samples
from wmdrift.fields.separable import separable


def control_grid(grid: Grid, spacing: float, margin: int = 0) -> Grid:
    """Return a grid of control points, `spacing` mm apart, whose splines cover `grid`.

    It has the same axes and centre, and `margin` more control points on each side than are needed.
    """
    step = spacing / grid.voxel_size
    last = np.array(grid.shape) - 1
    counts = np.ceil(last / step).astype(int) + 3 + 2 * margin
    affine = grid.affine * [*step, 1]
    affine[:3, 3] = grid.to_world((last - (counts - 1) * step) / 2)
    return Grid(tuple(counts.tolist()), affine)


def matrices(control: Grid, grid: Grid, slope: bool = False) -> list[Array]:
    """Return a matrix (voxels, control points) of B-spline values for each axis of `grid`.

    The two grids must have parallel axes. With `slope`, the matrices hold the derivatives with
    respect to the control grid's index.
    """
    to_control = np.linalg.inv(control.affine) @ grid.affine
    return [
        cubic_matrix(
            to_control[a, 3] + to_control[a, a] * np.arange(grid.shape[a]), control.shape[a], slope
        )
        for a in range(3)
    ]


def dense(control: Grid, coefficients: Array, grid: Grid) -> Array:
    """Return the displacement (X, Y, Z, 3) on a grid, from coefficients (3, A, B, C)."""
    return np.moveaxis(separable(coefficients, matrices(control, grid)), 0, -1)


@dataclass(frozen=True, eq=False)
class Spline:
    """A spline maps coefficients (3, A, B, C) in mm linearly to a displacement's local form.

    `terms` holds the three axes' matrices for each column of that form, which `matching` describes.
    `to_control` (4, 4) converts derivatives along the control grid's axes to the world's.
    """

    samples: Samples
    terms: list[list[Array]]
    to_control: Array

    @classmethod
    def at(cls, control: Grid, samples: Samples) -> "Spline":
        """Return the spline with this control grid, to be evaluated at `samples`."""
        x, y, z = matrices(control, samples.grid)
        dx, dy, dz = matrices(control, samples.grid, slope=True)
        terms = [[dx, y, z], [x, dy, z], [x, y, dz], [x, y, z]]
        to_control = np.eye(4, dtype=np.float32)
        to_control[:3, :3] = np.linalg.inv(control.affine[:3, :3])
        return cls(samples, terms, to_control)

    def local(self, coefficients: Array) -> Array:
        """Return the displacement's world derivatives and value (3, 4, N) at the samples."""
        coefficients = coefficients.astype(np.float32)
        fields = (separable(coefficients, term).reshape(3, -1) for term in self.terms)
        return self.to_control.T @ np.stack([f.take(self.samples.flat, 1) for f in fields], axis=1)

    def adjoint(self, local: Array) -> Array:
        """Apply the transpose of `Spline.local`, from (3, 4, N) to coefficients (3, A, B, C)."""
        volumes = np.zeros((3, *self.samples.grid.shape), np.float32)
        parts = []
        for term, values in zip(self.terms, (self.to_control @ local).swapaxes(0, 1), strict=True):
            for volume, row in zip(volumes, values, strict=True):
                volume.reshape(-1)[self.samples.flat] = row
            parts.append(separable(volumes, [matrix.T for matrix in term]))
        return np.sum(parts, axis=0, dtype=float)
