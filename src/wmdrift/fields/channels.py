"""Interpolate images of many channels with a cubic B-spline, sixteen channels at a time.

Unless it is prefiltered, the spline also smooths: it is near a Gaussian of 0.6 voxels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wmdrift.core.arrays import Array
from wmdrift.core.image import Image
from wmdrift.core.parallel import compiled, in_ranges, inlined, threads
from wmdrift.fields import lanes
from wmdrift.fields.separable import separable_leading, smoothing_matrices

_PAD = 3  # voxels of repeated edge values on each side


@dataclass(frozen=True, eq=False)
class Channels:
    """Channels hold an image's spline coefficients, ready for interpolation at world points.

    `table` has a row for each voxel of a padded grid of `shape`, and `to_voxel` (4, 4) maps world
    points to indices of that grid. Beyond the image, its edge values continue.
    """

    table: Array
    shape: tuple[int, ...]
    to_voxel: Array

    @classmethod
    def of(cls, image: Image, sigma: float = 0.0, sharp: float = 0.0) -> "Channels":
        """Prepare an image (X, Y, Z, B, C) of B blocks of C ≤ 16 channels for interpolation.

        `sigma` is a further Gaussian blur in mm. `sharp` undoes that fraction of the spline's
        smoothing; at 1, the spline passes through the voxels' values.
        """
        data = image.data.astype(np.float32, copy=False)
        blurs = smoothing_matrices(data.shape[:3], sigma / image.grid.voxel_size)
        filters = (prefilter(len(blur), sharp) @ blur for blur in blurs)
        padded = separable_leading(
            data, [np.pad(m, [(_PAD, _PAD), (0, 0)], "edge") for m in filters]
        )
        data = np.zeros((*padded.shape[:4], lanes.WIDTH), np.float32)
        data[..., : padded.shape[4]] = padded
        to_voxel = np.linalg.inv(image.affine)
        to_voxel[:3, 3] += _PAD
        table = np.ascontiguousarray(data.reshape(np.prod(data.shape[:3]), -1))
        return cls(table, data.shape[:3], to_voxel)

    @property
    def parts(self) -> tuple[Array, tuple[int, ...], Array]:
        """Return the fields as a tuple, which is the form that compiled functions take."""
        return self.table, self.shape, self.to_voxel

    def __call__(self, points: Array) -> Array:
        """Return the values (N, B, 16) at world points (N, 3)."""
        out = np.empty((len(points), self.table.shape[1]), np.float32)
        in_ranges(_sample, len(points), self.parts, np.ascontiguousarray(points, float), out)
        return out.reshape(len(points), self.table.shape[1] // lanes.WIDTH, lanes.WIDTH)

    def with_slopes(self, points: Array) -> tuple[Array, Array]:
        """Return the first sixteen channels (N, 16), and their derivatives (N, 3, 16) per mm."""
        out = np.empty((len(points), 4 * lanes.WIDTH), np.float32)
        in_ranges(
            _sample_with_slopes, len(points), self.parts, np.ascontiguousarray(points, float), out
        )
        return out[:, : lanes.WIDTH], out[:, lanes.WIDTH :].reshape(-1, 3, lanes.WIDTH)

    def spread(self, points: Array, values: Array) -> Array:
        """Distribute values (N, 16) at world points (N, 3) over the voxels (X, Y, Z, 16).

        This is the adjoint of interpolating an image of one block.
        """
        out = np.zeros_like(self.table)
        points = np.ascontiguousarray(points, float)
        values = np.ascontiguousarray(values, np.float32)
        out_parts = (out, self.shape, self.to_voxel)
        in_ranges(_spread, self.shape[0], out_parts, points, values, parts=threads())
        sums = out.reshape(*self.shape, -1)
        for axis in range(3):  # the padding repeats the edge voxels, so its sums go to them
            sums = sums.swapaxes(0, axis)
            sums[_PAD] += sums[:_PAD].sum(axis=0)
            sums[-_PAD - 1] += sums[-_PAD:].sum(axis=0)
            sums = sums[_PAD:-_PAD].swapaxes(0, axis)
        return sums


@inlined
def _basis(x: float, size: int, out: Array, axis: int) -> int:
    """Fill `out[axis]` with the four B-spline weights at index x, and then their four derivatives.

    Return the index of the first of the four voxels.
    """
    clamped = min(max(x, _PAD - 1.0), size - _PAD + 0.0)
    if clamped != clamped:  # NaN
        clamped = _PAD
    low = int(clamped)
    t = clamped - low
    s = 1 - t
    out[axis, 0], out[axis, 1] = s * s * s / 6, 2 / 3 - t * t * (1 - t / 2)
    out[axis, 2], out[axis, 3] = 2 / 3 - s * s * (1 - s / 2), t * t * t / 6
    out[axis, 4], out[axis, 5] = -s * s / 2, t * (1.5 * t - 2)
    out[axis, 6], out[axis, 7] = s * (2 - 1.5 * s), t * t / 2
    return low - 1


@inlined
def locate(parts: Any, x: float, y: float, z: float, weights: Array) -> int:
    """Fill float32 `weights` (3, 8) for a world point, and return the first table row to read.

    Each axis gets four B-spline weights, and then their four derivatives.
    """
    _, shape, m = parts  # m maps world points to indices
    i = _basis(m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3], shape[0], weights, 0)
    j = _basis(m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3], shape[1], weights, 1)
    k = _basis(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3], shape[2], weights, 2)
    return (i * shape[1] + j) * shape[2] + k


@inlined
def read(parts: Any, first_row: int, weights: Array, column: int) -> Any:
    """Return sixteen channels from `column`, and their derivatives along the three voxel axes.

    `first_row` and `weights` come from `locate`.
    """
    table, shape, _ = parts
    value = dx = dy = dz = lanes.broadcast(0)
    for i in range(4):
        plane = plane_y = plane_z = lanes.broadcast(0)
        for j in range(4):
            row = first_row + (i * shape[1] + j) * shape[2]
            line = line_z = lanes.broadcast(0)
            for k in range(4):
                node = lanes.load(table, row + k, column)
                line += node * weights[2, k]
                line_z += node * weights[2, 4 + k]
            plane += line * weights[1, j]
            plane_y += line * weights[1, 4 + j]
            plane_z += line_z * weights[1, j]
        value += plane * weights[0, i]
        dx += plane * weights[0, 4 + i]
        dy += plane_y * weights[0, i]
        dz += plane_z * weights[0, i]
    return value, dx, dy, dz


@inlined
def to_world(parts: Any, dx: float, dy: float, dz: float, out: Array, n: int) -> None:
    """Convert a gradient along the voxel axes to world axes, and put it in `out[:, 3, n]`."""
    to_voxel = parts[2]
    for a in range(3):
        out[a, 3, n] = dx * to_voxel[0, a] + dy * to_voxel[1, a] + dz * to_voxel[2, a]


@compiled
def _sample(start: int, stop: int, parts: Any, points: Array, out: Array) -> None:
    """Interpolate all channels at the points from `start` to `stop`, into their rows of `out`."""
    weights = np.empty((3, 8), np.float32)
    for n in range(start, stop):
        first_row = locate(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for column in range(0, out.shape[1], lanes.WIDTH):
            lanes.store(out, n, column, read(parts, first_row, weights, column)[0])


@inlined
def read_world(parts: Any, x: float, y: float, z: float, weights: Array) -> Any:
    """Return the first sixteen channels at a world point, and their derivatives per mm."""
    value, dx, dy, dz = read(parts, locate(parts, x, y, z, weights), weights, 0)
    to_voxel = parts[2]
    return (
        value,
        dx * to_voxel[0, 0] + dy * to_voxel[1, 0] + dz * to_voxel[2, 0],
        dx * to_voxel[0, 1] + dy * to_voxel[1, 1] + dz * to_voxel[2, 1],
        dx * to_voxel[0, 2] + dy * to_voxel[1, 2] + dz * to_voxel[2, 2],
    )


@compiled
def _sample_with_slopes(start: int, stop: int, parts: Any, points: Array, out: Array) -> None:
    """Put sixteen channels, and then their x, y and z derivatives, in each point's row of `out`."""
    weights = np.empty((3, 8), np.float32)
    for n in range(start, stop):
        value_and_slopes = read_world(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for column, values in enumerate(value_and_slopes):
            lanes.store(out, n, column * lanes.WIDTH, values)


@compiled
def _spread(start: int, stop: int, parts: Any, points: Array, values: Array) -> None:
    """Add each point's values to the 4 x 4 x 4 voxels around it, with the spline's weights.

    Only the planes from `start` to `stop` are written, so that no sum depends on the threads.
    """
    table, shape, _ = parts
    weights = np.empty((3, 8), np.float32)
    plane_size = shape[1] * shape[2]
    for n in range(len(points)):
        first = locate(parts, points[n, 0], points[n, 1], points[n, 2], weights)
        for i in range(max(start - first // plane_size, 0), min(stop - first // plane_size, 4)):
            for j in range(4):
                row = first + (i * shape[1] + j) * shape[2]
                weighted = lanes.load(values, n, 0) * (weights[0, i] * weights[1, j])
                for k in range(4):
                    total = lanes.load(table, row + k, 0) + weighted * weights[2, k]
                    lanes.store(table, row + k, 0, total)


def prefilter(size: int, strength: float = 1.0) -> Array:
    """Return the matrix (size, size) that turns values on a line into cubic spline coefficients.

    It inverts the spline's smoothing (1, 4, 1) / 6, or the fraction `strength` of that smoothing.
    """
    neighbours = np.eye(size, k=1) + np.eye(size, k=-1)
    blur = strength / 6 * (neighbours - np.diag(neighbours.sum(axis=1)))
    inverse = np.linalg.inv(np.eye(size) + blur)
    return np.where(np.abs(inverse) > 1e-9, inverse, 0).astype(np.float32)  # subnormals are slow


def cubic_matrix(positions: Array, size: int, slope: bool = False) -> Array:
    """Return the values (N, size) at `positions` (N,) of the cubic B-splines on 0 to size − 1.

    At a distance d from its centre, a spline is ((2 − d)₊³ − 4 (1 − d)₊³) / 6. With `slope`, the
    derivatives with respect to position are returned.
    """
    offset = positions[:, None] - np.arange(size)
    outer = np.maximum(2 - np.abs(offset), 0)
    inner = np.maximum(1 - np.abs(offset), 0)
    if slope:
        return (np.sign(offset) * (4 * inner**2 - outer**2) / 2).astype(np.float32)
    return ((outer**3 - 4 * inner**3) / 6).astype(np.float32)
